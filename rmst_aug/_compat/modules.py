"""Keep released import paths, and those that released pickles name, by tables of what has moved."""

import importlib
import sys
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from rmst_aug._compat.stored import RENAMED

# Each path here is relative to the package. These are released modules, and where each is now.
_PUBLIC = {
    "estimates": "analysis._one_sample",
    "multiarm": "analysis._multi_arm",
    "multiarm_planning": "planning._multi_arm",
    "regression": "analysis._regressor",
    "review": "planning._review.review",
    "subgroups": "analysis._subgroups.subgroups",
}
# Private modules that old pickles name, and where each is now.
_PICKLED = {
    "_adjustment": "_sklearn.adjustment",
    "_analysis.comparison": "analysis._comparison",
    "_analysis.family": "analysis._family",
    "_analysis.models": "analysis._working_models",
    "_analysis.regression": "analysis._regression",
    "_analysis.robust": "analysis._doubly_robust",
    "_analysis.selection": "selection._path",
    "_analysis.settings": "analysis._settings",
    "_design.sources": "planning._sources",
    "_looks.spending": "planning._spending",
    "_reports.code": "_text.code",
    "_reports.simulation": "simulation._report",
    "_reports.table": "_text.tables",
    "_reports.text": "_text.markdown",
    "core.null_distribution": "_core.null_distribution",
    "sequential._planner": "planning._sequential",
    "simulation._several_result": "simulation._multi_arm_result",
}
# The modules of private classes that are gone, whose stored attributes are only read.
_GONE = {
    *("_design.design", "_design.plan", "_design.settings", "_design.several"),
    *("_looks.design", "_looks.rules", "_looks.schedule"),
}
# The module and name of the class that stands in for any class that is gone.
_STORED = ("_compat.format2", "Stored")
# Where these packages' other modules went, if anywhere.
_PACKAGES = {
    "core": "_core",
    "inputs": "_inputs",
    **dict.fromkeys(["_analysis", "_design", "_looks", "_reports"]),
}
# The names that did not go with their module: (old module, name) to (module, name).
_NAMES = {
    ("analysis", "_Settings"): ("analysis._settings", "AnalysisSettings"),
    ("core.augmentation", "Estimates"): ("_compat.format1", "Estimates"),
    ("core.reference", "Reference"): ("_core.null_distribution", "NullDistribution"),
    ("core.split", "Split"): _STORED,
    ("_design.sources", "DataFit"): _STORED,
    ("inputs.curves", "_parametric"): ("_inputs.distributions", "parametric"),
}


def has_moved(path: str) -> bool:
    """Return whether a path within the package, such as "review", is that of an earlier release."""
    return path in _PACKAGES or path in _GONE or _destination(path) is not None


def install() -> None:
    """Make the old paths importable, and add the old names to the modules that still exist."""
    sys.meta_path.append(_Finder())
    for path, name in _NAMES:
        if not has_moved(path):
            vars(_module(path))[name] = _look_up(path, name)


def _destination(path: str) -> str | None:
    """Return the path that an old module has now, or None if it has no successor."""
    package, dot, rest = path.partition(".")
    moved = _PACKAGES.get(package)
    return _PUBLIC.get(path) or _PICKLED.get(path) or (moved and moved + dot + rest)


def _look_up(path: str, name: str) -> Any:
    """Return the object that now stands for ``name`` in the old module ``path``."""
    module: str | None
    if (path, name) in _NAMES:
        module, name = _NAMES[path, name]
    elif path in _GONE and not name.startswith("_"):
        module, name = _STORED
    else:
        module = _destination(path)
    if module is None or name == "__path__":
        raise AttributeError(f"module 'rmst_aug.{path}' has no attribute {name!r}")
    return getattr(_module(module), RENAMED.get(name, name))


def _module(path: str) -> ModuleType:
    return importlib.import_module(f"rmst_aug.{path}")


class _Finder(MetaPathFinder, Loader):
    """Makes an empty module at an old path, which looks its names up when they are asked for."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = fullname.partition(".")
        if package != "rmst_aug" or not has_moved(inner):
            return None
        return ModuleSpec(fullname, self, is_package=inner in _PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__.partition(".")[2])
