"""The one warning about the formula's power: why it is doubted, and the call that settles it."""

from collections.abc import Sequence

from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.kaplan_meier import KAPPA
from rmst_aug._warn import warn
from rmst_aug.exceptions import OptimisticPlanWarning, PowerFormulaWarning, SmallSampleWarning
from rmst_aug.planning._settings import PlannerSettings

_TEST = ("alpha", "alternative", "margin")


# A filter on a released class must catch the doubts that it always has, and no others.
class _OverstatedPowerWarning(PowerFormulaWarning, OptimisticPlanWarning):
    pass


class _TinyArmWarning(PowerFormulaWarning, SmallSampleWarning):
    pass


# Python prints this name, which should be one that a user can filter on.
_OverstatedPowerWarning.__name__ = _TinyArmWarning.__name__ = PowerFormulaWarning.__name__


def warn_about_formula(
    reasons: Sequence[str], settings: PlannerSettings | None, *, tiny: bool = False
) -> None:
    """``settings`` are None if no planner has been made yet."""
    call = "(design, analysis), where design is a fitted RMSTPowerPlanner"
    if settings is not None:
        call = f"(design, {_analysis(settings)}), where design is this planner, or a review's own"
    warn(
        f"{' '.join(reasons)} To settle the size, run rmst_aug.simulation.calibrate_size{call}.",
        _TinyArmWarning if tiny else _OverstatedPowerWarning,
    )


def _analysis(settings: PlannerSettings) -> str:
    """The code of the analysis that the design plans for."""
    adjuster, estimand = settings.adjuster, settings.estimand
    variance = next(name for name, kappa in KAPPA.items() if kappa == estimand.kappa)
    options = {
        "start": (estimand.start, 0),
        **{k: (getattr(settings.hypothesis, k), getattr(Hypothesis, k)) for k in _TEST},
        "variance": (variance, "greenwood"),
        "center": (adjuster.center, True),
        "small_sample": (settings.small_sample, False),
        "regressor": (adjuster.regressor, None),
    }
    stated = [f"{k}={value!r}" for k, (value, default) in options.items() if value != default]
    kind = "AugmentedRMST" if settings.goal is None else "MultiArmRMST"
    return f"{kind}({', '.join([repr(settings.tau), *stated])})"
