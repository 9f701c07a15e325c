"""What a pipeline or a search did to the covariates, in words."""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion

from rmst_aug._adjustment import Adjuster, Adjustment
from rmst_aug._pipelines import steps_of
from rmst_aug._reports.code import Source, source
from rmst_aug._reports.text import counted, escape, listing, percent
from rmst_aug._results import result_of
from rmst_aug.inputs.covariates import Encoder

_ACTIONS = {
    "OneHotEncoder": "coded as an indicator for each level",
    "OrdinalEncoder": "coded as consecutive numbers",
    "StandardScaler": "standardized",
    "MinMaxScaler": "rescaled",
    "RobustScaler": "rescaled",
    "KNNImputer": "missing values imputed from the nearest subjects",
    "IterativeImputer": "missing values imputed by regression on the other columns",
    "KBinsDiscretizer": "cut into intervals",
    "PCA": "replaced by principal components",
}
_IMPUTED = {"mean": "the mean", "median": "the median", "most_frequent": "the commonest value"}


def preparing(model: Any) -> list[Any]:
    """The steps before the last, those inside a wrapping planner included."""
    *steps, last = steps_of(model)
    return steps + (preparing(last.planner_) if hasattr(last, "planner_") else [])


def describe_covariates(
    model: Any,
    steps: Sequence[Any],
    encoder: Encoder,
    adjusted: tuple[Adjustment, Adjuster] | None = None,
) -> list[str]:
    """A line for a search, one for each of the ``steps``, and one for what came of them."""
    lines, names = _describe_search(model), None
    for number, step in enumerate(steps, start=1):
        names = list(getattr(step, "feature_names_in_", ())) if names is None else names
        lines.append(f"Preparation, step {number}: {_describe(step, names)}.")
        names = _names_after(step, names)
    if not encoder.covariates:
        return [*lines, "Covariates: none."]
    if all(isinstance(step, SelectorMixin) for step in steps):
        kinds = [
            f"categorical: {', '.join(map(escape, c.labels))}" if c.is_categorical else "numeric"
            for c in encoder.covariates
        ]
        titles = (
            names if names and len(names) == len(kinds) else [c.name for c in encoder.covariates]
        )
        text = "; ".join(
            f"{escape(title)} ({kind})" for title, kind in zip(titles, kinds, strict=True)
        )
    else:
        text = f"the resulting {counted(len(encoder.encoded_names), 'column')}"
    if adjusted is not None and (regressor := adjusted[1].regressor) is not None:
        text += f". A {type(regressor).__name__} predicted each outcome from these, out of fold. "
        text += (
            "That is one more covariate"
            if adjusted[0].models
            else "It added nothing, and was dropped"
        )
    return [*lines, f"Covariates: {text}."]


def warnings_of(steps: Sequence[Any]) -> list[str]:
    """Those that our own estimators among the steps raised when they were fitted."""
    found = []
    for step in (inner for outer in steps for inner in steps_of(outer)):
        found += warnings_of([part for part, _ in _branches(step, [])])
        if hasattr(step, "__rmst_result__"):
            found += result_of(step).warnings
    return found


def typed_columns(steps: Sequence[Any], encoder: Encoder, named: bool) -> list[Source]:
    """A statement that gives X its columns again, with the categories that a file would lose."""
    names = [covariate.name for covariate in encoder.covariates]
    levels = [covariate.name for covariate in encoder.covariates if covariate.is_categorical]
    if steps:
        names, named = list(getattr(steps[0], "feature_names_in_", ())), True
        levels += [name for step in steps for name in getattr(step, "categorical_features_", ())]
        levels = [name for name in names if name in {level.rpartition("__")[2] for level in levels}]
    if not steps and not names:
        return [Source("X = None")]
    if not (names and named):
        return []
    text = f"X = X[{source(names).text}]"
    return [
        Source(text + f".astype({source(dict.fromkeys(levels, 'category')).text})" * bool(levels))
    ]


def _describe_search(model: Any) -> list[str]:
    if not hasattr(model, "best_params_"):
        return []
    candidates = counted(len(model.cv_results_["params"]), "candidate")
    criterion = "score" if model.scoring is None else "score, a function of the user's,"
    return [
        f"These choices had the best held-out {criterion} of {candidates} in "
        f"{model.n_splits_}-fold cross-validation, on the same data."
    ]


