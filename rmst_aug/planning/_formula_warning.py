"""The one warning about the formula's power: why it may be wrong, and how to check it."""

from collections.abc import Sequence

from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.kaplan_meier import KAPPA
from rmst_aug._warn import warn
from rmst_aug.exceptions import OptimisticPlanWarning, PowerFormulaWarning, SmallSampleWarning
from rmst_aug.planning._settings import PlannerSettings

_HYPOTHESIS_PARAMETERS = ("alpha", "alternative", "margin")


# Users filter on OptimisticPlanWarning and SmallSampleWarning. Each of these two classes also
# derives from one of those, so that such a filter catches the same cases in every release.
class _OverstatedPowerWarning(PowerFormulaWarning, OptimisticPlanWarning):
    """The formula gives more power than the trial will have."""


class _TinyArmWarning(PowerFormulaWarning, SmallSampleWarning):
    """The trial is too small for the formula to be accurate."""


# Python prints this name, which should be one that a user can filter on.
_OverstatedPowerWarning.__name__ = _TinyArmWarning.__name__ = PowerFormulaWarning.__name__


def warn_about_formula(
    reasons: Sequence[str], settings: PlannerSettings | None, *, tiny: bool = False
) -> None:
    """Give one ``PowerFormulaWarning`` with all the ``reasons``, and advise a simulation.

    ``settings`` are the planner's, from which the advice writes out the planned analysis; they are
    None if there is no planner. ``tiny`` says that the cause is a small trial, so that the warning
    is also a ``SmallSampleWarning`` and not an ``OptimisticPlanWarning``.
    """
    call = "(design, analysis), where design is a fitted RMSTPowerPlanner"
    if settings is not None:
        call = (
            f"(design, {_analysis_code(settings)}), where design is this planner. After a blinded "
            "review, use review.planner as the design"
        )
    warn(
        " ".join(reasons),
        _TinyArmWarning if tiny else _OverstatedPowerWarning,
        remedy=f"To find the size by simulation, run rmst_aug.simulation.calibrate_size{call}.",
    )


def _analysis_code(settings: PlannerSettings) -> str:
    """Return the Python code that makes the planned analysis, such as ``AugmentedRMST(24)``."""
    adjuster, estimand = settings.adjuster, settings.estimand
    variance = next(name for name, kappa in KAPPA.items() if kappa == estimand.kappa)
    options = {  # each parameter has its value and its default
        "start": (estimand.start, 0),
        **{
            k: (getattr(settings.hypothesis, k), getattr(Hypothesis, k))
            for k in _HYPOTHESIS_PARAMETERS
        },
        "variance": (variance, "greenwood"),
        "center": (adjuster.center, True),
        "small_sample": (settings.small_sample, False),
        "regressor": (adjuster.regressor, None),
    }
    arguments = [f"{k}={value!r}" for k, (value, default) in options.items() if value != default]
    kind = "AugmentedRMST" if settings.goal is None else "MultiArmRMST"
    return f"{kind}({', '.join([repr(settings.tau), *arguments])})"
