"""Find the size at which a simulated power reaches its target, in a few runs.

In large samples, power = Φ(δ√n/σ − c), where δ is the effect, σ²/n is the estimate's variance and c
is the critical value. So the probit of the power, Φ⁻¹(power), is nearly a line in √n. The search
that uses this line is this package's own rule.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from rmst_aug.exceptions import NotEstimableError

# The trials in a run of each stage, as a fraction of n_trials. The whole search takes about 1.4.
_PILOT_FRACTION, _SIDE_FRACTION, _CENTRE_FRACTION = 0.05, 0.25, 0.75
_MOST_PILOTS = 12  # ends the pilot runs if noise keeps them from settling
_LARGEST_STEP = 4.0  # the largest factor between one pilot's size and the next
_SIDE_FACTOR = 1.1  # the factor between the estimated size and the run on either side
_LINEAR_RANGE = 1.35  # the factor in size within which the probit is taken to be a line


@dataclass(frozen=True)
class Run:
    """The power that was estimated from ``n_trials`` simulated trials of ``n`` subjects."""

    n: int
    n_trials: int
    power: float
    not_estimable: float  # the fraction of the trials that could not be analysed

    @property
    def power_se(self) -> float:
        """Return the Monte Carlo standard error of the power p, √{p(1 − p)/n_trials}."""
        return (self.power * (1 - self.power) / self.n_trials) ** 0.5

    @property
    def probit(self) -> float:
        """Return Φ⁻¹(power), kept finite by adding half a rejection and half a non-rejection."""
        return float(ndtri((self.power * self.n_trials + 0.5) / (self.n_trials + 1)))

    @property
    def probit_se(self) -> float:
        """Return the probit z's standard error by the delta method, √{Φ(z)Φ(−z)/n_trials}/φ(z)."""
        z = self.probit
        return float(np.sqrt(norm.cdf(z) * norm.sf(z) / self.n_trials) / norm.pdf(z))


@dataclass
class SizeSearch:
    """A search for the total size at which the simulated power equals ``target``.

    ``simulate(n, n_trials)`` must draw new trials at each call. ``critical`` is the test's critical
    Z value. Each run uses a fraction of ``n_trials``, has a size between ``least`` and ``most``,
    and is appended to ``runs``.
    """

    simulate: Callable[[int, int], Run]
    target: float
    critical: float  # of the test: in large samples the line meets n = 0 at minus this
    n_trials: int
    least: int
    most: int
    runs: list[Run] = field(default_factory=list)

    def size(self, start: int) -> float:
        """Return the size that has the target power, not yet rounded, searching from ``start``.

        Short pilot runs find the approximate size. A run on either side of it gives the slope of
        the probit of power against √n, and a long run at the updated size gives the line's height.
        """
        n = self._pilot_size(start)
        for side in (n / _SIDE_FACTOR, n * _SIDE_FACTOR):
            self._run(side, _SIDE_FRACTION)
        n = self._fitted_size(n)
        self._run(n, _CENTRE_FRACTION)
        return self._fitted_size(n)

    @property
    def _target_probit(self) -> float:
        return float(ndtri(self.target))

    @property
    def _large_sample_slope(self) -> float:
        """Return the large-sample slope of the probit of power against √(n/n*).

        At the required size n*, δ√n*/σ = c + Φ⁻¹(target), where c is the critical value, and this
        is the slope. The lower limit of 0.5 keeps it positive for a very low target.
        """
        return max(self.critical + self._target_probit, 0.5)

    def _bounded(self, n: float) -> float:
        return min(max(n, self.least), self.most)

    def _run(self, n: float, fraction: float) -> Run:
        """Simulate ``fraction`` of ``n_trials`` (at least 25) at size ``n``, and keep the run."""
        n_trials = max(round(fraction * self.n_trials), 25)
        self.runs.append(self.simulate(round(self._bounded(n)), n_trials))
        return self.runs[-1]

    def _pilot_size(self, n: float) -> float:
        """Return an approximate size from short runs, the first of which has ``n`` subjects.

        The runs end when the probit of power is within 0.1 plus one standard error of its target,
        or when the smallest size has enough power. Raise if the largest size has too little.
        """
        for _ in range(_MOST_PILOTS):
            run = self._run(n, _PILOT_FRACTION)
            n, excess = self._bounded(self._next_pilot_size(run)), run.probit - self._target_probit
            if abs(excess) < 0.1 + run.probit_se or (excess > 0 and run.n == self.least):
                break
            if excess < 0 and run.n == self.most:
                raise NotEstimableError(self._describe_failure(run))
        return n

    def _next_pilot_size(self, run: Run) -> float:
        """Return the size for the pilot run that follows ``run``.

        If an earlier run fell on the other side of the target, interpolate between the two, with
        the probit of power linear in √n. Otherwise, solve probit − target probit = slope × {√(n/n*)
        − 1} for n* with the large-sample slope, and move by at most the factor ``_LARGEST_STEP``.
        """
        above = run.probit > self._target_probit
        opposite_runs = [
            other for other in self.runs if (other.probit > self._target_probit) != above
        ]
        if opposite_runs:
            low, high = sorted([run, opposite_runs[-1]], key=lambda each: each.probit)
            roots = np.sqrt([low.n, high.n])
            return float(np.interp(self._target_probit, [low.probit, high.probit], roots) ** 2)
        root_ratio = max(
            1 + (run.probit - self._target_probit) / self._large_sample_slope, _LARGEST_STEP**-0.5
        )
        return run.n * max(root_ratio**-2, 1 / _LARGEST_STEP)

    def _fitted_size(self, centre: float) -> float:
        """Return the size at which a line through the runs near ``centre`` reaches the target.

        The line, probit = height + slope × {√(n/centre) − 1}, is fitted by least squares with
        inverse-variance weights. The large-sample slope counts as one more observation, with a
        standard error of 1, so that a few noisy runs cannot give a flat line. The answer stays
        within the factor ``_LINEAR_RANGE`` of ``centre``.
        """
        near = [run for run in self.runs if 1 / _LINEAR_RANGE <= run.n / centre <= _LINEAR_RANGE]
        predictors = [np.array([1, (r.n / centre) ** 0.5 - 1]) / r.probit_se for r in near]
        responses = [r.probit / r.probit_se for r in near]
        predictors.append(np.array([0.0, 1.0]))
        responses.append(self._large_sample_slope)
        height, slope = np.linalg.lstsq(np.array(predictors), np.array(responses), rcond=None)[0]
        root_ratio = 1 + (self._target_probit - height) / max(slope, self._large_sample_slope / 4)
        return self._bounded(
            centre * float(np.clip(root_ratio, _LINEAR_RANGE**-0.5, _LINEAR_RANGE**0.5)) ** 2
        )

    def _describe_failure(self, run: Run) -> str:
        """Return the error message for a ``run`` at the largest size that has too little power."""
        cause = "Check the scenario's effect; if it is meant to be so small, plan for that effect."
        if run.not_estimable > (1 - self.target) / 2:
            cause = (
                f"At that size, {run.not_estimable:.0%} of the trials could not be analysed, "
                "usually because nobody in an arm is followed to tau. Choose an earlier tau, or "
                "longer follow-up."
            )
        return (
            f"No size up to n={run.n}, where the search ends, reaches the target power of "
            f"{self.target:g}: the simulated power is {self.runs[0].power:.2f} at "
            f"n={self.runs[0].n}, and {run.power:.2f} at n={run.n}. {cause}"
        )
