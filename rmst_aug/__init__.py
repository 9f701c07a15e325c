"""Design and analyse randomized trials by restricted mean survival time (RMST)."""

from rmst_aug import (
    _migration,  # noqa: F401 (it supplies the classes that old pickles name)
    curves,
    datasets,
    exceptions,
    plotting,
    simulation,
    validation,
)
from rmst_aug._version import __version__
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.inputs.adam import from_adam
from rmst_aug.inputs.outcome import make_outcome
from rmst_aug.planning import RMSTPowerPlanner
from rmst_aug.review import ReviewResult, blinded_review
from rmst_aug.selection import ForwardE2Selector

__all__ = [
    "AugmentedRMST",
    "ForwardE2Selector",
    "RMSTPowerPlanner",
    "ReviewResult",
    "__version__",
    "blinded_review",
    "curves",
    "datasets",
    "exceptions",
    "from_adam",
    "make_outcome",
    "plotting",
    "simulation",
    "validation",
]
