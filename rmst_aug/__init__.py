"""Design and analyse randomized trials by restricted mean survival time (RMST)."""

import importlib
from typing import Any

from rmst_aug import (
    _compat,
    curves,
    datasets,
    exceptions,
    plotting,
    sequential,
    simulation,
    validation,
)
from rmst_aug._inputs.adam import from_adam
from rmst_aug._inputs.cutoff import cut_at
from rmst_aug._inputs.dates import EntryDates
from rmst_aug._inputs.outcome import make_outcome
from rmst_aug._text.context import report
from rmst_aug._version import __version__
from rmst_aug.analysis import (
    AugmentedRMST,
    MultiArmRMST,
    RandomizationResult,
    RMSTRegressor,
    SubgroupResult,
    TippingResult,
    pseudo_values,
    randomization_test,
    restricted_mean,
    subgroup_analysis,
    survival_summary,
    tipping_point,
)
from rmst_aug.planning import (
    MultiArmPlanner,
    ReviewResult,
    RMSTPowerPlanner,
    blinded_review,
    load_design,
    save_design,
)
from rmst_aug.prognosis import PrognosticScore
from rmst_aug.selection import ForwardE2Selector
from rmst_aug.sequential import SequentialPlanner, interim_analysis

__all__ = [
    "AugmentedRMST",
    "EntryDates",
    "ForwardE2Selector",
    "MultiArmPlanner",
    "MultiArmRMST",
    "PrognosticScore",
    "RMSTPowerPlanner",
    "RMSTRegressor",
    "RandomizationResult",
    "ReviewResult",
    "SequentialPlanner",
    "SubgroupResult",
    "TippingResult",
    "__version__",
    "blinded_review",
    "curves",
    "cut_at",
    "datasets",
    "exceptions",
    "from_adam",
    "interim_analysis",
    "load_design",
    "make_outcome",
    "plotting",
    "pseudo_values",
    "randomization_test",
    "report",
    "restricted_mean",
    "save_design",
    "sequential",
    "simulation",
    "subgroup_analysis",
    "survival_summary",
    "tipping_point",
    "validation",
]

_compat.install()


def __getattr__(name: str) -> Any:
    """A module that has moved, such as ``rmst_aug.review``."""
    if not _compat.has_moved(name):
        raise AttributeError(f"module 'rmst_aug' has no attribute {name!r}")
    return importlib.import_module(f"rmst_aug.{name}")
