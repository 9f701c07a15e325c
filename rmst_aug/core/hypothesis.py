"""A Wald test: its interval, p-value, power, and the size that gives a power."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rmst_aug.core import Values

TEST_RESULTS = ("estimate", "std_error", "lower", "upper", "p_value")


@dataclass(frozen=True)
class Hypothesis:
    alpha: float = 0.05
    alternative: str = "two-sided"
    margin: float = 0.0

    @property
    def _sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    def critical_value(self, df: Values = None) -> Values:
        tail = self.alpha / self._sides
        return -(ndtri(tail) if df is None else stdtrit(df, tail))

    def distance(self, effect: Values) -> Values:
        """How far ``effect`` lies beyond the null hypothesis, towards the alternative."""
        if self.alternative == "two-sided":
            return np.abs(effect)
        return self.margin + (effect if self.alternative == "greater" else -effect)

    def effect_at(self, distance: Values) -> Values:
        """The effect at that distance; the positive one if two-sided."""
        return (distance - self.margin) * (-1 if self.alternative == "less" else 1)

    def interval(self, estimate: Values, error: Values, df: Values = None) -> tuple[Values, Values]:
        reach = self.critical_value(df) * error
        lower = estimate - (np.inf if self.alternative == "less" else reach)
        upper = estimate + (np.inf if self.alternative == "greater" else reach)
        return lower, upper

    def p_value(self, estimate: Values, error: Values, df: Values = None) -> Values:
        statistic = self.distance(estimate) / error
        return self._sides * (ndtr(-statistic) if df is None else stdtr(df, -statistic))

    def test(self, estimate: Values, error: Values, df: Values = None) -> tuple[Values, ...]:
        """The estimate, its standard error, both ends of its interval, and the p-value."""
        lower, upper = self.interval(estimate, error, df)
        return estimate, error, lower, upper, self.p_value(estimate, error, df)

    def power(self, effect: Values, variance: Values, n: Values) -> Values:
        """The power of n subjects when the estimate's variance is ``variance`` / n."""
        return self._power_at(self.distance(effect) * np.sqrt(np.maximum(n, 0) / variance))

    def noncentrality(self, power: float) -> float:
        """The distance, in standard errors, at which the test has that power."""
        one_tail = float(self.critical_value() + ndtri(power))
        if self._sides == 1:
            return one_tail
        return brentq(lambda shift: self._power_at(shift) - power, 0, one_tail + 1, xtol=1e-14)

    def size(self, effect: Values, variance: Values, power: float) -> Values:
        """The n, not yet a whole number, at which the test has that power."""
        return variance * (self.noncentrality(power) / self.distance(effect)) ** 2

    def _power_at(self, shift: Values) -> Values:
        critical = self.critical_value()
        return ndtr(shift - critical) + (self._sides - 1) * ndtr(-shift - critical)
