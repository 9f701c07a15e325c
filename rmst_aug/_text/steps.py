"""What a pipeline or a search did to the covariates, in words."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from pandas.api.types import is_list_like
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion

from rmst_aug._inputs.arms import sorted_keys
from rmst_aug._inputs.covariates import Covariate, Encoder
from rmst_aug._sklearn.adjustment import Adjuster, Adjustment
from rmst_aug._sklearn.pipelines import (
    TrainedScore,
    holds_score,
    is_locked,
    steps_of,
    trains_score,
)
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.code import Source, assigned, of_pandas, source
from rmst_aug._text.markdown import counted, escape, listing, percent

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
    covariates = with_users_names(steps, encoder).covariates
    text = "; ".join(f"{escape(c.name)} ({_kind_of(c)})" for c in covariates)
    nameless = [c.name for c in covariates] == [f"x{k}" for k in range(len(covariates))]
    if nameless and not all(isinstance(step, SelectorMixin) for step in steps):
        text = f"{counted(len(covariates), 'unnamed column')} from that preparation"
    if adjusted is not None and (regressor := adjusted[1].regressor) is not None:
        these = "these" if len(encoder.covariates) > 1 else "this"
        name, manner = type(regressor).__name__, ", out of fold"
        if is_locked(regressor):
            name = type(steps_of(regressor)[-1]).__name__
            manner = ". It was trained beforehand, and was not fitted again to these subjects"
        text += f". The regressor, {escape(name)}, predicted each outcome from {these}{manner}. "
        text += (
            "That is one more covariate"
            if adjusted[0].models
            else "It added nothing, and was dropped"
        )
    return [*lines, f"Covariates: {text}."]


def _kind_of(covariate: Covariate) -> str:
    if covariate.is_categorical:
        return f"categorical: {', '.join(map(escape, covariate.labels))}"
    return "numeric"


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
    encoder = with_users_names(steps, encoder)
    names = [covariate.name for covariate in encoder.covariates]
    levels = [covariate.name for covariate in encoder.covariates if covariate.is_categorical]
    if steps:
        names, named = list(getattr(steps[0], "feature_names_in_", ())), True
        for position, step in enumerate(steps):
            own = _own_names(step, _names_through(steps[:position], []))
            levels += [own.get(name, name) for name in getattr(step, "categorical_features_", ())]
        levels = [name for name in names if name in levels]
    if not steps and not names:
        return [Source("X = None")]
    if not (names and named):
        return []
    text = f"X = X[{source(names).text}]"
    text += f".astype({source(dict.fromkeys(levels, 'category')).text})" * bool(levels)
    reordered = [
        c
        for c in encoder.covariates
        if c.name in levels and c.levels and list(c.levels) != sorted_keys(c.levels)
    ]
    return [Source(text), *map(_in_declared_order, reordered)]


def _in_declared_order(covariate: Covariate) -> Source:
    column = f"X[{covariate.name!r}]"
    labels = Source(f"{column}.astype(str).str.strip()")
    return assigned(column, of_pandas("Categorical", labels, list(covariate.labels)))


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
        parts = [f"{listing(taken) or 'all'}: {_chain(part, taken)}" for part, taken in branches]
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
    seen, found = list(getattr(step, "feature_names_in_", known)), []
    for _, part, columns in step.transformers_:
        if not isinstance(columns, slice):
            columns = np.atleast_1d(columns)
        elif isinstance(columns.start, str) or isinstance(columns.stop, str):
            stop = seen.index(columns.stop) + 1 if columns.stop else None
            columns = slice(columns.start and seen.index(columns.start), stop)
        if not isinstance(columns, slice) and columns.dtype.kind not in "biu":
            columns = np.array([seen.index(name) for name in columns], dtype=int)
        taken = list(map(str, np.array(known)[columns]))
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
    return ", then ".join(actions) or "left unchanged"


def _action(step: Any, names: list[str]) -> str:
    kind = type(step).__name__
    if kind == "FrozenEstimator":
        return f"{_chain(step.estimator, names)}, as fitted beforehand"
    if isinstance(step, TrainedScore):
        return result_of(step).describe()
    if isinstance(step, SelectorMixin):
        names = names or _numbered(step)
        kept = listing(np.array(names)[step.get_support()]) or "nothing"
        return f"{_describe_rule(step, names)} kept {kept}, out of {listing(names)}"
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
        return "left unchanged" if step.func is None else f"transformed by {escape(function)}"
    return _ACTIONS.get(kind, f"transformed by {escape(kind)}")


def _describe_rule(selector: Any, names: list[str]) -> str:
    if not hasattr(selector, "path_"):
        return f"selection by {escape(type(selector).__name__)}"
    gain = "the variance on held-out subjects" if selector.cv is not None else "the variance"
    rule = f"stopping when no candidate removed another {percent(selector.tol)} of {gain}"
    if selector.n_features_to_select != "auto":
        rule = f"stopping at {counted(selector.n_features_to_select, 'covariate')}"
    keep, own = selector.keep, _own_names(selector, names)
    items = [] if keep is None else keep if is_list_like(keep) else [keep]
    kept = [own.get(item, item) if isinstance(item, str) else names[item] for item in items]
    forced = f"starting from {listing(kept)} and " * bool(kept)
    return f"forward selection, blind to the arms, {forced}{rule},"


def with_users_names(steps: Sequence[Any], encoder: Encoder) -> Encoder:
    """The encoder, its columns named for those that went into the steps, if they tell."""
    names = _names_through(steps, [])
    if len(names) != len(encoder.covariates):
        return encoder
    pairs = zip(encoder.covariates, names, strict=True)
    return Encoder(tuple(covariate._replace(name=name) for covariate, name in pairs))


def _names_through(steps: Sequence[Any], names: list[str]) -> list[str]:
    return reduce(lambda known, step: _names_after(step, known), steps, names)


def _names_after(step: Any, names: list[str]) -> list[str]:
    """What comes out, without the prefixes that scikit-learn adds; nothing if it does not say.

    A user's own name may hold "__", so names are followed through each part and never split.
    """
    if step == "passthrough":
        return names
    if [id(inner) for inner in steps_of(step)] != [id(step)]:
        return _names_through(steps_of(step), names)
    if branches := _branches(step, names):
        parts = [_names_after(part, columns) for part, columns in branches]
        return [name for part in parts for name in part] if all(parts) else []
    own = _own_names(step, names)
    try:
        made = list(map(str, step.get_feature_names_out(None if own else names or None)))
    except (AttributeError, ValueError, TypeError):  # not every transformer knows them
        return []
    if all(seen == name for seen, name in own.items()):
        return made
    seen = re.compile("|".join(map(re.escape, sorted(own, key=len, reverse=True))))
    return [seen.sub(lambda match: own[match[0]], name) for name in made]


def _own_names(step: Any, names: list[str]) -> dict[str, str]:
    """For each name that the step saw in fit, the user's."""
    seen = list(getattr(step, "feature_names_in_", ()))
    return dict(zip(seen, names if len(names) == len(seen) else seen, strict=True))


def _numbered(step: Any) -> list[str]:
    return [f"x{position}" for position in range(step.n_features_in_)]


def describe_scores(steps: Sequence[Any], pooled: bool) -> list[str]:
    """Return a line that says whose scores a size rests on, if the steps make a score."""
    if not any(map(holds_score, steps)):
        return []
    if pooled or not any(map(trains_score, steps)):
        return ["The score's model was locked beforehand, and was not fitted to these subjects."]
    line = (
        "The score's model was trained on these reference subjects. The size rests on out-of-fold "
        "scores, each from a model that had not seen that subject. The model that was fitted to "
        "all of them will be locked, and will score the trial's subjects."
    )
    if not any(isinstance(step, TrainedScore) for step in steps):
        line += (
            " The score was joined with other columns by another step, which hides them from its "
            "checks, so **the size may be too small**. Name those columns in the score's keep."
        )
    return [line]


def describe_scores_in_analysis(steps: Sequence[Any]) -> list[str]:
    """Return a line that says whether the score's model saw the trial, if there is a score."""
    if any(map(trains_score, steps)):
        return ["The score's model was trained on the trial's own subjects, out of fold."]
    return describe_scores(steps, pooled=True)
