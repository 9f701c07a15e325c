"""One look at one trial, or at a batch: the boundaries, the decision, and the final inference."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rmst_aug._looks.rules import Rules
from rmst_aug._looks.schedule import Schedule
from rmst_aug.core import Array, Values, boundaries
from rmst_aug.core.contrasts import correlation_of
from rmst_aug.core.reference import Reference

DECISIONS = ("continue", "efficacy", "harm", "futility", "not shown")
CONTINUE, EFFICACY, HARM, FUTILITY, NOT_SHOWN = range(5)


@dataclass(frozen=True)
class Evidence:
    """The difference at each look so far, along the last axis, from the latest data."""

    estimate: Array
    error: Array
    df: Array  # NaN for the normal test
    skewness: Array
    correlation: Array

    def take(self, trials: Any) -> "Evidence":
        return Evidence(*(getattr(self, field.name)[trials] for field in fields(self)))

    @property
    def reference(self) -> Reference:
        df = None if np.isnan(self.df).all() else np.nan_to_num(self.df, nan=1e9)
        return Reference.skewed(self.skewness, df)

    def z(self, rules: Rules) -> Values:
        """The latest statistic, positive towards efficacy."""
        statistic = (self.estimate - rules.hypothesis.null) / self.error
        return rules.direction * self.reference.score(statistic)[..., -1]


@dataclass(frozen=True)
class Bounds:
    """The boundaries as they were used at each look so far, along the last axis."""

    efficacy: Array
    futility: Array  # NaN where there was none
    time: Array  # of spending
    spent: Array  # so far, on one side

    @classmethod
    def none(cls, *trials: int) -> "Bounds":
        return cls(*[np.empty((*trials, 0))] * 4)

    def take(self, index: Any) -> "Bounds":
        return Bounds(*(getattr(self, field.name)[index] for field in fields(self)))

    def then(self, *latest: Values) -> "Bounds":
        shape = (*self.efficacy.shape[:-1], 1)
        pairs = zip((getattr(self, field.name) for field in fields(self)), latest, strict=True)
        return Bounds(
            *(
                np.concatenate([a, np.broadcast_to(np.expand_dims(b, -1), shape)], -1)
                for a, b in pairs
            )
        )


def take_look(
    schedule: Schedule, evidence: Evidence, earlier: Bounds, final: Values, coarse: bool = False
) -> tuple[Bounds, Values]:
    """The boundaries with this look's added, and the decision."""
    rules, k = schedule.rules, earlier.efficacy.shape[-1]
    sides = rules.hypothesis.sides
    share = evidence.error[..., -1] ** -2.0 / schedule.information[-1]
    final = np.logical_or(final, k + 1 == rules.n_looks) | ((share >= 1) & (not rules.growing))
    time_before, spent_before = (v.max(axis=-1, initial=0.0) for v in (earlier.time, earlier.spent))
    time = share if rules.spending_times is None else rules.spending_times[k]
    time = np.where(final, 1.0, np.maximum(time, time_before))
    spent = np.maximum(rules.efficacy.by(time), spent_before)

    high, correlation = earlier.efficacy, evidence.correlation
    low = boundaries.lower_limits(high, sides)
    efficacy = boundaries.next_bound(low, high, correlation, spent - spent_before, coarse)
    futility: Values = np.full(np.shape(efficacy), np.nan)
    if rules.futility is not None:
        futility = efficacy
        if not np.all(final):
            drift = (
                rules.direction
                * (schedule.effects[: k + 1] - rules.hypothesis.null)
                / evidence.error
            )
            spend = rules.futility.by(time) - rules.futility.by(time_before)
            low = boundaries.lower_limits(high, sides, earlier.futility)
            found = boundaries.next_futility(low, high, drift, correlation, spend, coarse)
            futility = np.where(final, efficacy, np.minimum(found, efficacy))
    z = evidence.z(rules)
    outcomes = [z >= efficacy, (z <= -efficacy) & (sides == 2), final, z < futility]
    decision = np.select(outcomes, [EFFICACY, HARM, NOT_SHOWN, FUTILITY], CONTINUE)
    return earlier.then(efficacy, futility, time, spent), decision


