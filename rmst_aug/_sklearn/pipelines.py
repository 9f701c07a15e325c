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

SCORE_COLUMN = "prognostic_score"


@runtime_checkable
class _FittedSearch(Protocol):
    best_estimator_: Any


@runtime_checkable
class _Ours(Protocol):
    def __rmst_params__(self) -> dict[str, Any]: ...


@runtime_checkable
class _MultiArm(Protocol):
    allocation: Any


class TrainedScore:
    """The base of ``PrognosticScore``, by which the lower layers know one in a pipeline."""

    def __rmst_result__(self) -> Any:
        raise NotImplementedError


def best_of(estimator: Any) -> Any:
    """What a frozen estimator or a fitted search stands for. Anything else stands for itself."""
    if is_frozen(estimator):
        return best_of(estimator.estimator)
    if isinstance(estimator, _FittedSearch):
        return best_of(estimator.best_estimator_)
    return estimator


def steps_of(estimator: Any) -> list[Any]:
    """The estimators that data pass through, in order. A frozen transformer stays frozen."""
    estimator = best_of(estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    opened = [[step] if is_frozen(step) else steps_of(step) for step in steps[:-1]]
    return [inner for step in opened for inner in step] + (steps and steps_of(steps[-1]))


def parts_of(value: Any, frozen_too: bool = False) -> Iterator[Any]:
    """Every estimator at any depth of the parameters, but by default none inside a frozen one."""
    if isinstance(value, BaseEstimator):
        yield value
        if frozen_too or not is_frozen(value):
            yield from parts_of(value.get_params(deep=False), frozen_too)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from parts_of(item, frozen_too)


def last_step(estimator: Any, kind: type, role: str) -> Any:
    last = steps_of(estimator)[-1]
    if not isinstance(last, kind):
        raise TypeError(
            f"{role} must be {kind.__name__}, or a pipeline or fitted search that ends in one, "
            f"but this ends in {type(last).__name__}."
        )
    return last


def two_arm_step(analysis: Any, kind: type, user: str) -> Any:
    """The last step, for a function that knows only two arms."""
    last = steps_of(analysis)[-1]
    if not isinstance(last, kind) and isinstance(last, _MultiArm):
        raise TypeError(
            f"{user} works with two arms, and not with {type(last).__name__}. Keep two arms, and "
            f"use {kind.__name__} with the part of alpha that the protocol gives that comparison."
        )
    return last_step(analysis, kind, f"The estimator for {user}")


def with_parameters(estimator: Any, **changes: Any) -> Any:
    """An unfitted copy, in which each of our estimators that has such a parameter has it changed.

    Its last step is neither frozen nor a fitted search. Frozen transformers and regressors are
    shared with the original, and left as they are.
    """
    return set_everywhere(_thawed(estimator), **changes)


def set_everywhere(fresh: Any, **changes: Any) -> Any:
    """Make the changes in place, in a copy that is ours."""
    for part in parts_of(fresh) if changes else ():
        kind: type = type(part)
        if not issubclass(kind, _Ours):  # a frozen one only passes for ours
            continue
        settable = part.get_params(deep=False)
        part.set_params(**{name: changes[name] for name in changes.keys() & settable})
        for name in _hidden(kind):
            if name in changes:
                _check_hidden(part, name, changes[name])
    return fresh


def faithful_clone(estimator: Any) -> Any:
    """``clone``, unless that would lose an option that a subclass hides from ``get_params``."""
    fresh = clone(estimator)
    for part in parts_of(estimator):
        kind: type = type(part)
        if issubclass(kind, _Ours) and (hidden := _hidden(kind)):
            copy = clone(part)
            for name in hidden:
                _check_hidden(copy, name, getattr(part, name, None))
    return fresh


def _thawed(estimator: Any) -> Any:
    estimator = best_of(estimator)
    fresh = faithful_clone(estimator)
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        if isinstance(last, BaseEstimator):
            fresh.steps = [*fresh.steps[:-1], (name, _thawed(last))]
    return fresh


@cache
def _hidden(kind: type) -> tuple[str, ...]:
    """The parameters of a class's bases that its own ``__init__`` does not name."""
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
    if difference(name, snapshot(wanted), snapshot(getattr(copy, name, wanted))):
        raise TypeError(
            f"This needs a copy of {type(copy).__name__} with {name}={plain_repr(wanted)}, but "
            f"its __init__ has no parameter {name}. Name it there, as scikit-learn asks of every "
            "estimator."
        )


def fitted_step(estimator: Any, *kinds: type) -> Any:
    """The estimator itself, or the last of that kind in a pipeline or search."""
    found: list[Any] = [step for step in _opened(estimator) if isinstance(step, kinds)]
    if not found:
        raise TypeError(
            f"Pass a fitted {' or '.join(kind.__name__ for kind in kinds)}, or a pipeline with "
            f"one, not {type(estimator).__name__}."
        )
    result_of(found[-1])
    return found[-1]


def _opened(estimator: Any) -> Iterator[Any]:
    for step in steps_of(estimator):
        yield from _opened(step) if is_frozen(step) else [step]


def selects(step: Any) -> bool:
    """Whether the step is, or holds, a feature selector."""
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
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def seeded(fresh: Any, seed: int) -> Any:
    """Set every ``random_state`` that was left at None to ``seed``, in a copy that is ours."""
    parameters = fresh.get_params(deep=True).items()
    unset = [k for k, v in parameters if k.split("__")[-1] == "random_state" and v is None]
    fresh.set_params(**dict.fromkeys(unset, seed))
    return fresh
