"""The distribution to which a Wald statistic is referred."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, softmax, stdtr, stdtrit

from rmst_aug._core import Array, Values
from rmst_aug._core.roots import root_between

# Up to the first extent of a move, the linear approximation to tilting kept the type I error in
# simulations. From the second extent onwards, only the quadratic approximation is used.
_SMALL_MOVE, _LARGE_MOVE = 0.25, 0.45
_LEAST_VARIANCE = 0.1  # tilting leaves each arm at least this fraction of the pooled variance


@dataclass(frozen=True)
class NullDistribution:
    """The distribution of a Wald statistic T under the null hypothesis, which may be skewed.

    The transformed statistic T* = T + aT² + a²T³/3 + b follows Student's t with ``df`` degrees of
    freedom, or the standard normal if ``df`` is None. T* rises with T. For an estimate with the
    skewness γ, Hall (1992) has a = γ/3 and b = γ/6.
    """

    df: Values = None
    bend: Values = 0.0  # a
    shift: Values = 0.0  # b

    @classmethod
    def skewed(cls, skewness: Values, df: Values = None) -> "NullDistribution":
        """Return the distribution of Hall (1992) for an estimate with that ``skewness``."""
        return cls(df, skewness / 3, skewness / 6)

    def mirrored(self) -> "NullDistribution":
        """Return the distribution of −T."""
        return NullDistribution(self.df, -self.bend, -self.shift)

    def above(self, statistic: Values) -> Values:
        """Return the probability that T is above ``statistic``."""
        value = self._symmetric(statistic)
        return ndtr(-value) if self.df is None else stdtr(self.df, -value)

    def below(self, statistic: Values) -> Values:
        """Return the probability that T is below ``statistic``."""
        return self.mirrored().above(-statistic)

    def score(self, statistic: Values) -> Values:
        """Return the standard normal value that has the same tail probability as ``statistic``."""
        if self is NORMAL:
            return statistic
        value = self._symmetric(statistic)
        if self.df is None:
            return value
        tail = np.maximum(stdtr(self.df, -np.abs(value)), 1e-300)
        return -np.sign(value) * ndtri(tail)

    def at_score(self, score: Values) -> Values:
        """Return the value of T with the same tail probability as the standard normal ``score``.

        This inverts the method ``score``. Hall's cubic has the inverse T = (r − 1)/a, where r³ = 1
        + 3a(T* − b). The form 3(T* − b)/(r² + r + 1) is the same, and also holds at a = 0.
        """
        if self is NORMAL:
            return score
        value = score
        if self.df is not None:
            value = -np.sign(score) * stdtrit(self.df, np.maximum(ndtr(-np.abs(score)), 1e-300))
        moved = value - self.shift
        root = np.cbrt(1 + 3 * self.bend * moved)
        return 3 * moved / (root * root + root + 1)

    def _symmetric(self, statistic: Values) -> Values:
        """Return Hall's T* = T + aT² + a²T³/3 + b, whose distribution is symmetric."""
        bent = self.bend * statistic
        return statistic * (1 + bent + bent * bent / 3) + self.shift


NORMAL = NullDistribution()


def skewness(
    moments: Values, weights: Values, sizes: Values, null: Values = 0.0, linear_tilt: bool = False
) -> Values:
    """Return the skewness γ of a contrast's estimate under the null hypothesis.

    ``weights`` w and ``sizes`` n have the arms on their last axis, and the sums are over the arms:

        γ = Σ w³k₃/n² / (Σ w²k₂/n)^(3/2).

    ``moments`` holds k₂, k₃ and k₄, the means of the powers of a subject's influence. They are
    pooled over the arms, because an arm's own moments are correlated with its estimate.

    With a margin, the contrast is ``null`` under the null hypothesis, so the arms differ. Each arm
    is then moved to its null mean by exponential tilting. A small move uses a linear approximation,
    and a large move a quadratic one. In between, γ changes gradually from one to the other.
    ``linear_tilt`` uses the linear approximation throughout, as versions up to 0.3.0 did. See "The
    small-sample test" in docs/method.md.
    """
    k2, k3, k4 = (np.asarray(moment)[..., None] + 0.0 for moment in moments)
    k2 = k2 + 1e-100
    variance = weights * weights / sizes

    def of_arms(k2: Array, k3: Array) -> Values:
        """Return γ from the second and third moments of each arm."""
        third = (variance * weights / sizes * k3).sum(axis=-1)
        return third / (variance * k2).sum(axis=-1) ** 1.5

    if not null:
        return of_arms(k2, k3)
    move = null * weights / sizes / variance.sum(axis=-1, keepdims=True)
    linear = of_arms(*_tilted_linearly(k2, k3, k4, move))
    if linear_tilt:
        return linear
    # The move is measured in standard deviations, and by the fraction of the variance it removes.
    extent = np.max(np.maximum(np.abs(move) / np.sqrt(k2), -move * k3 / k2**2), axis=-1)
    quadratic_share = np.clip((extent - _SMALL_MOVE) / (_LARGE_MOVE - _SMALL_MOVE), 0.0, 1.0)
    return linear + quadratic_share * (of_arms(*_tilted_quadratically(k2, k3, k4, move)) - linear)


