"""Find the size at which a simulated power reaches its target, in a few runs.

The probit of power is nearly a line in √n. Short runs find the neighbourhood, a run on either
side gives the line's slope, and a long one at the crossing gives its height.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from rmst_aug.exceptions import NotEstimableError

# Each stage's trials, as a fraction of n_trials. The search as a whole takes about 1.4.
_PILOT, _SIDE, _CENTRE = 0.05, 0.25, 0.75
_MOST_PILOTS = 12
_STRIDE = 4.0  # the largest factor between one pilot's size and the next
_SPREAD = 1.1  # the factor between the crossing and the run on either side
_NEAR = 1.35  # the factor in size within which the line is trusted


@dataclass(frozen=True)
class Run:
    """The trials simulated at one size."""

    n: int
    n_trials: int
    power: float
    not_estimable: float  # the fraction of the trials

    @property
    def power_se(self) -> float:
        return (self.power * (1 - self.power) / self.n_trials) ** 0.5

    @property
    def probit(self) -> float:
        """Half a trial each way keeps it finite."""
        return float(ndtri((self.power * self.n_trials + 0.5) / (self.n_trials + 1)))

    @property
    def probit_se(self) -> float:
        z = self.probit
        return float(np.sqrt(norm.cdf(z) * norm.sf(z) / self.n_trials) / norm.pdf(z))


@dataclass
class SizeSearch:
    """``simulate(n, n_trials)`` must draw fresh trials at each call."""

    simulate: Callable[[int, int], Run]
    target: float
    critical: float  # of the test: in large samples the line meets n = 0 at minus this
    n_trials: int
    least: int
    most: int
    runs: list[Run] = field(default_factory=list)

    def size(self, start: int) -> float:
        """The crossing, not yet rounded."""
        n = self._approach(start)
        for side in (n / _SPREAD, n * _SPREAD):
            self._run(side, _SIDE)
        n = self._crossing(n)
        self._run(n, _CENTRE)
        return self._crossing(n)

    @property
    def _goal(self) -> float:
        return float(ndtri(self.target))

    @property
    def _slope(self) -> float:
        """What the probit gains, in large samples, for a relative change in √n at the crossing."""
        return max(self.critical + self._goal, 0.5)

    def _bounded(self, n: float) -> float:
        return min(max(n, self.least), self.most)

    def _run(self, n: float, fraction: float) -> Run:
        count = max(round(fraction * self.n_trials), 25)
        self.runs.append(self.simulate(round(self._bounded(n)), count))
        return self.runs[-1]

    def _approach(self, n: float) -> float:
        for _ in range(_MOST_PILOTS):
            run = self._run(n, _PILOT)
            n, gap = self._bounded(self._next(run)), run.probit - self._goal
            if abs(gap) < 0.1 + run.probit_se or (gap > 0 and run.n == self.least):
                break
            if gap < 0 and run.n == self.most:
                raise NotEstimableError(self._unreachable(run))
        return n

    def _next(self, run: Run) -> float:
        """Between the latest runs on each side of the target, or on from this one."""
        above = run.probit > self._goal
        if others := [other for other in self.runs if (other.probit > self._goal) != above]:
            low, high = sorted([run, others[-1]], key=lambda each: each.probit)
            roots = np.sqrt([low.n, high.n])
            return float(np.interp(self._goal, [low.probit, high.probit], roots) ** 2)
        reached = max(1 + (run.probit - self._goal) / self._slope, _STRIDE**-0.5)
        return run.n * max(reached**-2, 1 / _STRIDE)

    def _crossing(self, centre: float) -> float:
        """Of the weighted least squares line through the runs near ``centre``.

        The large-sample slope counts as one more observation, with a standard error of 1, so
        that a few noisy runs cannot give a flat line.
        """
        near = [run for run in self.runs if 1 / _NEAR <= run.n / centre <= _NEAR]
        rows = [np.array([1, (r.n / centre) ** 0.5 - 1, r.probit]) / r.probit_se for r in near]
        table = np.array([*rows, [0.0, 1.0, self._slope]])
        height, slope = np.linalg.lstsq(table[:, :2], table[:, 2], rcond=None)[0]
        root = 1 + (self._goal - height) / max(slope, self._slope / 4)
        return self._bounded(centre * float(np.clip(root, _NEAR**-0.5, _NEAR**0.5)) ** 2)

    def _unreachable(self, run: Run) -> str:
        cause = "Check the scenario's effect; if it is meant to be so small, plan for that effect."
        if run.not_estimable > (1 - self.target) / 2:
            cause = (
                f"There {run.not_estimable:.0%} of the trials could not be analysed, usually "
                "because nobody in an arm is followed to tau. Choose an earlier tau, or longer "
                "follow-up."
            )
        return (
            f"No size up to n={run.n}, where the search ends, reaches the target power of "
            f"{self.target:g}: the simulated power is {self.runs[0].power:.2f} at "
            f"n={self.runs[0].n}, and {run.power:.2f} at n={run.n}. {cause}"
        )
