"""Look inside the pipelines, searches and frozen estimators that users hand us.

``best_of`` alone opens a wrapper. Read an object through ``steps_of``, and fit or change only
what ``with_parameters`` returns: ``clone`` hands back a frozen estimator itself.
"""

import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Protocol, runtime_checkable

from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from rmst_aug._inputs.columns import plain_repr
from rmst_aug._sklearn.results import result_of
from rmst_aug._sklearn.snapshot import difference, snapshot

SCORE_COLUMN = "prognostic_score"  # the name of the column that PrognosticScore makes


def is_score_column(name: str) -> bool:
    """Return whether a column is a prognostic score. A pipeline step may have added a prefix."""
    return name.endswith(SCORE_COLUMN)


@runtime_checkable
class _FittedSearch(Protocol):
    """A fitted search over parameters, such as ``GridSearchCV``."""

    best_estimator_: Any


@runtime_checkable
class _Ours(Protocol):
    """An estimator of this package, or a user's subclass of one."""

    def __rmst_params__(self) -> dict[str, Any]: ...


@runtime_checkable
class _MultiArm(Protocol):
    """An estimator for several arms, which is recognized by its parameter ``allocation``."""

    allocation: Any


class TrainedScore:
    """The base of ``PrognosticScore``, by which the lower layers know one in a pipeline."""

    def __rmst_result__(self) -> Any:
        raise NotImplementedError


def best_of(estimator: Any) -> Any:
    """Return the estimator inside a frozen wrapper or a fitted search, and any other as it is."""
    if is_frozen(estimator):
        return best_of(estimator.estimator)
    if isinstance(estimator, _FittedSearch):
        return best_of(estimator.best_estimator_)
    return estimator


