"""Write the Python code that makes an object again, for the last part of each report."""

import ast
import inspect
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._inputs.columns import plain
from rmst_aug._inputs.curves import Curve, describe_curve
from rmst_aug._inputs.distributions import is_lifelines
from rmst_aug._text.markdown import fenced
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential, ProportionalHazards

# Users import from these the classes and functions that are defined in private modules.
PUBLIC_MODULES = (
    "rmst_aug",
    "rmst_aug.plotting",
    "rmst_aug.sequential",
    "rmst_aug.simulation",
    "rmst_aug.validation",
)
_WIDTH = 80  # characters in a line of code
_LONGEST = 2000  # values; more than these are data, and not an option


@dataclass(frozen=True)
class Source:
    """A piece of Python code.

    ``text`` is an expression or a statement. ``needs`` has the lines that must come before it:
    imports, and comments that ask the reader to supply an object.
    """

    text: str
    needs: frozenset[str] = frozenset()


def call(function: Any, *arguments: Any, **options: Any) -> Source:
    """Return the code that calls ``function`` with those arguments.

    ``function`` is an object to import, or the text that names it.
    """
    head = Source(function) if isinstance(function, str) else source(function)
    parts = [*map(source, arguments), *(_prefixed(f"{k}=", source(v)) for k, v in options.items())]
    body = _listed(parts, "(", ")", _WIDTH - len(head.text))
    return Source(head.text + body.text, head.needs | body.needs)


def assigned(name: str, value: Any) -> Source:
    """Return the statement ``name = value``."""
    return _prefixed(f"{name} = ", source(value))


def supplied(name: str, description: str) -> Source:
    """Return a variable's name, with a comment that asks the reader to supply its value.

    This stands for an object that cannot be written as code, such as a fitted model.
    """
    return Source(name, frozenset([f"# Supply {name}: {' '.join(description.split())}."]))


def source(value: Any) -> Source:
    """Return the code that makes ``value``, or a name that the reader must supply."""
    if isinstance(value, Source):
        return value
    if isinstance(value, pd.Series):
        return _of_series(value)
    if isinstance(value, np.ndarray | pd.Index | range):
        value = np.asarray(value).tolist()
    value = value if isinstance(value, bytes) else plain(value)
    if isinstance(value, float) and not np.isfinite(value):
        return Source(f'float("{value}")')
    if value is None or isinstance(value, bool | int | float | str | bytes | slice):
        return Source(repr(value))
    if isinstance(value, Mapping):
        items = [_prefixed(f"{source(k).text}: ", source(v)) for k, v in value.items()]
        return _listed(items, "{", "}")
    if isinstance(value, list | tuple):
        if sum(map(_count, value)) > _LONGEST:
            return supplied("long_list", f"a list of {len(value)} items, such as splits")
        items = list(map(source, value))
        if isinstance(value, list):
            return _listed(items, "[", "]")
        return _listed(items, "(", ",)" if len(value) == 1 else ")")
    return _of_object(value)


def curve_source(text: str, name: str) -> Source:
    """Return the code for a curve, from its description ``text``.

    The description is already code for this package's curves and for SciPy's distributions. For any
    other curve, the reader is asked to supply the variable ``name``.
    """
    kind = text.partition("(")[0].partition(".")[0]
    if kind in ("FollowUp", "PiecewiseExponential", "ProportionalHazards"):
        return Source(text, frozenset([f"from rmst_aug.curves import {kind}"]))
    if kind == "Mixture":
        return _of_mixture(text) or supplied(name, text)
    if kind == "scipy" and text.endswith(")"):
        return Source(text, frozenset(["import scipy.stats"]))
    return supplied(name, text)


def block(comment: str, statements: Iterable[Any]) -> str:
    """Return a Markdown block of code: the imports, the comments, and then the statements.

    Each statement is a ``Source``, or text that needs no import.
    """
    lines = [Source(line) if isinstance(line, str) else line for line in statements]
    needs = sorted(set().union(*(line.needs for line in lines)))
    names_by_module: dict[str, list[str]] = {}
    for need in needs:
        if need.startswith("from "):
            start, _, name = need.rpartition(" ")  # "from module import", and the name
            names_by_module.setdefault(start, []).append(name)
    imports = [need for need in needs if need.startswith("import ")]
    imports += [f"{start} {', '.join(listed)}" for start, listed in names_by_module.items()]
    notes = [f"# {comment}"] if comment else []
    notes += [need for need in needs if need.startswith("#")]
    return fenced("\n".join([*imports, "", *notes, *(line.text for line in lines)]))


def of_pandas(name: str, *arguments: Any, **options: Any) -> Source:
    """Return the code that calls ``pd.<name>`` with those arguments, with the import of pandas."""
    expression = call(f"pd.{name}", *arguments, **options)
    return Source(expression.text, expression.needs | {"import pandas as pd"})


