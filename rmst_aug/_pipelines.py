"""Look inside the pipelines and searches that users hand us."""

from typing import Any

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from rmst_aug._results import result_of


def best_of(estimator: Any) -> Any:
    """A fitted search's best estimator. Anything else stands for itself."""
    return getattr(estimator, "best_estimator_", estimator)


def steps_of(estimator: Any) -> list[Any]:
    """The estimators that data pass through, in order. A search stands for its best."""
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        opened = [[step] if is_frozen(step) else steps_of(step) for step in steps[:-1]]
        return [inner for step in opened for inner in step] + (steps and steps_of(steps[-1]))
    if is_frozen(estimator):
        return steps_of(estimator.estimator)
    if hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_)
    return [estimator]


def last_step(estimator: Any, kind: type, role: str) -> Any:
    last = steps_of(estimator)[-1]
    if not isinstance(last, kind):
        raise TypeError(
            f"{role} must be {kind.__name__}, or a pipeline that ends in one, but this ends in "
            f"{type(last).__name__}."
        )
    return last


def two_arm_step(analysis: Any, kind: type, user: str) -> Any:
    """The last step, for a function that knows only two arms."""
    if (name := type(steps_of(analysis)[-1]).__name__).startswith("MultiArm"):
        raise TypeError(
            f"{user} works with two arms, and not with {name}. Keep two arms, and use "
            f"{kind.__name__} with the share of alpha that the protocol gives that comparison."
        )
    return last_step(analysis, kind, f"The estimator for {user}")


def with_parameters(estimator: Any, **changes: Any) -> Any:
    """A clone in which every step that has one of those parameters has it changed."""
    fresh = clone(best_of(estimator))
    for step in [fresh, *fresh.get_params().values()]:
        if type(step).__module__.startswith("rmst_aug.") and hasattr(step, "set_params"):
            step.set_params(
                **{k: v for k, v in changes.items() if k in step.get_params(deep=False)}
            )
    return fresh


def fitted_step(estimator: Any, *kinds: type) -> Any:
    """The estimator itself, or the last of that kind in a pipeline or search."""
    found: list[Any] = [
        inner
        for step in steps_of(estimator)
        for inner in steps_of(step)
        if isinstance(inner, kinds)
    ]
    if not found:
        raise TypeError(
            f"Pass a fitted {' or '.join(kind.__name__ for kind in kinds)}, or a pipeline with "
            f"one, not {type(estimator).__name__}."
        )
    result_of(found[-1])
    return found[-1]


def selects(step: Any) -> bool:
    """Whether the step is, or holds, a feature selector."""
    if is_frozen(step):
        return selects(step.estimator)
    inner = step.get_params(deep=True).values()
    return any(isinstance(part, SelectorMixin) for part in (step, *inner))


def is_frozen(estimator: Any) -> bool:
    return isinstance(estimator, FrozenEstimator)


def is_fitted(estimator: Any) -> bool:
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def seeded(estimator: Any, seed: int) -> Any:
    """Set every ``random_state`` that was left at None to ``seed``, in place."""
    parameters = estimator.get_params(deep=True).items()
    unset = [k for k, v in parameters if k.split("__")[-1] == "random_state" and v is None]
    estimator.set_params(**dict.fromkeys(unset, seed))
    return estimator
