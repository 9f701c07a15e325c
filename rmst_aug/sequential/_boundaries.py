"""One look at one trial, or at a batch: the boundaries, the decision, and the final inference."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rmst_aug._core import Array, Values, boundaries
from rmst_aug._core.null_distribution import NullDistribution
from rmst_aug.planning._stopping_rules import StoppingRules

DECISIONS = ("continue", "efficacy", "harm", "futility", "not shown")
CONTINUE, EFFICACY, HARM, FUTILITY, NOT_SHOWN = range(5)


@dataclass(frozen=True)
class LookStatistics:
    """The difference at each look so far, along the last axis, from the latest data."""

    estimate: Array
    std_error: Array
    df: Array  # NaN for the normal test
    skewness: Array
    correlation: Array

    def take(self, trials: Any) -> "LookStatistics":
        return LookStatistics(*(getattr(self, field.name)[trials] for field in fields(self)))

    @property
    def null_distribution(self) -> NullDistribution:
        df = None if np.isnan(self.df).all() else np.nan_to_num(self.df, nan=1e9)
        return NullDistribution.skewed(self.skewness, df)

    def difference_at(self, rules: StoppingRules, z: float) -> float:
        """The difference that would give one trial that statistic at its latest look."""
        score = np.full(self.std_error.shape, rules.direction * z)
        return float(
            rules.hypothesis.null + (self.std_error * self.null_distribution.at_score(score))[-1]
        )

    def z(self, rules: StoppingRules) -> Values:
        """The latest statistic, positive towards efficacy."""
        return self.z_at_each_look(rules)[..., -1]

    def z_at_each_look(self, rules: StoppingRules) -> Array:
        statistic = (self.estimate - rules.hypothesis.null) / self.std_error
        return rules.direction * self.null_distribution.score(statistic)

    def at_looks(self, looks: Array) -> "LookStatistics":
        """Return one trial's evidence at those looks alone."""
        parts = (self.estimate, self.std_error, self.df, self.skewness)
        estimate, std_error, df, skewness = (part[looks] for part in parts)
        return LookStatistics(
            estimate, std_error, df, skewness, self.correlation[np.ix_(looks, looks)]
        )


@dataclass(frozen=True)
class LookBoundaries:
    """The boundaries as they were used at each look so far, along the last axis."""

    efficacy: Array
    futility: Array  # NaN where there was none
    time: Array  # of spending
    spent: Array  # so far, on one side

    @classmethod
    def none(cls, *trials: int) -> "LookBoundaries":
        return cls(*[np.empty((*trials, 0))] * 4)

    def take(self, index: Any) -> "LookBoundaries":
        return LookBoundaries(*(getattr(self, field.name)[index] for field in fields(self)))

    def then(self, *latest: Values) -> "LookBoundaries":
        shape = (*self.efficacy.shape[:-1], 1)
        pairs = zip((getattr(self, field.name) for field in fields(self)), latest, strict=True)
        return LookBoundaries(
            *(
                np.concatenate([a, np.broadcast_to(np.expand_dims(b, -1), shape)], -1)
                for a, b in pairs
            )
        )


@dataclass(frozen=True)
class LookSettings:
    """What settles a look's boundaries, besides the evidence."""

    kind: int  # the planned look whose kinds of boundary it has, unless it is final
    final: bool
    time: Values  # of spending
    effects: Array  # under which beta is spent, at each look so far
    extra: bool = False

    def take(self, trials: Any) -> "LookSettings":
        return replace(self, time=self.time[trials], effects=self.effects[trials])


def take_look(
    rules: StoppingRules,
    evidence: LookStatistics,
    earlier: LookBoundaries,
    look: LookSettings,
    coarse: bool = False,
) -> tuple[LookBoundaries, Values]:
    """The boundaries with this look's added, and the decision."""
    sides, final = rules.hypothesis.sides, look.final
    time = np.where(final, 1.0, np.maximum(look.time, earlier.time.max(axis=-1, initial=0.0)))
    spent_before = earlier.spent.max(axis=-1, initial=0.0)
    spent = np.maximum(
        rules.efficacy.by(time) * (final | rules.has_efficacy(look.kind)), spent_before
    )

    high, correlation = earlier.efficacy, evidence.correlation
    low = boundaries.lower_limits(high, sides)
    efficacy = boundaries.next_bound(low, high, correlation, spent - spent_before, coarse)
    futility = np.minimum(rules.stated_futility(look.kind, look.extra), efficacy)
    if final and rules.has_any_futility:
        futility = efficacy
    elif rules.futility is not None and rules.spends_beta(look.kind):
        drift = rules.direction * (look.effects - rules.hypothesis.null) / evidence.std_error
        time_before = np.max(earlier.time * ~np.isnan(earlier.futility), axis=-1, initial=0.0)
        spend = rules.futility.by(time) - rules.futility.by(time_before)
        low = boundaries.lower_limits(high, sides, earlier.futility)
        found = boundaries.next_futility(low, high, drift, correlation, spend, coarse)
        futility = np.minimum(found, efficacy)
    decision = decide(evidence.z(rules), efficacy, futility, final, sides)
    return earlier.then(efficacy, futility, time, spent), decision


def decide(z: Values, efficacy: Values, futility: Values, final: Values, sides: int) -> Array:
    outcomes = [z >= efficacy, (z <= -efficacy) & (sides == 2), final, z < futility]
    return np.select(outcomes, [EFFICACY, HARM, NOT_SHOWN, FUTILITY], CONTINUE)


def after_stopping(
    rules: StoppingRules, evidence: LookStatistics, bounds: LookBoundaries, coarse: bool = False
) -> Array:
    """The median-unbiased estimate, its interval's ends and the p-value, by stage-wise ordering.

    With a growing horizon no one effect underlies the looks, so only the p-value is a number.
    """
    test, sign, null_distribution = rules.hypothesis, rules.direction, evidence.null_distribution
    # Each earlier boundary as a difference, and then the difference observed.
    high, low = (
        test.null + evidence.std_error * null_distribution.at_score(s * bounds.efficacy)
        for s in (sign, -sign)
    )
    high[..., -1] = evidence.estimate[..., -1]

    def p_value(towards_efficacy: Values) -> Values:
        effect = np.expand_dims(sign * towards_efficacy, -1)
        upper = sign * null_distribution.score((high - effect) / evidence.std_error)
        lower = np.full(upper.shape, -np.inf)
        if test.sides == 2:
            lower = sign * null_distribution.score((low - effect) / evidence.std_error)
        return boundaries.stagewise_p(lower, upper, evidence.correlation, coarse)

    estimate, std_error = evidence.estimate[..., -1], evidence.std_error[..., -1]
    p = p_value(sign * test.null + 0 * estimate)
    if test.sides == 2:
        p = 2 * np.minimum(p, 1 - p)
    if rules.growing:
        return np.array([p * np.nan] * 3 + [p])
    alpha, near = test.alpha / test.sides, 0.05 if coarse else 1e-7
    if evidence.estimate.shape[-1] == 1:  # nothing came before, so nothing is to be corrected
        reach = [
            std_error
            * null_distribution.at_score(s * np.full(high.shape, test.critical_value))[..., 0]
            for s in (1, -1)
        ]
        return np.array([estimate, estimate - reach[0], estimate - reach[1], p])
    median, *ends = sign * boundaries.stagewise_limits(
        p_value, sign * estimate, std_error, alpha, near
    )
    return np.array([median, np.minimum(*ends), np.maximum(*ends), p])