def after_stopping(rules: Rules, evidence: Evidence, bounds: Bounds, coarse: bool = False) -> Array:
    """The median-unbiased estimate, its interval's ends and the p-value, by stage-wise ordering.

    With a growing horizon no one effect underlies the looks, so only the p-value is a number.
    """
    test, sign, reference = rules.hypothesis, rules.direction, evidence.reference
    # Each earlier boundary as a difference, and then the difference observed.
    high, low = (
        test.null + evidence.error * reference.at_score(s * bounds.efficacy) for s in (sign, -sign)
    )
    high[..., -1] = evidence.estimate[..., -1]

    def p_value(towards_efficacy: Values) -> Values:
        effect = np.expand_dims(sign * towards_efficacy, -1)
        upper = sign * reference.score((high - effect) / evidence.error)
        lower = np.full(upper.shape, -np.inf)
        if test.sides == 2:
            lower = sign * reference.score((low - effect) / evidence.error)
        return boundaries.stagewise_p(lower, upper, evidence.correlation, coarse)

    estimate, error = evidence.estimate[..., -1], evidence.error[..., -1]
    p = p_value(sign * test.null + 0 * estimate)
    if test.sides == 2:
        p = 2 * np.minimum(p, 1 - p)
    if rules.growing:
        return np.array([p * np.nan] * 3 + [p])
    alpha, near = test.alpha / test.sides, 0.05 if coarse else 1e-7
    if evidence.estimate.shape[-1] == 1:  # nothing came before, so nothing is to be corrected
        reach = [
            error * reference.at_score(s * np.full(high.shape, test.critical_value))[..., 0]
            for s in (1, -1)
        ]
        return np.array([estimate, estimate - reach[0], estimate - reach[1], p])
    median, *ends = sign * boundaries.stagewise_limits(p_value, sign * estimate, error, alpha, near)
    return np.array([median, np.minimum(*ends), np.maximum(*ends), p])


def conditional_power(schedule: Schedule, evidence: Evidence, bounds: Bounds) -> float:
    """One trial's chance of efficacy at a later look, given today's z and the planned effect.

    Later looks have their planned information and correlations. Those that today's
    information has overtaken are left out, and futility is not obeyed.
    """
    rules, now = schedule.rules, len(evidence.estimate)
    information, times = evidence.error**-2.0, schedule.timing.spending_times
    later = [
        k for k in range(now, rules.n_looks) if times[k] > bounds.time[-1] or k + 1 == rules.n_looks
    ]
    planned = schedule.correlation
    across = planned[:now, later] * np.sqrt(information / schedule.information[:now])[:, None]
    across = np.minimum(across, 0.9999)
    joint = np.block([[evidence.correlation, across], [across.T, planned[np.ix_(later, later)]]])
    size, direction = np.linalg.eigh(joint)
    joint = correlation_of(direction * np.maximum(size, 1e-8) @ direction.T)

    spent = np.maximum.accumulate(np.append(bounds.spent, rules.efficacy.by(times[later])))
    sides = rules.hypothesis.sides
    efficacy = boundaries.efficacy_bounds(joint, spent, sides, bounds.efficacy)[now:]
    today = (
        rules.direction * (schedule.effects[now - 1] - rules.hypothesis.null) / evidence.error[-1]
    )
    link = joint[now - 1, now:]
    mean = schedule.drift[later] + link * (evidence.z(rules) - today)
    left = joint[now:, now:] - np.outer(link, link)
    low = boundaries.lower_limits(efficacy, sides)
    low, high = ((limit - mean) / np.sqrt(np.diag(left)) for limit in (low, efficacy))
    return min(float(boundaries.exits_above(low, high, high, correlation_of(left)).sum()), 1.0)
