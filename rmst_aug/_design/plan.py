"""A design with its curves and variance settled: power, size and what the trial will show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from rmst_aug._design.settings import Settings
from rmst_aug.core import Array, TimeFunction, Values, sizing
from rmst_aug.core.sizing import Gain
from rmst_aug.core.step_curve import StepCurve
from rmst_aug.exceptions import NotEstimableError


@dataclass(frozen=True)
class Plan:
    settings: Settings
    control: StepCurve  # or both arms together, if ``pooled``
    uncensored: TimeFunction  # G(t−) in the planned trial
    gain: Gain
    kappa: float
    effect: float | None
    treated: StepCurve | None = None  # None for the local formula
    hazard_ratio: float | None = None
    pooled: bool = False

    @cached_property
    def one_arm(self) -> float:
        return float(self.control.variance(self.uncensored, self.kappa))

    @cached_property
    def sigma2(self) -> float:
        treated = self.one_arm
        if self.treated is not None:
            treated = float(self.treated.variance(self.uncensored, self.kappa))
        return sizing.difference_variance(self.one_arm, treated, self.settings.treated_fraction)

    @property
    def share(self) -> float:
        return float(self.gain.share(self.one_arm))

    @property
    def e2(self) -> float:
        return sizing.e2_from(self.share, self.sigma2, self.settings.treated_fraction)

    @property
    def variance(self) -> float:
        """n times the variance of the estimate that will be tested."""
        return self.sigma2 * float(self.gain.share_left(self.one_arm, self.settings.small_sample))

    @property
    def subjects_lost(self) -> int:
        return int(self.gain.subjects_lost(self.settings.small_sample))

    @property
    def unadjusted(self) -> "Plan":
        return replace(self, gain=self.gain.without_covariates())

    @property
    def arm_curves(self) -> tuple[StepCurve, StepCurve]:
        return self.control, self.treated or self.control

    def checked(self) -> "Plan":
        """This plan, if its variance is one to plan on."""
        if not self.one_arm > 1e-14 * self.settings.tau**2:
            raise NotEstimableError(
                f"The control curve gives the RMST no variance: it has no events before "
                f"tau={self.settings.tau:g}, or all of them at once. Check the unit of time."
            )
        if self.share >= sizing.NEARLY_ALL:
            raise NotEstimableError(
                f"The covariates appear to remove {self.share:.0%} of the variance, which would "
                "leave none. That is noise in e2, from data that are too few or more heavily "
                "censored than the planned trial. Use fewer covariates or more mature data, and "
                "check that no covariate was measured after baseline."
            )
        return self

    def with_effect(self, effect: float | None) -> "Plan":
        """The plan for that difference, with the treated curve if the effect has a shape."""
        if effect is None:
            return self
        low, high = self._possible_effects()
        if not low <= effect <= high:
            raise NotEstimableError(
                f"effect={effect:g} is impossible with tau={self.settings.tau:g}: the "
                f"{'pooled' if self.pooled else 'control'} RMST is {self.control.rmst:.4g} and "
                f"each arm's lies between 0 and tau, so the difference lies between {low:.4g} and "
                f"{high:.4g}. Give the effect in tau's unit."
            )
        delay = self.settings.delay
        if delay is None:
            return replace(self, effect=effect)
        ratio = hazard_ratio_for(self.control, effect, delay)
        treated = self.control.with_hazard_ratio(ratio, delay)
        return replace(self, effect=effect, treated=treated, hazard_ratio=ratio)

    def power(self, n: Values) -> Values:
        hypothesis = self.settings.hypothesis
        return hypothesis.power(self._effect(), self.variance, n - self.subjects_lost)

    def size(self, step: int = 1, variance: float | None = None) -> int:
        """The least multiple of ``step`` that reaches the target power."""
        self.check_detectable()
        size = required_size(
            self.settings, self._effect(), variance or self.variance, self.subjects_lost
        )
        return int(sizing.round_up(size, step))

    def check_detectable(self) -> None:
        check_detectable(self.settings, self._effect())

    def detectable_effect(self, n: float) -> float:
        settings, hypothesis = self.settings, self.settings.hypothesis
        shift = hypothesis.noncentrality(settings.target_power)

        def needed(plan: Plan) -> float:
            error = np.sqrt(plan.variance / max(n - self.subjects_lost, 1e-9))
            return float(hypothesis.effect_at(shift * error))

        low, high = self._possible_effects()
        if settings.delay is None:
            if low <= needed(self) <= high:
                return needed(self)
        else:  # the variance moves with the effect
            low, high = (end * (1 - 1e-6) for end in self.control.effect_range(settings.delay))

            def gap(effect: float) -> float:
                return effect - needed(self.with_effect(effect))

            if gap(low) < 0 < gap(high):
                return float(brentq(gap, low, high, xtol=1e-12 * settings.tau))
        raise ValueError(
            f"With n={n:g}, no effect that tau={settings.tau:g} allows ({low:.4g} to {high:.4g}) "
            f"is detected with power {settings.target_power:g}. Use more subjects."
        )

    def arm_sizes(self, n: int) -> tuple[int, int]:
        return sizing.arm_sizes(n, self.settings.treated_fraction)

    def expected_events(self, n: int) -> Array:
        chances = [curve.event_chance(self.uncensored) for curve in self.arm_curves]
        return np.multiply(self.arm_sizes(n), chances)

    def estimable_chance(self, n: int) -> float:
        arms = zip(self.arm_curves, self.arm_sizes(n), strict=True)
        return float(np.prod([c.estimable_chance(k, self.uncensored) if k else 0 for c, k in arms]))

    def _effect(self) -> float:
        if self.effect is None:
            raise ValueError(
                "The planner has no effect. Set effect= to the RMST difference to detect (0 for "
                "non-inferiority of equal arms) and fit again, or give fit_curves two curves."
            )
        return self.effect

    def _possible_effects(self) -> tuple[float, float]:
        fraction = self.settings.treated_fraction if self.pooled else 0.0
        return sizing.possible_effects(self.control.rmst, self.settings.tau, fraction)


def required_size(settings: Settings, effect: float, variance: Values, lost: Values) -> Values:
    """The n, not yet rounded, that reaches the target power."""
    size = settings.hypothesis.size(effect, variance, settings.target_power)
    return np.maximum(size + lost, sizing.smallest_trial(settings.treated_fraction))


def check_detectable(settings: Settings, effect: float) -> None:
    hypothesis = settings.hypothesis
    if hypothesis.distance(effect) > 1e-7 * settings.tau:
        return
    if not hypothesis.margin and abs(effect) <= 1e-7 * settings.tau:
        raise ValueError(
            "A zero effect with no margin cannot be detected by any number of subjects. Give an "
            'effect, or test non-inferiority with margin= and alternative="greater".'
        )
    raise ValueError(
        f"effect={effect:g} lies in the null hypothesis of alternative={hypothesis.alternative!r} "
        f"with margin={hypothesis.margin:g}, so no number of subjects gives the power. The effect "
        "is treated minus control: check its sign, the alternative and the margin."
    )


def hazard_ratio_for(control: StepCurve, effect: float, delay: float) -> float:
    low, high = control.effect_range(delay)
    if effect and not low < effect < high:
        raise NotEstimableError(
            f"No hazard ratio after delay={delay:g} gives effect={effect:g}: on this curve, up to "
            f"tau={control.tau:g}, they give between {low:.4g} and {high:.4g}. Change the effect, "
            "shorten the delay, or choose a later tau."
        )
    return control.hazard_ratio_for(effect, delay)
