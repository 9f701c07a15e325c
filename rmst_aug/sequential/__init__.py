"""Design and monitor a trial with interim looks."""

from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._spending import HwangShihDeCani, KimDeMets
from rmst_aug.sequential._interim import interim_analysis
from rmst_aug.sequential._result import InterimResult

__all__ = ["HwangShihDeCani", "InterimResult", "KimDeMets", "SequentialPlanner", "interim_analysis"]
