"""Power and sample size of a multi-arm trial, in which each treated arm meets one control."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rmst_aug._inputs.arms import MOST_ARMS
from rmst_aug._inputs.curves import read_censoring
from rmst_aug._inputs.parameters import check_allocation, check_count, check_option, check_per_arm
from rmst_aug._sklearn.pipelines import set_everywhere, steps_of
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import ReportOptions
from rmst_aug.curves import FollowUp
from rmst_aug.planning._calendar import calendar_of
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._report import multi_arm_plan_report
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._wrapper import WrappingPlanner

__all__ = ["MultiArmPlanner"]


class MultiArmPlanner(WrappingPlanner):
    """Size a trial that compares each treated arm with one control, by Dunnett's single-step test.

    Parameters
    ----------
    planner : RMSTPowerPlanner, or a pipeline that ends in one
        It gives the horizon, the test, the target power, the censoring and the effect's
        shape. ``effects`` takes the place of its ``effect``, and ``alpha`` is family-wise.
    effects : sequence of float, default=None
        The RMST difference from the control, for each treated arm.
    hazard_ratios : sequence of float, default=None
        In place of ``effects``, each one's hazard ratio, after any delay of the ``effect_shape``.
    allocation : sequence of float, default=None
        The arms' relative sizes, the control's first. None makes them equal.
    goal : {"each", "any", "all"}, default="each"
        The target power is for each comparison alone, for at least one, or for all at once.
    hold : {"difference", "ratio"}, default="difference"
        What a blinded review keeps of ``hazard_ratios``, as in ``ProportionalHazards``.

    Attributes
    ----------
    planner_ : RMSTPowerPlanner or pipeline
        The fitted clone of ``planner``.

    References
    ----------
    Dunnett (1955). Journal of the American Statistical Association 50, 1096-1121. This is the
    source of the single-step test.

    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    The extension of that paper's formula to several arms is this package's own.

    Examples
    --------
    >>> from rmst_aug import MultiArmPlanner, RMSTPowerPlanner, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> planner = RMSTPowerPlanner(1825, alternative="greater", alpha=0.025)
    >>> design = MultiArmPlanner(planner, [150, 150])
    >>> design.fit(earlier[["nodes", "differ", "extent"]], y).sample_size(step=3)
    690
    """

    def __init__(
        self,
        planner: Any,
        effects: Any = None,
        *,
        hazard_ratios: Any = None,
        allocation: Any = None,
        goal: str = "each",
        hold: str = "difference",
    ) -> None:
        self.planner = planner
        self.effects = effects
        self.hazard_ratios = hazard_ratios
        self.allocation = allocation
        self.goal = goal
        self.hold = hold

    def fit_curves(
        self, control: Any, treated: Any = None, *, variance_reduction: float | str = 0.0
    ) -> Self:
        """Plan from the control's curve, as ``RMSTPowerPlanner.fit_curves`` does.

        ``variance_reduction`` must be a number.
        """
        if isinstance(variance_reduction, str) and variance_reduction == "strata":
            raise ValueError(
                'A MultiArmPlanner cannot use variance_reduction="strata", because each comparison '
                "would have its own reduction. Give a number, such as the smallest "
                "variance_reduction_ of the two-arm plans, and the control curve alone."
            )
        return super().fit_curves(control, treated, variance_reduction=variance_reduction)

    def summary(self, n: int | None = None, *, step: int = 1) -> pd.Series:
        """Return the figures for the protocol of a trial of ``n``, or of ``sample_size(step)``.

        Returns
        -------
        summary : Series
            ``n_total``, ``arm_sizes``, the goal's ``power``, ``power_each`` (a tuple),
            ``power_any``, ``power_all``, ``critical_value`` and ``expected_events``.
        """
        n = self._size(n, step)
        model = self._result.model.at(n)
        mean = model.mean(n)
        figures = {
            "n_total": n,
            "arm_sizes": model.arm_sizes(n),
            "power": float(model.goal_power(self.goal, mean)),
            "power_each": tuple(model.rejections(mean)[:, 0].tolist()),
            "power_any": float(model.goal_power("any", mean)),
            "power_all": float(model.goal_power("all", mean)),
            "critical_value": model.efficacy.item(),
            "expected_events": model.expected_events(n),
        }
        return pd.Series(figures, dtype=object)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return multi_arm_plan_report(self, result_of(self), context)

    def _used_params(self) -> dict[str, Any]:
        """Return the fitted clone as ``planner``, with the dropout hazards of all the arms."""
        fitted = self.planner_
        if self._result.settings.calendar is not None:  # ``_fresh`` kept only two arms' hazards
            fitted = deepcopy(fitted)
            steps_of(fitted)[-1].censoring = steps_of(self.planner)[-1].censoring
        return {"planner": fitted}

    def _fresh(self) -> Any:
        """Return an unfitted clone of ``planner`` that is a valid two-arm plan with no effect.

        The clone only supplies the control's curve and the covariates' gain. It keeps the dropout
        hazards of the first two arms. Parameters that suit only two arms raise an error.
        """
        fresh = super()._fresh()
        inner = set_everywhere(steps_of(fresh)[-1], effect=None)
        if inner.treated_fraction != 0.5:
            raise ValueError(
                "treated_fraction is for two arms. Leave it out of the planner, and give "
                "MultiArmPlanner allocation=, the control first, such as [2, 1, 1]."
            )
        if getattr(inner.effect_shape, "hazard_ratio", None) is not None:
            raise ValueError(
                "One hazard_ratio cannot state several effects. Leave it out of the planner, and "
                "give MultiArmPlanner hazard_ratios=, one for each treated arm."
            )
        if isinstance(inner.censoring, FollowUp) and np.ndim(inner.censoring.dropout):
            two_arms = replace(inner.censoring, dropout=inner.censoring.dropout[:2])
            set_everywhere(inner, censoring=two_arms)
        return fresh

    def _extended(self, design: FittedDesign) -> FittedDesign:
        """Return the wrapped planner's ``design`` with all the arms and their effects.

        It raises if the design already has an effect, which means that ``fit_curves`` was given a
        treated curve.
        """
        if design.model.effects is not None:
            raise ValueError(
                "effects states every treated arm, so give fit_curves the control curve alone. "
                "The planner's effect_shape derives the others."
            )
        return design.stated(multi_arm_settings(self, design.settings))


def multi_arm_settings(planner: MultiArmPlanner, settings: PlannerSettings) -> PlannerSettings:
    """Return the two-arm ``settings`` with the checked arms, effects and goal of ``planner``."""
    by_ratio = planner.hazard_ratios is not None
    if by_ratio == (planner.effects is not None):
        raise ValueError("Give either effects= or hazard_ratios=, one for each treated arm.")
    name, lower_limit = ("hazard_ratios", 0) if by_ratio else ("effects", -np.inf)
    values = tuple(check_per_arm(name, getattr(planner, name), lower_limit, first=1).tolist())
    check_count(f"The number of {name}", len(values), 1, MOST_ARMS - 1)
    holds_ratio = check_option("hold", planner.hold, ("difference", "ratio")) == "ratio"
    if holds_ratio and not by_ratio:
        raise ValueError('hold="ratio" needs ratios to hold. Give hazard_ratios=, not effects.')
    # The calendar is read again, because ``settings`` may have only two arms' dropout hazards.
    calendar = calendar_of(steps_of(planner.planner)[-1].censoring)
    return replace(
        settings,
        allocation=tuple(check_allocation(planner.allocation, len(values) + 1).tolist()),
        effects=None if by_ratio else values,
        hazard_ratios=values if by_ratio else None,
        delay=(settings.delay or 0.0) if by_ratio else settings.delay,
        holds_ratio=holds_ratio,
        goal=check_option("goal", planner.goal, ("each", "any", "all")),
        calendar=calendar,
        censoring=read_censoring(calendar, settings.tau) if calendar else settings.censoring,
    )
