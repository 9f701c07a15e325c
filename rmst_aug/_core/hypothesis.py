"""Step 4, for one contrast: a Wald test's interval, p-value and power."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from rmst_aug._core import Values
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.null_distribution import NORMAL, NullDistribution

TEST_RESULTS = ("estimate", "std_error", "lower", "upper", "p_value")


@dataclass(frozen=True)
class Hypothesis:
    alpha: float = 0.05
    alternative: str = "two-sided"
    margin: float = 0.0

    @property
    def sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    @property
    def sign(self) -> int:
        """The direction of the alternative; upwards if it has two."""
        return -1 if self.alternative == "less" else 1

    @property
    def signs(self) -> tuple[int, ...]:
        """The directions in which the test rejects."""
        return (1, -1) if self.sides == 2 else (self.sign,)

    @property
    def null(self) -> float:
        """The difference at the edge of the null hypothesis."""
        return 0.0 - self.sign * self.margin

    @property
    def two_sided(self) -> "Hypothesis":
        """The two-sided test with the same critical value."""
        return Hypothesis(2 * self.alpha / self.sides)

    @cached_property
    def critical_value(self) -> float:
        return -float(ndtri(self.alpha / self.sides))

    def distance(self, effect: Values) -> Values:
        """How far ``effect`` lies beyond the null hypothesis, towards the alternative."""
        return np.abs(effect) if self.sides == 2 else self.sign * (effect - self.null)

    def interval(self, found: Contrasts, critical: Values = None) -> tuple[Values, Values]:
        """The values that the test does not reject, at a ``critical`` value on the normal scale."""
        critical = self.critical_value if critical is None else critical

        def end(sign: int) -> Values:
            if sign not in self.signs:
                return found.estimate - sign * np.inf
            return found.estimate - found.std_error * found.null_distribution.at_score(
                sign * critical
            )

        return end(1), end(-1)

    def score(self, found: Contrasts) -> Values:
        """The statistic on the standard normal scale, positive towards the alternative."""
        return self.sign * found.null_distribution.score(
            (found.estimate - self.null) / found.std_error
        )

    def p_value(self, found: Contrasts) -> Values:
        score = self.score(found)
        return 2 * ndtr(-np.abs(score)) if self.sides == 2 else ndtr(-score)

    def test(self, found: Contrasts) -> tuple[Values, ...]:
        """The estimate, its standard error, both ends of its interval, and the p-value."""
        return found.estimate, found.std_error, *self.interval(found), self.p_value(found)

    def power(
        self,
        effect: Values,
        std_error: Values,
        skewness: Values = 0.0,
        test: NullDistribution = NORMAL,
    ) -> Values:
        """The power if the estimate has that ``std_error`` and ``skewness``."""
        shift, critical = (effect - self.null) / std_error, self.critical_value
        return sum(ndtr(power_probit(shift, sign, critical, skewness, test)) for sign in self.signs)

    def worst_tail(self, truth: NullDistribution, scale: Values = 1.0) -> Values:
        """The larger error rate of the normal test, if ``scale`` times its T follows ``truth``."""
        tails = [truth if sign > 0 else truth.mirrored() for sign in self.signs]
        return max(np.max(tail.above(self.critical_value * scale)) for tail in tails)

    def noncentrality(self, power: float) -> float:
        """The distance, in standard errors, at which the normal test has that power."""
        return _noncentrality(self.critical_value, self.sides, power)

    def size(self, effect: Values, variance: Values, power: float) -> Values:
        """The n, not yet a whole number, at which it has that power with variance/n."""
        return variance * (self.noncentrality(power) / self.distance(effect)) ** 2


def power_probit(
    shift: Values, sign: Values, critical: Values, skewness: Values, test: NullDistribution
) -> Values:
    """The probit of the probability of rejecting towards ``sign``, for an effect of ``shift`` SEs.

    With skewness γ, the estimated SE is 1 + γZ/2 times the true one when the estimate is
    Z SEs high. So a test with critical value c rejects when Z(1 − cγ/2) passes c − shift.
    Student's degrees of freedom add the SE's own noise.
    """
    limit = test.at_score(sign * critical)
    noise = 0.0 if test.df is None else limit / np.sqrt(2 * test.df)
    return sign * (shift - limit) / np.hypot(np.clip(1 - limit * skewness / 2, 0.5, 2.0), noise)


@lru_cache
def _noncentrality(critical: float, sides: int, power: float) -> float:
    one_tail = critical + float(ndtri(power))
    if sides == 1:
        return one_tail
    return brentq(
        lambda shift: ndtr(shift - critical) + ndtr(-shift - critical) - power,
        0,
        one_tail + 1,
        xtol=1e-14,
    )
