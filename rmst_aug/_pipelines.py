"""Look inside the pipelines and searches that users hand us."""

from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from rmst_aug._results import result_of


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


def fitted_step(estimator: Any, kind: type) -> Any:
    """The estimator itself, or the last of that kind in a pipeline or search."""
    found: list[Any] = [
        inner for step in steps_of(estimator) for inner in steps_of(step) if isinstance(inner, kind)
    ]
    if not found:
        raise TypeError(
            f"Pass a fitted {kind.__name__}, or a pipeline with one, not "
            f"{type(estimator).__name__}."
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
