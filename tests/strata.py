"""Trials of strata, with a generator and a variance that use none of the package's curves.

In stratum s a fraction ``cured[s]`` never has the event. The others have the Weibull curve
exp{−r log(2) (t/median)^shape}, where r is 1 for controls and ``ratios[s]`` for the treated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.stats import weibull_min

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, make_outcome
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential

TAU, ACCRUAL, FOLLOW_UP = 24, 24, 12


@dataclass(frozen=True)
class StratifiedTrial:
    medians: tuple = (40, 16, 5)
    weights: tuple = (0.3, 0.45, 0.25)
    ratios: tuple = (0.7, 0.7, 0.7)
    cured: tuple = (0, 0, 0)
    shape: float = 1.0
    treated_fraction: float = 0.5
    dropout: tuple | None = None  # each arm's hazard; None means no censoring at all
    start: float = 0.0

    def curves(self):
        strata = []
        for median, cured in zip(self.medians, self.cured, strict=True):
            curve = PiecewiseExponential.from_median(median)
            if self.shape != 1:
                curve = weibull_min(self.shape, scale=median / np.log(2) ** (1 / self.shape))
            if cured:
                curve = Mixture([PiecewiseExponential(0), curve], [cured, 1 - cured])
            strata.append(curve)
        control = Mixture(strata, self.weights)
        return control, control.with_hazard_ratio(self.ratios)

    def planner(self, **options):
        calendar = self.dropout and FollowUp(ACCRUAL, FOLLOW_UP, self.dropout)
        own = {"censoring": calendar, "treated_fraction": self.treated_fraction}
        return RMSTPowerPlanner(TAU, start=self.start, **own | options)

    def design(self, **options):
        return self.planner(**options).fit_curves(*self.curves(), variance_reduction="strata")

    def analysis(self, **options):
        return AugmentedRMST(TAU, start=self.start, **options)

    def uncensored(self, n, rng):
        """Return the indicators of the strata, the event times and the arms."""
        stratum = rng.choice(len(self.weights), n, p=self.weights)
        arm = (rng.random(n) < self.treated_fraction).astype(int)
        ratio = np.where(arm == 1, np.take(self.ratios, stratum), 1.0)
        scaled = rng.exponential(size=n) / (ratio * np.log(2))
        time = np.take(self.medians, stratum) * scaled ** (1 / self.shape)
        time[rng.random(n) < np.take(self.cured, stratum)] = 1000 * TAU
        return np.eye(len(self.weights))[stratum, 1:], time, arm

    def generate(self, n, rng):
        """Return one trial as (X, y), as it is at the final analysis."""
        X, time, arm = self.uncensored(n, rng)
        followed = np.full(n, 2.0 * TAU)
        if self.dropout:
            lost = rng.exponential(size=n) / np.take(self.dropout, arm)
            followed = np.minimum(FOLLOW_UP + ACCRUAL * rng.random(n), lost)
        return X, make_outcome(np.minimum(time, followed), time <= followed, arm=arm)

    def generate_uncensored(self, n, rng):
        X, time, arm = self.uncensored(n, rng)
        return X, make_outcome(time, np.ones(n, dtype=bool), arm=arm)

    def variances(self, tau=TAU):
        """Return n times the unadjusted and the adjusted variance, by numerical integration.

        This does not use the planner's formula for the gain. The adjusted variance is built up
        from its three parts: the variance of the restricted time within the strata, the variance
        that censoring adds, and the variance over the strata of the difference between the arms.
        """
        time, weights = np.linspace(0, tau, 48_001), np.array(self.weights)
        medians, cured = (np.array(values)[:, None] for values in (self.medians, self.cured))
        window = np.maximum(time - self.start, 0)
        unadjusted, adjusted, means = 0.0, 0.0, []
        for arm, fraction in enumerate([1 - self.treated_fraction, self.treated_fraction]):
            ratio = np.array(self.ratios)[:, None] ** arm
            within = np.exp(-ratio * np.log(2) * (time / medians) ** self.shape)
            within = cured + (1 - cured) * within
            mean, square = trapezoid(within, window), trapezoid(2 * window * within, window)
            whole = weights @ within
            area = cumulative_trapezoid(whole, window, initial=0)
            followed = np.ones(time.size)
            if self.dropout:
                followed = np.minimum((ACCRUAL + FOLLOW_UP - time) / ACCRUAL, 1)
                followed *= np.exp(-self.dropout[arm] * time)
            added = trapezoid((area[-1] - area) ** 2 * (1 / followed - 1), 1 / whole)
            unadjusted += (weights @ square - (weights @ mean) ** 2 + added) / fraction
            adjusted += (weights @ (square - mean**2) + added) / fraction
            means.append(mean)
        effects = means[1] - means[0]
        return unadjusted, adjusted + weights @ (effects - weights @ effects) ** 2


CENSORED = (0.01, 0.01)
TRIALS = {
    "1:1": StratifiedTrial(),
    "3:1": StratifiedTrial(treated_fraction=0.75),
    "1:1, censored": StratifiedTrial(dropout=CENSORED),
    "3:1, censored, a ratio for each stratum": StratifiedTrial(
        treated_fraction=0.75, dropout=CENSORED, ratios=(1.1, 0.7, 0.4)
    ),
    "1:2, Weibull, window from 6, dropout by arm": StratifiedTrial(
        treated_fraction=1 / 3, shape=1.4, start=6, dropout=(0.03, 0.005)
    ),
    "3:1, censored, cure within the strata": StratifiedTrial(
        medians=(20, 10, 4), cured=(0.5, 0.2, 0), treated_fraction=0.75, dropout=CENSORED
    ),
}