def steps_of(estimator: Any) -> list[Any]:
    """Return the estimators that the data pass through, in order, with nested pipelines flattened.

    A single estimator gives a list of one. A frozen step is unwrapped only if it is the last.
    """
    estimator = best_of(estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    flattened = []
    for step in steps[:-1]:
        flattened.extend([step] if is_frozen(step) else steps_of(step))
    if steps:
        flattened.extend(steps_of(steps[-1]))
    return flattened


def parts_of(value: Any, frozen_too: bool = False) -> Iterator[Any]:
    """Yield every estimator in the value, and in its parameters at any depth.

    The inside of a frozen estimator is searched only with ``frozen_too``.
    """
    if isinstance(value, BaseEstimator):
        yield value
        if frozen_too or not is_frozen(value):
            yield from parts_of(value.get_params(deep=False), frozen_too)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from parts_of(item, frozen_too)


def last_step(estimator: Any, kind: type, role: str) -> Any:
    """Return the last step, or raise unless it is a ``kind``. ``role`` names it in the error."""
    last = steps_of(estimator)[-1]
    if not isinstance(last, kind):
        raise TypeError(
            f"{role} must be {kind.__name__}, or a pipeline or fitted search that ends in one, "
            f"but this ends in {type(last).__name__}."
        )
    return last


def two_arm_step(analysis: Any, kind: type, user: str) -> Any:
    """Return the last step as ``last_step`` does, with advice if it is for several arms.

    ``user`` is the name of the calling function, which supports only two arms.
    """
    last = steps_of(analysis)[-1]
    if not isinstance(last, kind) and isinstance(last, _MultiArm):
        raise TypeError(
            f"{user} works with two arms, and not with {type(last).__name__}. Keep two arms, and "
            f"use {kind.__name__} with the part of alpha that the protocol gives that comparison."
        )
    return last_step(analysis, kind, f"The estimator for {user}")


def with_parameters(estimator: Any, **changes: Any) -> Any:
    """Return an unfitted copy, with the ``changes`` made in each of our estimators that takes them.

    The copy's last step is neither frozen nor a fitted search. Frozen transformers and regressors
    are shared with the original, and are not changed.
    """
    return set_everywhere(_unfrozen_clone(estimator), **changes)


def set_everywhere(fresh: Any, **changes: Any) -> Any:
    """Set the ``changes`` on each of our estimators in ``fresh`` that takes them, and return it.

    This works in place, so ``fresh`` must be a copy and never the user's own object.
    """
    if not changes:
        return fresh
    for part in parts_of(fresh):
        kind: type = type(part)
        if not issubclass(kind, _Ours):  # test the class: a frozen wrapper forwards our attributes
            continue
        settable = part.get_params(deep=False)
        part.set_params(**{name: changes[name] for name in changes.keys() & settable})
        for name in _hidden_parameters(kind):
            if name in changes:
                _check_hidden(part, name, changes[name])
    return fresh


def faithful_clone(estimator: Any) -> Any:
    """Return ``clone(estimator)``, or raise if the clone would lose the value of a parameter.

    That happens if a user's subclass of our estimator leaves a parameter out of its ``__init__``.
    """
    fresh = clone(estimator)
    for part in parts_of(estimator):
        kind: type = type(part)
        if issubclass(kind, _Ours) and (hidden := _hidden_parameters(kind)):
            copy = clone(part)
            for name in hidden:
                _check_hidden(copy, name, getattr(part, name, None))
    return fresh


def _unfrozen_clone(estimator: Any) -> Any:
    """Return an unfitted copy whose last step is neither frozen nor a fitted search."""
    estimator = best_of(estimator)
    fresh = faithful_clone(estimator)
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        if isinstance(last, BaseEstimator):
            fresh.steps = [*fresh.steps[:-1], (name, _unfrozen_clone(last))]
    return fresh


@cache
def _hidden_parameters(kind: type) -> tuple[str, ...]:
    """Return the parameters of a class's bases that its own ``__init__`` does not name.

    ``get_params``, ``set_params`` and ``clone`` cannot see these parameters.
    """
    own, *inherited = (
        [
            name
            for name, parameter in inspect.signature(base).parameters.items()
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        ]
        for base in kind.__mro__
        if issubclass(base, _Ours)
    )
    return tuple(dict.fromkeys(name for names in inherited for name in names if name not in own))


def _check_hidden(copy: Any, name: str, wanted: Any) -> None:
    """Raise unless the copy already has the ``wanted`` value of a parameter that cannot be set."""
    if difference(name, snapshot(wanted), snapshot(getattr(copy, name, wanted))):
        raise TypeError(
            f"This needs a copy of {type(copy).__name__} with {name}={plain_repr(wanted)}, but "
            f"its __init__ has no parameter {name}. Name it there, as scikit-learn asks of every "
            "estimator."
        )


def fitted_step(estimator: Any, *kinds: type) -> Any:
    """Return the last step that is one of the ``kinds``, or raise if it is absent or not fitted."""
    matches: list[Any] = [step for step in _unfrozen_steps(estimator) if isinstance(step, kinds)]
    if not matches:
        raise TypeError(
            f"Pass a fitted {' or '.join(kind.__name__ for kind in kinds)}, or a pipeline with "
            f"one, not {type(estimator).__name__}."
        )
    result_of(matches[-1])
    return matches[-1]


def _unfrozen_steps(estimator: Any) -> Iterator[Any]:
    """Yield the steps as ``steps_of`` does, but with every frozen step unwrapped."""
    for step in steps_of(estimator):
        yield from _unfrozen_steps(step) if is_frozen(step) else [step]


def selects(step: Any) -> bool:
    """Return whether the step is, or holds, a feature selector."""
    return any(isinstance(part, SelectorMixin) for part in parts_of(step, frozen_too=True))


def is_frozen(estimator: Any) -> bool:
    return isinstance(estimator, FrozenEstimator)


def is_locked(estimator: Any) -> bool:
    """Return whether fitting changes nothing: it is frozen, or a pipeline of frozen steps."""
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return all(map(is_locked, steps))
    return is_frozen(estimator)


def is_survival_model(model: Any) -> bool:
    """Return whether it is from scikit-survival or lifelines, or a pipeline or search of one."""
    last = steps_of(model)[-1]
    if isinstance(last, BaseEstimator) and hasattr(last, "refit"):  # a search, yet to be fitted
        return is_survival_model(last.estimator)
    libraries = {base.__module__.partition(".")[0] for base in type(last).__mro__}
    return bool(libraries & {"sksurv", "lifelines"})


def holds_score(step: Any) -> bool:
    """Return whether the step is, or holds at any depth, a ``PrognosticScore``."""
    return any(isinstance(part, TrainedScore) for part in parts_of(step, frozen_too=True))


def trains_score(step: Any) -> bool:
    """Return whether fitting the step would train a ``PrognosticScore`` again."""
    return any(isinstance(part, TrainedScore) for part in parts_of(step))


def is_fitted(estimator: Any) -> bool:
    """Return whether scikit-learn regards the estimator as fitted."""
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def seeded(fresh: Any, seed: int) -> Any:
    """Set every ``random_state`` that is None to ``seed``, at any depth, and return the estimator.

    This works in place, so ``fresh`` must be a copy and never the user's own object.
    """
    parameters = fresh.get_params(deep=True).items()
    unset = [k for k, v in parameters if k.split("__")[-1] == "random_state" and v is None]
    fresh.set_params(**dict.fromkeys(unset, seed))
    return fresh