def _of_mixture(text: str) -> Source | None:
    """Return a mixture's description as code, or None if a stratum's curve cannot be written."""
    try:
        expression = ast.parse(text, mode="eval").body
    except SyntaxError:
        return None
    ours = ("FollowUp", "Mixture", "PiecewiseExponential")
    imports = {name: f"from rmst_aug.curves import {name}" for name in ours}
    imports["scipy"] = "import scipy.stats"
    names = {node.id for node in ast.walk(expression) if isinstance(node, ast.Name)}
    if not names <= set(imports):
        return None
    return Source(_laid_out(expression).text, frozenset(imports[name] for name in names))


def _laid_out(node: Any) -> Source:
    """Return a part of a mixture's expression, with a line for each stratum if it is long."""
    if isinstance(node, ast.Dict):
        entries = zip(map(_laid_out, node.keys), map(_laid_out, node.values), strict=True)
        return source(dict(entries))
    if isinstance(node, ast.List):
        return source(list(map(_laid_out, node.elts)))
    if isinstance(node, ast.Attribute):
        return Source(f"{_laid_out(node.value).text}.{node.attr}")
    if isinstance(node, ast.Call) and not node.keywords:
        arguments = _listed(list(map(_laid_out, node.args)), "(", ")")
        return _prefixed(_laid_out(node.func).text, arguments)
    return Source(ast.unparse(node))


def _of_series(value: pd.Series) -> Source:
    """Return the code for a Series, with its labels, which may name the arms."""
    if value.index.equals(pd.RangeIndex(len(value))):
        return of_pandas("Series", value.tolist())
    if value.size > _LONGEST:
        return supplied("series", f"a Series of {value.size} values")
    return of_pandas("Series", value.tolist(), index=value.index.tolist())


def _of_object(value: Any) -> Source:
    """Return the code for a curve, a function, a class or an unfitted copy of an estimator.

    A search gives its best estimator. An object whose fit matters, such as a frozen estimator, is
    left for the reader to supply.
    """
    kind = type(value)
    is_our_curve = isinstance(value, FollowUp | PiecewiseExponential | ProportionalHazards | Curve)
    if is_our_curve or isinstance(value, Mixture) or hasattr(value, "dist"):
        return curve_source(describe_curve(value), "curve")
    if hasattr(value, "best_estimator_"):
        return source(value.best_estimator_)
    if isinstance(value, type | np.ufunc) or inspect.isroutine(value):
        return _imported(value)
    must_be_supplied = kind.__name__ == "FrozenEstimator" or (
        is_lifelines(value)
        and hasattr(value, "timeline")
        and hasattr(value, "survival_function_at_times")
    )
    options = None if must_be_supplied else _options(value)
    if options is None:
        return supplied(kind.__name__.lower(), f"the {kind.__name__} that was used")
    constructor = call(kind, **options)
    output = getattr(value, "_sklearn_output_config", {}).get("transform")
    suffix = f".set_output(transform={output!r})"  # it reaches the steps inside too
    return (
        Source(constructor.text.replace(suffix, "") + suffix, constructor.needs)
        if output
        else constructor
    )


def _options(value: Any) -> dict[str, Any] | None:
    """Return the constructor's arguments that differ from their defaults.

    The result is None if the arguments cannot be read back from the object.
    """
    try:
        parameters = inspect.signature(type(value)).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    arguments = {p.name: getattr(value, p.name, p.default) for p in named}
    if hasattr(value, "__rmst_params__"):
        arguments = value.__rmst_params__()
    if any(v is inspect.Parameter.empty for v in arguments.values()) or not (
        named or hasattr(value, "fit") or hasattr(value, "split")
    ):
        return None
    return {p.name: arguments[p.name] for p in named if repr(arguments[p.name]) != repr(p.default)}


def _imported(value: Any) -> Source:
    """Return the name of a class or function, with its import by the shortest public path."""
    name, parts = value.__name__, (getattr(value, "__module__", None) or "numpy").split(".")
    if parts == ["builtins"]:
        return Source(name)
    paths = [".".join(parts[:k]) for k in range(1, len(parts) + 1)]
    for path in [*PUBLIC_MODULES, *paths] if parts[0] == "rmst_aug" else paths:
        if path != "__main__" and getattr(sys.modules.get(path), name, None) is value:
            return Source(name, frozenset([f"from {path} import {name}"]))
    return supplied(name if name.isidentifier() else "function", "your own code")


def _listed(parts: list[Source], opening: str, closing: str, width: int = _WIDTH) -> Source:
    """Return the parts between brackets, separated by commas; one to a line if they are long."""
    text = ", ".join(part.text for part in parts)
    if len(text) > width - 12 or "\n" in text:
        text = "".join(f"\n{part.text}," for part in parts).replace("\n", "\n    ") + "\n"
        closing = closing[-1]  # a tuple of one item now has its comma already
    return Source(opening + text + closing, frozenset().union(*(part.needs for part in parts)))


def _prefixed(prefix: str, value: Source) -> Source:
    """Return the same code, with ``prefix`` before its text."""
    return Source(prefix + value.text, value.needs)


def _count(value: Any) -> int:
    """Return the number of single values in ``value``, counting through nested lists and arrays."""
    if isinstance(value, list | tuple):
        return sum(map(_count, value))
    return value.size if isinstance(value, np.ndarray | pd.Series) else 1
