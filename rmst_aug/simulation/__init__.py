"""Simulate whole trials, to measure a design's type I error and power."""

from rmst_aug.analysis._schemes import Minimization, StratifiedBlocks
from rmst_aug.simulation._calibration import calibrate_size
from rmst_aug.simulation._calibration_result import SizeCalibration
from rmst_aug.simulation._design import design_scenario
from rmst_aug.simulation._multi_arm_result import MultiArmSimulation
from rmst_aug.simulation._paper import PaperScenario, paper_scenario
from rmst_aug.simulation._resampled import ResampledScenario
from rmst_aug.simulation._result import SimulationResult
from rmst_aug.simulation._review import ReviewPlan
from rmst_aug.simulation._runner import simulate_trials
from rmst_aug.simulation._scenarios import CurveScenario, CustomScenario

__all__ = [
    "CurveScenario",
    "CustomScenario",
    "Minimization",
    "MultiArmSimulation",
    "PaperScenario",
    "ResampledScenario",
    "ReviewPlan",
    "SimulationResult",
    "SizeCalibration",
    "StratifiedBlocks",
    "calibrate_size",
    "design_scenario",
    "paper_scenario",
    "simulate_trials",
]