def _describe(step: Any, names: list[str]) -> str:
    if branches := _branches(step, names):
        parts = [f"{listing(columns)}: {_chain(part, columns)}" for part, columns in branches]
        return "; ".join(parts)
    text = _chain(step, names)
    return text if isinstance(step, SelectorMixin) or not names else f"{listing(names)}: {text}"


def _branches(step: Any, names: list[str]) -> list[tuple[Any, list[str]]]:
    """The parts of a step that has several, each with the columns that it takes."""
    if isinstance(step, FeatureUnion):
        return [(part, names) for _, part in step.transformer_list if part != "drop"]
    if not isinstance(step, ColumnTransformer):
        return []
    known = names or list(getattr(step, "feature_names_in_", ())) or _numbered(step)
    found = []
    for _, part, columns in step.transformers_:
        if not isinstance(columns, slice):
            columns = np.atleast_1d(columns)
        elif isinstance(columns.start, str) or isinstance(columns.stop, str):
            stop = known.index(columns.stop) + 1 if columns.stop else None
            columns = slice(columns.start and known.index(columns.start), stop)
        by_name = not isinstance(columns, slice) and columns.dtype.kind not in "biu"
        taken = list(map(str, columns if by_name else np.array(known)[columns]))
        if part != "drop" and taken:
            found.append((part, taken))
    return found


def _chain(model: Any, names: list[str]) -> str:
    actions = []
    for step in steps_of(model) if model != "passthrough" else []:
        actions.append(
            f"({_describe(step, names)})" if _branches(step, names) else _action(step, names)
        )
        names = _names_after(step, names)
    return ", then ".join(actions) or "used as they are"


def _action(step: Any, names: list[str]) -> str:
    kind = type(step).__name__
    if kind == "FrozenEstimator":
        return f"{_chain(step.estimator, names)}, as fitted beforehand"
    if isinstance(step, SelectorMixin):
        names = names or _numbered(step)
        kept = listing(np.array(names)[step.get_support()]) or "nothing"
        return f"{describe_rule(step)} kept {kept}, out of {listing(names)}"
    if kind == "SimpleImputer":
        by = _IMPUTED.get(step.strategy, f"the value {escape(step.fill_value or 0)}")
        by = "a function of the others" if callable(step.strategy) else by
        return (
            f"missing values replaced by {by}" + ", with an indicator of that" * step.add_indicator
        )
    if kind == "SplineTransformer":
        return (
            f"expanded into splines of degree {step.degree} with "
            f"{step.n_knots if isinstance(step.knots, str) else len(step.knots)} knots"
        )
    if kind == "PolynomialFeatures":
        return (
            f"expanded into {'products' if step.interaction_only else 'powers and products'} of "
            f"degree {step.degree}"
        )
    if kind == "FunctionTransformer":
        function = getattr(step.func, "__name__", "a function")
        return "used as they are" if step.func is None else f"transformed by {escape(function)}"
    return _ACTIONS.get(kind, f"transformed by {kind}")


def describe_rule(selector: Any) -> str:
    if not hasattr(selector, "path_"):
        return f"selection by {type(selector).__name__}"
    gain = "the variance on held-out subjects" if selector.cv is not None else "the variance"
    rule = f"stopping when no candidate removed another {percent(selector.tol)} of {gain}"
    if selector.n_features_to_select != "auto":
        rule = f"stopping at {counted(selector.n_features_to_select, 'covariate')}"
    forced = (
        ""
        if selector.keep is None
        else f"starting from {listing(np.atleast_1d(selector.keep))} and "
    )
    return f"forward selection, blind to the arms, {forced}{rule},"


def names_after(steps: Sequence[Any]) -> list[str]:
    """The names of the columns that come out of the steps, if they know them."""
    return reduce(lambda names, step: _names_after(step, names), steps, list[str]())


def _names_after(step: Any, names: list[str]) -> list[str]:
    with suppress(AttributeError, ValueError, TypeError):  # not every transformer knows them
        return [
            name.rpartition("__")[2] for name in step.get_feature_names_out(_input(step, names))
        ]
    return []


def _input(step: Any, names: list[str]) -> Any:
    return None if hasattr(step, "feature_names_in_") else names or None


def _numbered(step: Any) -> list[str]:
    return [f"x{position}" for position in range(step.n_features_in_)]
