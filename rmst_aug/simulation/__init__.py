"""Simulate whole trials, to measure a design's type I error and power.

Trials are drawn and analysed in batches. A batch's arrays have the shape (trials, subjects), and
go through the same formulas in ``rmst_aug._core`` as a real trial's. ``simulate_trials``, in
``_runner``, takes these steps for each batch:

1. Draw. A ``Scenario`` is the assumed truth. Its ``Sampler`` (``_sampling``) draws the subjects,
   adds the censoring, and returns a ``TrialBatch`` (``_batch``).
2. Review, if asked. ``BatchReview`` (``_review``) re-estimates each trial's size, blinded.
3. Analyse. ``BatchAnalysis`` (``_analysis``, ``_multi_arm``) tests each trial with and without its
   covariates. With interim looks, ``BatchMonitor`` (``_looks``) calls it at each look.
   ``_selection`` selects covariates in a whole batch, and ``_logrank`` adds the log-rank test.
4. Summarize. ``_result`` and ``_multi_arm_result`` hold the trials, and compute the power, bias
   and coverage. ``_report`` writes the report.

``_scenarios`` has the base classes of the scenarios, ``CurveScenario`` and ``CustomScenario``. The
other scenarios are in ``_resampled`` (reference data), ``_paper`` (Hattori and Uno's study), and
``_design`` and ``_strata`` (what a fitted planner assumes). ``_randomization`` assigns the arms by
blocks or minimization. ``_preparation`` keeps a pipeline's steps from being applied twice.

Event times are drawn by inverse transform sampling. Each subject has a survival level U, which is
uniform on (0, 1], and the time T = S⁻¹(U), where S is the survival function of the subject's arm.
Covariates are prognostic if they are correlated with U.

``calibrate_size``, in ``_calibration``, calls ``simulate_trials`` at several sizes.
``_calibration_scenarios`` chooses the truth, ``_size_search`` finds the size that has the target
power, and ``_calibration_result`` reports it.
"""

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
