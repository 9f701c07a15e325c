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

# The words for scikit-learn's transformers that need no details, by the name of the class.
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
    """Return the pipeline steps before the last one, with those inside a wrapping planner."""
    *steps, last = steps_of(model)
    return steps + (preparing(last.planner_) if hasattr(last, "planner_") else [])


def describe_covariates(
    model: Any,
    steps: Sequence[Any],
    encoder: Encoder,
    adjusted: tuple[Adjustment, Adjuster] | None = None,
) -> list[str]:
    """Return a line for any search, a line for each step, and a last line on the covariates.

    ``model`` is the whole pipeline or search, and ``steps`` are its steps that prepare the
    covariates. ``encoder`` describes the columns that came out of them. ``adjusted`` is the fitted
    adjustment with its options, from which any regressor is described.
    """
    lines, names = _describe_search(model), None
    for number, step in enumerate(steps, start=1):
        names = list(getattr(step, "feature_names_in_", ())) if names is None else names
        lines.append(f"Preparation, step {number}: {_describe_step(step, names)}.")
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
    """Return "numeric", or "categorical" followed by the covariate's levels."""
    if covariate.is_categorical:
        return f"categorical: {', '.join(map(escape, covariate.labels))}"
    return "numeric"


def warnings_of(steps: Sequence[Any]) -> list[str]:
    """Return the warnings that this package's estimators among the steps gave in their fits."""
    messages = []
    for step in (inner for outer in steps for inner in steps_of(outer)):
        messages += warnings_of([part for part, _ in _branches(step, [])])
        if hasattr(step, "__rmst_result__"):
            messages += result_of(step).warnings
    return messages


def typed_columns(steps: Sequence[Any], encoder: Encoder, named: bool) -> list[Source]:
    """Return the statements that select the columns of X, and restore their categories.

    A data file loses the categorical dtypes and the order of their levels, and the results depend
    on both. ``steps`` prepared the covariates that ``encoder`` describes. Without steps, ``named``
    says whether X had column names; an array needs no statement.
    """
    encoder = with_users_names(steps, encoder)
    names = [covariate.name for covariate in encoder.covariates]
    categorical = [covariate.name for covariate in encoder.covariates if covariate.is_categorical]
    if steps:
        names, named = list(getattr(steps[0], "feature_names_in_", ())), True
        for position, step in enumerate(steps):
            users_names = _own_names(step, _names_through(steps[:position], []))
            categorical += [
                users_names.get(name, name) for name in getattr(step, "categorical_features_", ())
            ]
        categorical = [name for name in names if name in categorical]
    if not steps and not names:
        return [Source("X = None")]
    if not (names and named):
        return []
    text = f"X = X[{source(names).text}]"
    if categorical:
        text += f".astype({source(dict.fromkeys(categorical, 'category')).text})"
    reordered = [
        c
        for c in encoder.covariates
        if c.name in categorical and c.levels and list(c.levels) != sorted_keys(c.levels)
    ]
    return [Source(text), *map(_in_declared_order, reordered)]


def _in_declared_order(covariate: Covariate) -> Source:
    """Return the statement that gives a categorical column its levels in their original order."""
    column = f"X[{covariate.name!r}]"
    labels = Source(f"{column}.astype(str).str.strip()")
    return assigned(column, of_pandas("Categorical", labels, list(covariate.labels)))


def _describe_search(model: Any) -> list[str]:
    """Return a line on how a search such as ``GridSearchCV`` chose; none for another model."""
    if not hasattr(model, "best_params_"):
        return []
    candidates = counted(len(model.cv_results_["params"]), "candidate")
    criterion = "score" if model.scoring is None else "score, a function of the user's,"
    return [
        f"These choices had the best held-out {criterion} of {candidates} in "
        f"{model.n_splits_}-fold cross-validation, on the same data."
    ]


def _describe_step(step: Any, names: list[str]) -> str:
    """Return a clause on what one fitted step does to the columns ``names``."""
    if branches := _branches(step, names):
        parts = [
            f"{listing(columns) or 'all'}: {_describe_chain(part, columns)}"
            for part, columns in branches
        ]
        return "; ".join(parts)
    text = _describe_chain(step, names)
    return text if isinstance(step, SelectorMixin) or not names else f"{listing(names)}: {text}"


def _branches(step: Any, names: list[str]) -> list[tuple[Any, list[str]]]:
    """Return each part of a ``FeatureUnion`` or ``ColumnTransformer``, with its columns' names.

    ``names`` are the user's names for the step's input, if they are known. Any other kind of step
    has no parts.
    """
    if isinstance(step, FeatureUnion):
        return [(part, names) for _, part in step.transformer_list if part != "drop"]
    if not isinstance(step, ColumnTransformer):
        return []
    users_names = names or list(getattr(step, "feature_names_in_", ())) or _default_names(step)
    names_in_fit, branches = list(getattr(step, "feature_names_in_", users_names)), []
    for _, part, columns in step.transformers_:
        # Columns may be given by name, position, mask or slice. Names are turned into positions.
        if not isinstance(columns, slice):
            columns = np.atleast_1d(columns)
        elif isinstance(columns.start, str) or isinstance(columns.stop, str):
            stop = names_in_fit.index(columns.stop) + 1 if columns.stop else None
            columns = slice(columns.start and names_in_fit.index(columns.start), stop)
        if not isinstance(columns, slice) and columns.dtype.kind not in "biu":
            columns = np.array([names_in_fit.index(name) for name in columns], dtype=int)
        taken = list(map(str, np.array(users_names)[columns]))
        if part != "drop" and taken:
            branches.append((part, taken))
    return branches


