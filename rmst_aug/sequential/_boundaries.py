"""One look at one trial, or at a batch: the boundaries, the decision, and the final inference."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rmst_aug._core import Array, Values, boundaries
from rmst_aug._core.null_distribution import NullDistribution
from rmst_aug.planning._stopping_rules import StoppingRules

# "not shown" is a final look with no crossing. Arrays hold a decision as its position here.
DECISIONS = ("continue", "efficacy", "harm", "futility", "not shown")
CONTINUE, EFFICACY, HARM, FUTILITY, NOT_SHOWN = range(5)


@dataclass(frozen=True)
class LookStatistics:
    """The estimated RMST difference at each look so far, from the latest data.

    Looks lie along the last axis. An axis before it counts simulated trials.
    """

    estimate: Array
    std_error: Array
    df: Array  # the degrees of freedom of the small-sample test; NaN for the normal test
    skewness: Array  # of the estimate, which the small-sample test corrects for
    correlation: Array  # of the looks' statistics, with the shape (..., looks, looks)

    def take(self, trials: Any) -> "LookStatistics":
        """Return the statistics of the ``trials`` that an index or a mask selects from a batch."""
        return LookStatistics(*(getattr(self, field.name)[trials] for field in fields(self)))

    @property
    def null_distribution(self) -> NullDistribution:
        """Return the distribution of (estimate − null) / SE at each look, under the null."""
        # A t distribution with 1e9 degrees of freedom stands for the normal one.
        df = None if np.isnan(self.df).all() else np.nan_to_num(self.df, nan=1e9)
        return NullDistribution.skewed(self.skewness, df)

    def difference_at(self, rules: StoppingRules, z: float) -> float:
        """Return the difference that would give one trial the statistic ``z`` at its latest look.

        This inverts ``z``. For the normal test it is null + direction × z × SE.
        """
        score = np.full(self.std_error.shape, rules.direction * z)
        return float(
            rules.hypothesis.null + (self.std_error * self.null_distribution.at_score(score))[-1]
        )

    def z(self, rules: StoppingRules) -> Values:
        """Return the statistic of the latest look, which is positive towards efficacy."""
        return self.z_at_each_look(rules)[..., -1]

    def z_at_each_look(self, rules: StoppingRules) -> Array:
        """Return each look's z statistic, with the shape (..., looks).

        It is (estimate − null) / SE, with the sign that makes efficacy positive. The small-sample
        test converts that ratio to the standard normal quantile with the same tail probability, so
        that normal boundaries apply.
        """
        statistic = (self.estimate - rules.hypothesis.null) / self.std_error
        return rules.direction * self.null_distribution.score(statistic)

    def at_looks(self, looks: Array) -> "LookStatistics":
        """Return one trial's statistics at the given ``looks`` only, counted from 0."""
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
    time: Array  # the spending time, from 0 to 1
    spent: Array  # the cumulative one-sided alpha

    @classmethod
    def none(cls, *trials: int) -> "LookBoundaries":
        """Return the boundaries before any look: for one trial, or for a batch of ``trials``."""
        return cls(*[np.empty((*trials, 0))] * 4)

    def take(self, index: Any) -> "LookBoundaries":
        """Return the boundaries with ``index`` applied to each array, to select trials or looks."""
        return LookBoundaries(*(getattr(self, field.name)[index] for field in fields(self)))

    def then(
        self, efficacy: Values, futility: Values, time: Values, spent: Values
    ) -> "LookBoundaries":
        """Return these boundaries with one more look. A single number serves for every trial."""
        shape = (*self.efficacy.shape[:-1], 1)

        def appended(earlier: Array, latest: Values) -> Array:
            column = np.broadcast_to(np.expand_dims(latest, -1), shape)
            return np.concatenate([earlier, column], axis=-1)

        return LookBoundaries(
            appended(self.efficacy, efficacy),
            appended(self.futility, futility),
            appended(self.time, time),
            appended(self.spent, spent),
        )


@dataclass(frozen=True)
class LookSettings:
    """What determines a look's boundaries, apart from the statistics and the earlier looks."""

    kind: int  # the planned look, from 0, that says which boundaries an interim look has
    final: bool  # whether the look spends all the remaining alpha
    time: Values  # the spending time, from 0 to 1
    effects: Array  # the differences assumed for beta spending, at each look so far
    extra: bool = False  # whether the look was not in the plan

    def take(self, trials: Any) -> "LookSettings":
        """Return the settings of the ``trials`` that an index or a mask selects from a batch."""
        return replace(self, time=self.time[trials], effects=self.effects[trials])


def take_look(
    rules: StoppingRules,
    statistics: LookStatistics,
    earlier: LookBoundaries,
    look: LookSettings,
    coarse: bool = False,
) -> tuple[LookBoundaries, Values]:
    """Return the boundaries with this look's added, and the decision's position in ``DECISIONS``.

    The efficacy boundary b_k follows the alpha spending method of Lan and DeMets (1983). Under the
    null hypothesis it solves::

        P(Z_1 < b_1, ..., Z_(k-1) < b_(k-1), Z_k >= b_k) = alpha(t_k) - alpha spent before

    The Z are standard normal with ``statistics.correlation``, and alpha(t) is the one-sided
    spending function. The spending time t_k never falls, and is 1 at the final look. A two-sided
    test has ``|Z_j| < b_j`` at the earlier looks. Futility is not binding, so it does not enter
    this equation.

    The futility boundary is the design's z value, or comes from beta spending. It never exceeds
    b_k, and equals b_k at the final look. It is NaN if the look has none.

    Arrays have the shape (looks,) for one trial, or (trials, looks). ``statistics`` includes this
    look, and ``earlier`` does not. ``coarse`` integrates faster and less exactly, for simulations.
    """
    sides, final = rules.hypothesis.sides, look.final
    time = np.where(final, 1.0, np.maximum(look.time, earlier.time.max(axis=-1, initial=0.0)))
    spent_before = earlier.spent.max(axis=-1, initial=0.0)
    may_spend_alpha = final | rules.has_efficacy(look.kind)
    spent = np.maximum(np.where(may_spend_alpha, rules.efficacy.by(time), 0.0), spent_before)

    upper = earlier.efficacy
    lower = boundaries.lower_limits(upper, sides)
    efficacy = boundaries.next_bound(
        lower, upper, statistics.correlation, spent - spent_before, coarse
    )
    futility = np.minimum(rules.stated_futility(look.kind, look.extra), efficacy)
    if final and rules.has_any_futility:
        futility = efficacy
    elif rules.spends_beta(look.kind):
        futility = np.minimum(
            _beta_spending_bound(rules, statistics, earlier, look.effects, time, coarse), efficacy
        )
    decision = decide(statistics.z(rules), efficacy, futility, final, sides)
    return earlier.then(efficacy, futility, time, spent), decision


