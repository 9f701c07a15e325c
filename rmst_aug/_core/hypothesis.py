"""Step 4, for one contrast: the confidence interval, p-value and power of a Wald test."""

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
    """The null hypothesis about a difference in RMST, its alternative, and the level of the test.

    ``alpha`` is the type I error over both tails of a two-sided test, or in the one tail of a
    one-sided test. ``alternative`` is "two-sided", "greater" or "less". ``margin`` is the
    non-inferiority margin in units of time, and is 0 for a test of superiority.
    """

    alpha: float = 0.05
    alternative: str = "two-sided"
    margin: float = 0.0

    @property
    def sides(self) -> int:
        """Return the number of tails in which the test rejects."""
        return 2 if self.alternative == "two-sided" else 1

    @property
    def sign(self) -> int:
        """Return the direction of the alternative: −1 for "less", and otherwise +1."""
        return -1 if self.alternative == "less" else 1

    @property
    def signs(self) -> tuple[int, ...]:
        """Return the directions in which the test rejects: +1 is upwards and −1 is downwards."""
        return (1, -1) if self.sides == 2 else (self.sign,)

    @property
    def null(self) -> float:
        """Return the difference under the null hypothesis: −margin, or +margin for "less"."""
        return 0.0 - self.sign * self.margin  # subtracting from 0.0 avoids printing "-0"

    @property
    def two_sided(self) -> "Hypothesis":
        """Return the two-sided test that has the same critical value and no margin."""
        return Hypothesis(2 * self.alpha / self.sides)

    @cached_property
    def critical_value(self) -> float:
        """Return the standard normal quantile at 1 − alpha/sides."""
        return -float(ndtri(self.alpha / self.sides))

    def distance(self, effect: Values) -> Values:
        """Return how far ``effect`` lies beyond the null hypothesis, towards the alternative."""
        return np.abs(effect) if self.sides == 2 else self.sign * (effect - self.null)

    def interval(self, contrasts: Contrasts, critical: Values = None) -> tuple[Values, Values]:
        """Return the lower and upper confidence limits of each contrast.

        The limits are estimate − SE × q(±c). Here c is the ``critical`` value on the normal scale,
        by default this test's own, and q converts it to the scale of the contrast's null
        distribution. One limit of a one-sided interval is infinite.
        """
        critical = self.critical_value if critical is None else critical

        def end(sign: int) -> Values:
            """Return the lower confidence limit if ``sign`` is +1, and the upper if it is −1."""
            if sign not in self.signs:
                return contrasts.estimate - sign * np.inf
            return contrasts.estimate - contrasts.std_error * contrasts.null_distribution.at_score(
                sign * critical
            )

        return end(1), end(-1)

    def score(self, contrasts: Contrasts) -> Values:
        """Return the test statistic on the normal scale, positive towards the alternative.

        The Wald statistic (estimate − null)/SE is converted to the standard normal value with the
        same tail probability. Without a small-sample correction the conversion changes nothing.
        """
        return self.sign * contrasts.null_distribution.score(
            (contrasts.estimate - self.null) / contrasts.std_error
        )

    def p_value(self, contrasts: Contrasts) -> Values:
        """Return each p-value: Φ(−z) for one side or 2Φ(−|z|) for two, with z from ``score``."""
        score = self.score(contrasts)
        return 2 * ndtr(-np.abs(score)) if self.sides == 2 else ndtr(-score)

    def test(self, contrasts: Contrasts) -> tuple[Values, ...]:
        """Return the ``TEST_RESULTS``: estimate, standard error, confidence limits and p-value."""
        return (
            contrasts.estimate,
            contrasts.std_error,
            *self.interval(contrasts),
            self.p_value(contrasts),
        )

    def power(
        self,
        effect: Values,
        std_error: Values,
        skewness: Values = 0.0,
        test: NullDistribution = NORMAL,
    ) -> Values:
        """Return the probability of rejecting when the true difference is ``effect``.

        The estimate has the true standard error ``std_error`` and the given ``skewness``. ``test``
        is the distribution from which the analysis takes its critical value. With the defaults,
        each tail adds Φ(±(effect − null)/SE − c), where c is the critical value. See "From
        reference data" in docs/method.md, and ``power_probit`` for the general case.
        """
        shift, critical = (effect - self.null) / std_error, self.critical_value
        return sum(ndtr(power_probit(shift, sign, critical, skewness, test)) for sign in self.signs)

    def worst_tail(self, truth: NullDistribution, scale: Values = 1.0) -> Values:
        """Return the largest one-tail type I error of the test that uses normal critical values.

        The statistic T is not really normal: ``scale`` × T has the distribution ``truth``. A scale
        below 1 describes a standard error that is too small by that factor. The maximum is over the
        tails in which the test rejects, and over all the contrasts in ``truth``.
        """
        tails = [truth if sign > 0 else truth.mirrored() for sign in self.signs]
        return max(np.max(tail.above(self.critical_value * scale)) for tail in tails)

    def noncentrality(self, power: float) -> float:
        """Return the effect at which the z test has ``power``, in SEs from the null."""
        return _noncentrality(self.critical_value, self.sides, power)

    def size(self, effect: Values, variance: Values, power: float) -> Values:
        """Return the sample size, not yet rounded, at which the z test has ``power``.

        The estimate from n subjects has the variance ``variance``/n. So n = variance × (δ/Δ)²,
        where δ is the ``noncentrality`` and Δ is the distance of ``effect`` from the null
        hypothesis.
        """
        return variance * (self.noncentrality(power) / self.distance(effect)) ** 2


def power_probit(
    shift: Values, sign: Values, critical: Values, skewness: Values, test: NullDistribution
) -> Values:
    """Return Φ⁻¹ of the probability of rejecting in the direction ``sign``, which is +1 or −1.

    The true effect is ``shift`` standard errors (SE) above the null hypothesis. ``critical`` is the
    critical value on the normal scale, and c is that value, signed, on the scale of the
    distribution ``test``. The result is

        sign × (shift − c) / √{(1 − cγ/2)² + c²/(2 df)}.

    This is the package's own delta-method approximation. With ``skewness`` γ, the estimated SE is 1
    + γZ/2 times the true SE when the estimate is Z SEs too high. So the test rejects when Z(1 −
    cγ/2) passes c − shift. The factor is kept between 0.5 and 2, because the expansion fails for a
    large γ. The term with Student's degrees of freedom, df, is the SE's own sampling variance.
    """
    limit = test.at_score(sign * critical)
    std_error_noise = 0.0 if test.df is None else limit / np.sqrt(2 * test.df)
    return (
        sign
        * (shift - limit)
        / np.hypot(np.clip(1 - limit * skewness / 2, 0.5, 2.0), std_error_noise)
    )


@lru_cache
def _noncentrality(critical: float, sides: int, power: float) -> float:
    """Return the δ at which a z test with the ``critical`` value c has that ``power``.

    For one side, δ = c + Φ⁻¹(power). For two sides, δ solves Φ(δ − c) + Φ(−δ − c) = power.
    """
    one_sided_shift = critical + float(ndtri(power))
    if sides == 1:
        return one_sided_shift
    return brentq(
        lambda shift: ndtr(shift - critical) + ndtr(-shift - critical) - power,
        0,
        one_sided_shift + 1,
        xtol=1e-14,
    )