def _describe_chain(model: Any, names: list[str]) -> str:
    """Return the actions of a step or a pipeline on the columns ``names``, joined by "then"."""
    actions = []
    for step in steps_of(model) if model != "passthrough" else []:
        actions.append(
            f"({_describe_step(step, names)})"
            if _branches(step, names)
            else _describe_action(step, names)
        )
        names = _names_after(step, names)
    return ", then ".join(actions) or "left unchanged"


def _describe_action(step: Any, names: list[str]) -> str:
    """Return a phrase, such as "standardized", for what one transformer does to its columns."""
    kind = type(step).__name__
    if kind == "FrozenEstimator":
        return f"{_describe_chain(step.estimator, names)}, as fitted beforehand"
    if isinstance(step, TrainedScore):
        return result_of(step).describe()
    if isinstance(step, SelectorMixin):
        names = names or _default_names(step)
        kept = listing(np.array(names)[step.get_support()]) or "nothing"
        return f"{_describe_selection_rule(step, names)} kept {kept}, out of {listing(names)}"
    if kind == "SimpleImputer":
        replacement = _IMPUTED.get(step.strategy, f"the value {escape(step.fill_value or 0)}")
        replacement = "a function of the others" if callable(step.strategy) else replacement
        indicator = ", with an indicator of that" if step.add_indicator else ""
        return f"missing values replaced by {replacement}{indicator}"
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


def _describe_selection_rule(selector: Any, names: list[str]) -> str:
    """Return the words for how a selector chose, as the subject of the verb "kept"."""
    if not hasattr(selector, "path_"):
        return f"selection by {escape(type(selector).__name__)}"
    gain = "the variance on held-out subjects" if selector.cv is not None else "the variance"
    rule = f"stopping when no candidate removed another {percent(selector.tol)} of {gain}"
    if selector.n_features_to_select != "auto":
        rule = f"stopping at {counted(selector.n_features_to_select, 'covariate')}"
    keep, users_names = selector.keep, _own_names(selector, names)
    if keep is None:
        keep = []
    items = keep if is_list_like(keep) else [keep]
    kept = [users_names.get(item, item) if isinstance(item, str) else names[item] for item in items]
    forced = f"starting from {listing(kept)} and " if kept else ""
    return f"forward selection, blind to the arms, {forced}{rule},"


def with_users_names(steps: Sequence[Any], encoder: Encoder) -> Encoder:
    """Return the encoder with the user's own names for the columns that the steps made.

    It is returned unchanged if the steps do not give a name for each column.
    """
    names = _names_through(steps, [])
    if len(names) != len(encoder.covariates):
        return encoder
    pairs = zip(encoder.covariates, names, strict=True)
    return Encoder(tuple(covariate._replace(name=name) for covariate, name in pairs))


def _names_through(steps: Sequence[Any], names: list[str]) -> list[str]:
    """Return the names of the columns after all the steps, given their ``names`` before."""
    return reduce(lambda known, step: _names_after(step, known), steps, names)


def _names_after(step: Any, names: list[str]) -> list[str]:
    """Return the names of a step's output columns, or an empty list if they are unknown.

    The names lack the prefixes that scikit-learn adds. A user's own name may hold "__", so names
    are followed through each part, and are never split.
    """
    if step == "passthrough":
        return names
    if [id(inner) for inner in steps_of(step)] != [id(step)]:  # it wraps other steps
        return _names_through(steps_of(step), names)
    if branches := _branches(step, names):
        parts = [_names_after(part, columns) for part, columns in branches]
        return [name for part in parts for name in part] if all(parts) else []
    users_names = _own_names(step, names)
    try:
        output_names = list(
            map(str, step.get_feature_names_out(None if users_names else names or None))
        )
    except (AttributeError, ValueError, TypeError):  # not every transformer knows them
        return []
    if all(seen == name for seen, name in users_names.items()):
        return output_names
    # The longest names come first, so that a name inside another name is not matched alone.
    seen = re.compile("|".join(map(re.escape, sorted(users_names, key=len, reverse=True))))
    return [seen.sub(lambda match: users_names[match[0]], name) for name in output_names]


def _own_names(step: Any, names: list[str]) -> dict[str, str]:
    """Return a dictionary from each name that the step saw in ``fit`` to the user's name for it."""
    seen = list(getattr(step, "feature_names_in_", ()))
    return dict(zip(seen, names if len(names) == len(seen) else seen, strict=True))


def _default_names(step: Any) -> list[str]:
    """Return "x0", "x1" and so on, which are scikit-learn's names for an array's columns."""
    return [f"x{position}" for position in range(step.n_features_in_)]


def describe_scores(steps: Sequence[Any], pooled: bool) -> list[str]:
    """Return a line that says whose scores a size rests on, if the steps make a score."""
    if not any(map(holds_score, steps)):
        return []
    if pooled or not any(map(trains_score, steps)):
        return ["The score's model was locked beforehand, and was not trained again here."]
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
