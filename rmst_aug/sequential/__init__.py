"""Design and monitor a trial with interim looks."""

from rmst_aug._looks.spending import HwangShihDeCani
from rmst_aug.sequential._interim import InterimResult, interim_analysis
from rmst_aug.sequential._planner import SequentialPlanner

__all__ = ["HwangShihDeCani", "InterimResult", "SequentialPlanner", "interim_analysis"]