def _tilted_linearly(k2: Array, k3: Array, k4: Array, move: Array) -> tuple[Array, Array]:
    """Return each arm's k₂ and k₃ after its mean has changed by ``move``, to first order.

    Each unit of the move adds k₃/k₂ to k₂, and (k₄ − 3k₂²)/k₂ to k₃. The moves are shortened if
    they would leave an arm with too little variance.
    """
    fraction_removed = np.max(-move * k3 / k2**2, axis=-1, keepdims=True)
    move = move / np.maximum(fraction_removed / (1 - _LEAST_VARIANCE), 1.0)
    return k2 + move * k3 / k2, k3 + move * (k4 / k2 - 3 * k2)


def _tilted_quadratically(k2: Array, k3: Array, k4: Array, move: Array) -> tuple[Array, Array]:
    """Return each arm's k₂ and k₃ after its mean has changed by ``move``, to second order.

    Under tilting, the variance is a function V of the move m, and the third moment is V(m)V′(m).
    So an arm that loses its variance also loses its third moment, which the linear approximation
    misses. Here V is the quadratic that agrees with the first four moments:

        V(m) = k₂ + bm + cm²,    b = k₃/k₂,    c = (k₄/k₂ − 3k₂ − b²)/(2k₂).

    This is exact for normal, Poisson, gamma and binomial outcomes. c is −1 for a binary outcome,
    and cannot be lower. It is limited to 1, the value for an exponential outcome, because a larger
    value comes from a few extreme subjects.
    """
    slope = k3 / k2
    curvature = np.clip((k4 / k2 - 3 * k2 - slope**2) / (2 * k2), -1.0, 1.0)
    variance = np.maximum(k2 + slope * move + curvature * move**2, 0.0)
    # Only the variance gets a lower limit. With a limit on the third moment too, a small arm that
    # has lost its variance would decide the sign of γ, and the test would reject too often.
    return np.maximum(variance, _LEAST_VARIANCE * k2), variance * (slope + 2 * curvature * move)


def at_margin(influence: Array, weights: Array, sizes: Array, null: float) -> NullDistribution:
    """Return the distribution of one contrast's statistic when the true contrast is ``null``.

    ``weights`` and ``sizes`` have the shape (arms,). The arms with negative weights, usually the
    control, stay as observed, and ``influence`` holds their subjects' influences. The arms with
    positive weights get that same sample, reweighted by exp(slope × influence) so that its mean
    moves by the whole margin. The move is at most 90% of the way to the sample's extreme value.

    The two distributions give Hall's skewness and Welch's degrees of freedom. This is the package's
    own check: ``skewness`` moves both arms from their common mean, which is a milder case.
    """
    std_dev = influence.std()
    values = (influence - influence.mean()) / std_dev
    target = np.clip(null / weights[weights > 0].sum() / std_dev, *0.9 * np.sort(values)[[0, -1]])
    slope = root_between(lambda slope: softmax(slope * values) @ values - target, -20.0, 20.0, 1e-4)
    probabilities = softmax(slope * values)
    moved = values - probabilities @ values
    k2, k3 = (np.where(weights > 0, probabilities @ moved**k, np.mean(values**k)) for k in (2, 3))
    arm_variances = weights**2 * k2 / sizes
    gamma = np.sum(weights**3 * k3 / sizes**2) / arm_variances.sum() ** 1.5
    return NullDistribution.skewed(
        gamma, arm_variances.sum() ** 2 / np.sum(arm_variances**2 / (sizes - 1))
    )
