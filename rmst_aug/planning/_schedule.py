"""The looks of a planned trial of a given size: their boundaries, and the chances of stopping."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rmst_aug._core import Array, Values, boundaries
from rmst_aug._core.calendar import Calendar
from rmst_aug._core.contrasts import correlation_of
from rmst_aug._core.looks import LookCovariance
from rmst_aug.planning._model import Model
from rmst_aug.planning._stated_ratio import StatedRatio
from rmst_aug.planning._stopping_rules import Rules

CELLS = 256


def look_covariance(plan: Model, cells: int | None = None) -> tuple[LookCovariance, float]:
    """The plan's covariance across looks, and the ρ that gives the last its one-look variance."""
    calendar, fraction = plan.settings.calendar, plan.settings.treated_fraction
    assert calendar is not None
    arms = [(plan.control, plan.allocation_factor / (fraction * (1 - fraction)))]
    if plan.treated is not None:
        arms = [(plan.control, 1 / (1 - fraction)), (plan.treated, 1 / fraction)]
    covariance = LookCovariance(arms, calendar, plan.kappa, cells)
    return covariance, (plan.sigma2 - plan.variance) / covariance.censoring_survival(
        plan.settings.tau
    )


@dataclass(frozen=True)
class Timing:
    """What depends on n only through the calendar."""

    plan: Model
    calendar: Calendar
    cutoffs: Array
    covariance: Array  # times n
    spending_times: Array
    efficacy: Array


@dataclass(frozen=True)
class Schedule:
    """The looks of a trial of n."""

    rules: Rules
    timing: Timing
    n: float
    effects: Array
    stated_ratio: StatedRatio | None
    needed: Callable[[], float]  # the size that reaches the target

    @cached_property
    def information(self) -> Array:
        return max(self.n - self.timing.plan.subjects_lost, 1e-9) / np.diag(self.timing.covariance)

    @cached_property
    def correlation(self) -> Array:
        return correlation_of(self.timing.covariance)

    @cached_property
    def drift(self) -> Array:
        """Each statistic's mean under the effect. The last look's allows for skewness."""
        rules = self.rules
        plain = rules.direction * (self.effects - rules.hypothesis.null) * np.sqrt(self.information)
        last = self.timing.plan.drift(self.n, self.timing.efficacy[-1])
        return plain + (last - plain[-1]) * np.sqrt(
            np.minimum(self.information / self.information[-1], 1)
        )

    @cached_property
    def futility(self) -> Array:
        rules, timing = self.rules, self.timing
        if rules.futility is None:
            return np.full(rules.n_looks, np.nan)
        at = np.array([rules.has_futility(k) for k in range(rules.n_looks)])
        spent = np.maximum.accumulate(rules.futility.by(timing.spending_times) * at)
        return boundaries.futility_bounds(
            self.correlation, spent, rules.hypothesis.sides, timing.efficacy, self.drift, at
        )

    @cached_property
    def variance_model(self) -> tuple[LookCovariance, float]:
        """The design's covariance and its ρ, quick enough to put on each trial's own entries."""
        return look_covariance(self.timing.plan, CELLS)

    def effect_at(self, tau: Values) -> Values:
        """The design's effect at one of its horizons."""
        return np.interp(tau, self.rules.taus, self.effects)

    @property
    def enrolled(self) -> Array:
        return self.n * self.timing.calendar.entered(self.timing.cutoffs)

    def rejections(self, drift: Array | float) -> Array:
        """The chance of rejecting at each look, in either direction, if futility is obeyed."""
        high, low = self.timing.efficacy - drift, self._lower - drift
        found = boundaries.exits_above(low, high, high, self.correlation)
        if self.rules.hypothesis.sides == 2:
            found += boundaries.exits_above(
                -high, -low, self.timing.efficacy + drift, self.correlation
            )
        return found

    def stops(self, drift: Array | float) -> Array:
        """The chance that the trial ends at each look, for any reason."""
        high, low = self.timing.efficacy - drift, self._lower - drift
        found = boundaries.exits_above(low, high, high, self.correlation)
        if np.isfinite(low).any():
            found += boundaries.exits_above(-high, -low, np.minimum(-low, 40), self.correlation)
        return np.append(found[:-1], max(1 - found[:-1].sum(), 0.0))

    @property
    def power(self) -> float:
        return min(float(self.rejections(self.drift).sum()), 1.0)

    def by_arm(self, chance: str) -> Array:
        """Each look's (control, treated) subjects for whom a ``StepCurve`` chance comes true."""
        timing, fraction = self.timing, self.timing.plan.settings.treated_fraction
        rows = [
            [
                getattr(curve.restricted_to(tau), chance)(
                    lambda t, c=cutoff: timing.calendar.before(t, c)
                )
                for curve in timing.plan.arm_curves
            ]
            for tau, cutoff in zip(self.rules.taus, timing.cutoffs, strict=True)
        ]
        return np.multiply(rows, [self.n * (1 - fraction), self.n * fraction])

    def table(self) -> pd.DataFrame:
        rules, timing, test = self.rules, self.timing, self.rules.hypothesis
        columns = {
            "cutoff": timing.cutoffs,
            "tau": rules.taus,
            "enrolled": self.enrolled,
            "events": self.by_arm("event_probability").sum(axis=1),
            "information": self.information,
            "alpha_spent": test.sides * rules.alpha_by(timing.spending_times),
            "efficacy_z": timing.efficacy,
            "futility_z": self.futility,
            "efficacy_effect": test.null
            + rules.direction * timing.efficacy / np.sqrt(self.information),
            "reject": self.rejections(self.drift),
            "stop": self.stops(self.drift),
            "stop_null": self.stops(0.0),
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, rules.n_looks + 1, name="look"))

    @property
    def _lower(self) -> Array:
        return boundaries.lower_limits(
            self.timing.efficacy, self.rules.hypothesis.sides, self.futility
        )
