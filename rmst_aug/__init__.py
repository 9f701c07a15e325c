"""Design and analyse randomized trials by restricted mean survival time (RMST).

Where to start:

- To prepare data: ``make_outcome``, ``from_adam`` and ``cut_at``.
- To size a trial: ``RMSTPowerPlanner``, ``MultiArmPlanner`` and ``SequentialPlanner``.
- To choose or build covariates: ``ForwardE2Selector`` and ``PrognosticScore``.
- While the trial runs: ``blinded_review`` and ``interim_analysis``.
- To analyse it: ``AugmentedRMST``, ``MultiArmRMST`` and ``RMSTRegressor``, and then ``report``.

The parts of the package follow, from the lowest layer up. A part imports only from the parts that
are listed before it, and each folder's ``__init__.py`` describes that folder.

- ``_core`` has the statistics, as functions of arrays. ``exceptions`` has the classes of warnings
  and errors, and ``datasets`` has public trial data.
- ``_warn`` gives warnings and records them. ``_isolation`` protects the state of the process.
- ``_inputs`` turns the user's data and settings into checked arrays.
- ``curves`` has assumed survival and censoring curves. ``_sklearn`` has the estimators' base class,
  and reads pipelines.
- ``_text`` has the tables and phrases that reports share.
- ``analysis`` estimates and tests effects. ``planning`` gives power and sample sizes.
- ``prognosis`` trains prognostic scores, ``selection`` chooses covariates, and ``sequential``
  analyses interim looks.
- ``simulation`` simulates whole trials, ``plotting`` draws figures, and ``validation`` checks the
  installation.
- ``_compat`` keeps the import paths and the pickles of earlier releases working.

So a public call reads its input with ``_inputs``, computes with ``_core``, and words its result
with ``_text``. The formulas are in ``docs/method.md``.
"""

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
    """Return a module of an earlier release that has since moved, such as ``rmst_aug.review``."""
    if not _compat.has_moved(name):
        raise AttributeError(f"module 'rmst_aug' has no attribute {name!r}")
    return importlib.import_module(f"rmst_aug.{name}")
