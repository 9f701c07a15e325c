"""Power and sample size for several treated arms against one control."""

from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._inputs.arms import MOST_ARMS
from rmst_aug._inputs.parameters import check_allocation, check_count, check_option, check_per_arm
from rmst_aug._sklearn.pipelines import set_everywhere, steps_of
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Context
from rmst_aug.planning._design import Design
from rmst_aug.planning._effects import with_effect
from rmst_aug.planning._multi_arm_design import MultiDesign
from rmst_aug.planning._report import multi_arm_plan_report
from rmst_aug.planning._wrapper import WrappingPlanner

__all__ = ["MultiArmPlanner"]


class MultiArmPlanner(WrappingPlanner[MultiDesign]):
    """Size a trial that compares each treated arm with the control by the single-step test.

    Parameters
    ----------
    planner : RMSTPowerPlanner, or a pipeline that ends in one
        It gives the horizon, the test, the target power, the censoring and the effect's
        shape. ``effects`` takes the place of its ``effect``, and ``alpha`` is family-wise.
    effects : sequence of float
        The RMST difference from the control, for each treated arm.
    allocation : sequence of float, default=None
        The arms' relative sizes, the control's first. None makes them equal.
    goal : {"each", "any", "all"}, default="each"
        The target power is for each comparison alone, for at least one, or for all at once.

    Attributes
    ----------
    planner_ : RMSTPowerPlanner or pipeline
        The fitted clone of ``planner``.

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
        self, planner: Any, effects: Any, *, allocation: Any = None, goal: str = "each"
    ) -> None:
        self.planner = planner
        self.effects = effects
        self.allocation = allocation
        self.goal = goal

    def sample_size(self, step: int = 1) -> int:
        """The least multiple of ``step``, over all the arms, that reaches the target power."""
        return int(self.summary(step=step)["n_total"])

    def arm_sizes(self, n: int) -> tuple[int, ...]:
        """Whole numbers of subjects that add to ``n``, the control's first."""
        return result_of(self).arm_sizes(check_count("n", n, 2))

    def summary(self, n: int | None = None, *, step: int = 1) -> pd.Series:
        """What a protocol states about a trial of ``n``; by default, of ``sample_size(step)``.

        Returns
        -------
        summary : Series
            ``n_total``, ``arm_sizes``, the goal's ``power``, ``power_each`` (a tuple),
            ``power_any``, ``power_all``, ``critical_value`` and ``expected_events``.
        """
        found = result_of(self)
        n = found.size(check_count("step", step)) if n is None else check_count("n", n, 2)
        found.warn_about_size(n)
        powers = found.powers(n)
        facts = {
            "n_total": n,
            "arm_sizes": found.arm_sizes(n),
            "power": powers.of(found.goal),
            "power_each": tuple(powers.each.tolist()),
            "power_any": powers.any,
            "power_all": powers.all,
            "critical_value": powers.critical_value,
            "expected_events": found.expected_events(n),
        }
        return pd.Series(facts, dtype=object)

    def __rmst_report__(self, context: Context) -> str:
        return multi_arm_plan_report(self, result_of(self), context)

    def _fresh(self) -> Any:
        fresh = super()._fresh()
        inner = set_everywhere(steps_of(fresh)[-1], effect=None)
        if inner.treated_fraction != 0.5:
            raise ValueError(
                "treated_fraction is for two arms. Leave it out of the planner, and give "
                "MultiArmPlanner allocation=, the control first, such as [2, 1, 1]."
            )
        if getattr(inner.effect_shape, "hazard_ratio", None) is not None:
            raise ValueError(
                "One hazard_ratio cannot state several effects. Use ProportionalHazards() with "
                "none; a two-arm planner's effect_ turns each ratio into a difference."
            )
        return fresh

    def _extend(self, design: Design, warnings: list[str]) -> MultiDesign:
        if design.plan.effect is not None:
            raise ValueError(
                "effects states every treated arm, so give fit_curves the control curve alone. "
                "The planner's effect_shape derives the others."
            )
        effects = check_per_arm("effects", self.effects, first=1)
        check_count("The number of effects", np.size(effects), 1, MOST_ARMS - 1)
        events = design.fit.events if design.fit else None
        plans = tuple(with_effect(design.plan, effect, events) for effect in effects.tolist())
        shares = check_allocation(self.allocation, len(plans) + 1)
        goal = check_option("goal", self.goal, ("each", "any", "all"))
        return MultiDesign(design, plans, shares, goal, tuple(warnings))

    def _power(self, n: float) -> float:
        return self._result.power(n)

    def _warn_if_not_estimable(self, n: int) -> None:
        self._result.warn_if_not_estimable(n)

    def _warn_about(self, n: int) -> None:
        self._result.warn_about_size(n)
