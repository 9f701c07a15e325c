"""Formats 3 and 4, in which a pickle does not name the package's layout.

A class that is defined in a private module, be it public or not, is stored by its bare name, which
``restore`` looks up, so it may move freely. Renaming one needs a row in ``RENAMED``. Version 0.3.0
stored a public class by its public path, which still leads to it.
"""

import copyreg
import inspect
import sys
from typing import Any

from rmst_aug._core import StoredFunction
from rmst_aug._sklearn.base import FORMAT, check_format
from rmst_aug._text.code import PUBLIC_MODULES

# The name under which a release stored a class, and the name that the class has now.
RENAMED = {
    "Blinded": "ReviewInputs",
    "Bounds": "LookBoundaries",
    "Calendar": "StudyCalendar",
    "Comparison": "AnalysisResult",
    "Design": "FittedDesign",
    "Entries": "EnrolmentTimes",
    "Evidence": "LookStatistics",
    "Gain": "CovariateGain",
    "Influences": "ArmEstimates",
    "Model": "DesignModel",
    "MultiComparison": "MultiArmResult",
    "Outlook": "PlanComparison",
    "PlannedArms": "ArmVariances",
    "Primary": "PrimaryAnalysis",
    "Projection": "LaterLooks",
    "Schedule": "LookSchedule",
    "Settings": "PlannerSettings",
    "Span": "CovariateSpan",
    "Timeline": "TrialDates",
}
# Every class and stored function of the private modules, by bare name. ``install`` fills it.
_PRIVATE: dict[str, Any] = {}


def restore(stored_format: int, name: str, *arguments: Any) -> Any:
    """Return the stored function of this name, or an empty instance of the class of this name.

    Pickles from format 3 on call this, so its own name and path must never change. ``arguments`` go
    to ``__new__``, as the fields of a named tuple do.
    """
    check_format(stored_format)
    definition = _PRIVATE[RENAMED.get(name, name)]
    return (
        definition
        if isinstance(definition, StoredFunction)
        else definition.__new__(definition, *arguments)
    )


def install() -> None:
    """Make pickles name our classes by bare name. Call it after the whole package is imported."""
    for path in reversed(PUBLIC_MODULES):  # a function keeps the path at which it was released
        module = sys.modules[path]
        for public in (vars(module)[name] for name in module.__all__):
            # A function is pickled by this path. A class must keep its own module, because
            # ``inspect`` looks for a class's source there.
            if inspect.isfunction(public) and "._" in public.__module__:
                public.__module__ = path
    for value in private_definitions():
        _PRIVATE[value.__name__] = value
        if isinstance(value, type):
            copyreg.pickle(value, _reduce)


def private_definitions() -> list[Any]:
    """Return our classes and stored functions that have a private name or module."""
    return [
        value
        for path, module in list(sys.modules.items())
        if path.partition(".")[0] == "rmst_aug"
        for name, value in vars(module).items()
        if (inspect.isclass(value) or isinstance(value, StoredFunction))
        and (value.__module__, getattr(value, "__name__", None)) == (path, name)
        and "._" in f"{path}.{name}"
    ]


def _reduce(value: Any) -> Any:
    """Return pickle's recipe for the value, with ``restore`` in place of the class's path."""
    if isinstance(value, StoredFunction):
        return restore, (FORMAT, vars(value)["__name__"])
    if "__reduce__" in vars(type(value)):  # the class has a recipe of its own
        return value.__reduce__()
    _, (kind, *arguments), *contents = value.__reduce_ex__(2)
    return restore, (FORMAT, kind.__name__, *arguments), *contents


restore.__module__ = "rmst_aug._compat"