def _beta_spending_bound(
    rules: StoppingRules,
    statistics: LookStatistics,
    earlier: LookBoundaries,
    effects: Array,
    time: Values,
    coarse: bool,
) -> Values:
    """Return the futility boundary f that spends this look's part of the type II error.

    f solves P(no boundary was crossed earlier, and Z_k < f) = β(t) − β(t′). Here β is the spending
    function, t is ``time``, and t′ is the spending time of the last look with a futility boundary.
    Each Z_j has the mean (effect_j − null) / SE_j, signed towards efficacy, with the assumed
    differences in ``effects``. See Jennison and Turnbull (2000).
    """
    assert rules.futility is not None
    drift = rules.direction * (effects - rules.hypothesis.null) / statistics.std_error
    time_before = np.max(earlier.time, axis=-1, where=~np.isnan(earlier.futility), initial=0.0)
    beta = rules.futility.by(time) - rules.futility.by(time_before)
    upper = earlier.efficacy
    lower = boundaries.lower_limits(upper, rules.hypothesis.sides, earlier.futility)
    return boundaries.next_futility(lower, upper, drift, statistics.correlation, beta, coarse)


def decide(z: Values, efficacy: Values, futility: Values, final: Values, sides: int) -> Array:
    """Return the position in ``DECISIONS`` of what the boundaries advise for each ``z``.

    The first that applies wins: efficacy if z ≥ ``efficacy``; harm if the test has two ``sides``
    and z ≤ −``efficacy``; "not shown" at a final look; futility if z < ``futility``; else continue.
    """
    conditions = [z >= efficacy, (z <= -efficacy) & (sides == 2), final, z < futility]
    return np.select(conditions, [EFFICACY, HARM, NOT_SHOWN, FUTILITY], CONTINUE)


def after_stopping(
    rules: StoppingRules, statistics: LookStatistics, bounds: LookBoundaries, coarse: bool = False
) -> Array:
    """Return the median-unbiased estimate, its lower and upper limits, and the p-value.

    The result has the shape (4,) for one trial, or (4, trials). It uses the stage-wise ordering of
    Tsiatis, Rosner and Mehta (1984). If the true difference is θ, then::

        p(θ) = P(an earlier look crosses for efficacy,
                 or the trial reaches this look with an estimate at least as favourable)

    The p-value is p(null), or 2 min(p, 1 − p) for a two-sided test. The estimate solves p(θ) = 1/2,
    and the limits solve p(θ) = α and 1 − α, where α is the one-sided level. Futility boundaries are
    ignored. ``coarse`` is faster and less exact, for simulations.

    With a growing horizon the looks estimate different effects, so all but the p-value are NaN.
    """
    test, sign, null_distribution = rules.hypothesis, rules.direction, statistics.null_distribution
    # Each earlier boundary as a difference, and then the difference observed.
    efficacy_difference, harm_difference = (
        test.null + statistics.std_error * null_distribution.at_score(side * bounds.efficacy)
        for side in (sign, -sign)
    )
    efficacy_difference[..., -1] = statistics.estimate[..., -1]

    def p_value(towards_efficacy: Values) -> Values:
        """Return the one-sided p(θ), for a difference θ that is signed towards efficacy."""
        effect = np.expand_dims(sign * towards_efficacy, -1)
        upper = sign * null_distribution.score(
            (efficacy_difference - effect) / statistics.std_error
        )
        lower = np.full(upper.shape, -np.inf)
        if test.sides == 2:
            lower = sign * null_distribution.score(
                (harm_difference - effect) / statistics.std_error
            )
        return boundaries.stagewise_p(lower, upper, statistics.correlation, coarse)

    estimate, std_error = statistics.estimate[..., -1], statistics.std_error[..., -1]
    p = p_value(np.full_like(estimate, sign * test.null))
    if test.sides == 2:
        p = 2 * np.minimum(p, 1 - p)
    if rules.growing:
        missing = np.full(np.shape(p), np.nan)
        return np.array([missing, missing, missing, p])
    alpha = test.alpha / test.sides
    tolerance = 0.05 if coarse else 1e-7  # on the scale of z
    if statistics.estimate.shape[-1] == 1:  # nothing came before, so nothing is to be corrected
        half_widths = [
            std_error
            * null_distribution.at_score(
                side * np.full(efficacy_difference.shape, test.critical_value)
            )[..., 0]
            for side in (1, -1)
        ]
        return np.array([estimate, estimate - half_widths[0], estimate - half_widths[1], p])
    median, *ends = sign * boundaries.stagewise_limits(
        p_value, sign * estimate, std_error, alpha, tolerance
    )
    return np.array([median, np.minimum(*ends), np.maximum(*ends), p])
