"""The distribution to which a Wald statistic is referred."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, softmax, stdtr, stdtrit

from rmst_aug._core import Array, Values
from rmst_aug._core.roots import root_between


@dataclass(frozen=True)
class NullDistribution:
    """T* = T + aT² + a²T³/3 + b is Student's t, or normal if ``df`` is None.

    For an estimate with skewness γ, Hall (1992) has a = γ/3 and b = γ/6. T* rises with T.
    """

    df: Values = None
    bend: Values = 0.0  # a
    shift: Values = 0.0  # b

    @classmethod
    def skewed(cls, skewness: Values, df: Values = None) -> "NullDistribution":
        return cls(df, skewness / 3, skewness / 6)

    def mirrored(self) -> "NullDistribution":
        """That of −T."""
        return NullDistribution(self.df, -self.bend, -self.shift)

    def above(self, statistic: Values) -> Values:
        """The probability that T is above ``statistic``."""
        value = self._symmetric(statistic)
        return ndtr(-value) if self.df is None else stdtr(self.df, -value)

    def below(self, statistic: Values) -> Values:
        return self.mirrored().above(-statistic)

    def score(self, statistic: Values) -> Values:
        """The standard normal value that is as extreme as ``statistic``."""
        if self is NORMAL:
            return statistic
        value = self._symmetric(statistic)
        if self.df is None:
            return value
        tail = np.maximum(stdtr(self.df, -np.abs(value)), 1e-300)
        return -np.sign(value) * ndtri(tail)

    def at_score(self, score: Values) -> Values:
        """The inverse of ``score``."""
        if self is NORMAL:
            return score
        value = score
        if self.df is not None:
            value = -np.sign(score) * stdtrit(self.df, np.maximum(ndtr(-np.abs(score)), 1e-300))
        moved = value - self.shift
        root = np.cbrt(1 + 3 * self.bend * moved)
        return 3 * moved / (root * root + root + 1)

    def _symmetric(self, statistic: Values) -> Values:
        bent = self.bend * statistic
        return statistic * (1 + bent + bent * bent / 3) + self.shift


NORMAL = NullDistribution()


def skewness(moments: Values, weights: Values, sizes: Values, null: Values = 0.0) -> Values:
    """γ = Σ w³k₃/n² / (Σ w²k₂/n)^(3/2) of a contrast with ``weights`` w, arms on the last axis.

    ``moments`` are the means k₂, k₃, k₄ of a subject's influence, pooled over the arms: an
    arm's own would move with the estimate. If the null hypothesis puts the contrast at
    ``null``, the arms differ by design. Each is then moved to its null mean by exponential
    tilting, which adds k₃/k₂ to k₂ and (k₄ − 3k₂²)/k₂ to k₃ for each unit of the move.
    """
    k2, k3, k4 = (np.asarray(moment)[..., None] + 0.0 for moment in moments)
    k2 = k2 + 1e-100
    variance = weights * weights / sizes
    if null:
        move = null * weights / sizes / variance.sum(axis=-1, keepdims=True)
        # No arm is taken to keep under a tenth of the pooled variance.
        move = move / np.maximum(np.max(-move * k3 / k2**2, axis=-1, keepdims=True) / 0.9, 1.0)
        k2, k3 = k2 + move * k3 / k2, k3 + move * (k4 / k2 - 3 * k2)
    return (variance * weights / sizes * k3).sum(axis=-1) / (variance * k2).sum(axis=-1) ** 1.5


def at_margin(influence: Array, weights: Array, sizes: Array, null: float) -> NullDistribution:
    """That of one contrast, if the arms that it subtracts stay and the others move to ``null``.

    ``influence`` is a sample from the former, which exponential tilting moves. A large margin
    changes an arm's spread and skewness by more than the linear terms in ``skewness`` allow.
    """
    spread = influence.std()
    values = (influence - influence.mean()) / spread
    target = np.clip(null / weights[weights > 0].sum() / spread, *0.9 * np.sort(values)[[0, -1]])
    slope = root_between(lambda slope: softmax(slope * values) @ values - target, -20.0, 20.0, 1e-4)
    probabilities = softmax(slope * values)
    moved = values - probabilities @ values
    k2, k3 = (np.where(weights > 0, probabilities @ moved**k, np.mean(values**k)) for k in (2, 3))
    parts = weights**2 * k2 / sizes
    gamma = np.sum(weights**3 * k3 / sizes**2) / parts.sum() ** 1.5
    return NullDistribution.skewed(gamma, parts.sum() ** 2 / np.sum(parts**2 / (sizes - 1)))
