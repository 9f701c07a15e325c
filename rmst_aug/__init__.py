"""Design and analyse randomized trials by restricted mean survival time (RMST)."""

from rmst_aug import (
    _migration,  # noqa: F401 (it supplies what old pickles name)
    curves,
    datasets,
    exceptions,
    plotting,
    sequential,
    simulation,
    validation,
)
from rmst_aug._reports.context import report
from rmst_aug._version import __version__
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.estimates import pseudo_values, restricted_mean
from rmst_aug.inputs.adam import from_adam
from rmst_aug.inputs.cutoff import cut_at
from rmst_aug.inputs.dates import EntryDates
from rmst_aug.inputs.outcome import make_outcome
from rmst_aug.multiarm import MultiArmRMST
from rmst_aug.multiarm_planning import MultiArmPlanner
from rmst_aug.planning import RMSTPowerPlanner
from rmst_aug.regression import RMSTRegressor
from rmst_aug.rerandomization import RandomizationResult, randomization_test
from rmst_aug.review import ReviewResult, blinded_review
from rmst_aug.selection import ForwardE2Selector
from rmst_aug.subgroups import SubgroupResult, subgroup_analysis
from rmst_aug.tipping import TippingResult, tipping_point

__all__ = [
    "AugmentedRMST",
    "EntryDates",
    "ForwardE2Selector",
    "MultiArmPlanner",
    "MultiArmRMST",
    "RMSTPowerPlanner",
    "RMSTRegressor",
    "RandomizationResult",
    "ReviewResult",
    "SubgroupResult",
    "TippingResult",
    "__version__",
    "blinded_review",
    "curves",
    "cut_at",
    "datasets",
    "exceptions",
    "from_adam",
    "make_outcome",
    "plotting",
    "pseudo_values",
    "randomization_test",
    "report",
    "restricted_mean",
    "sequential",
    "simulation",
    "subgroup_analysis",
    "tipping_point",
    "validation",
]
