"""The time that is not lost to the event of interest, when another event can preclude it."""

import numpy as np

from rmst_aug._core import COMPETING, EVENT, TINY, Array, Values
from rmst_aug._core.step_curve import StepCurve, hazards_of


class CompetingCurve(StepCurve):
    """The all-cause curve S, of whose ``hazard`` λ the part λ² is ``competing``.

    The time lost to the event of interest is L = Σ S(t−) λ¹(t) (τ − t). ``rmst`` is τ − L:
    the area under S, plus the time lost to the competing event. Likewise ``tail_area`` is
    A(t) plus what the competing event takes after t.
    """

    def __init__(
        self, time: Array, hazard: Array, competing: Array, tau: float, start: float = 0.0
    ) -> None:
        super().__init__(time, hazard, tau, start)
        self.competing = competing
        self.spared = self.survival_before * self.time_left(time)
        returned = self.spared * competing
        from_here = np.add.accumulate(returned[..., ::-1], axis=-1)[..., ::-1]
        self.rmst = self.rmst + from_here[..., 0]
        self.tail_area = self.tail_area + (from_here - returned)

    @property
    def free_of_event(self) -> StepCurve:
        """One less the Aalen-Johansen cumulative incidence."""
        free = np.maximum(1 - self._incidence(self.hazard - self.competing), 0.0)
        return StepCurve(self.time, hazards_of(free), self.tau, self.start)

    def causes(self, kappa: float = 1.0) -> list[tuple[Array, Array]]:
        cost = self.cost(kappa)
        return [(self.hazard - self.competing, cost), (self.competing, cost - self.spared)]

    def with_hazard_ratio(self, ratio: float, delay: float) -> "CompetingCurve":
        """The ratio applies to the cause-specific hazard of the event of interest."""
        other = self.competing / (self.hazard + TINY)
        speed = np.where(self.after(delay), other + ratio * (1 - other), 1.0)
        hazard = 1 - (1 - self.hazard) ** speed
        return CompetingCurve(self.time, hazard, hazard * other / speed, self.tau, self.start)

    def fate(self, level: Array) -> tuple[Array, Array]:
        """The time and cause that each uniform level stands for.

        Going down from 1 come the events of interest by time, then the competing events
        by time, then those who have neither. So the time lost falls with the level.
        """
        first, second = map(self._incidence, (self.hazard - self.competing, self.competing))
        step = np.searchsorted(np.append(first, first[-1] + second), 1 - level, side="right")
        time = np.concatenate([self.time, self.time, [np.inf]])[step]
        return time, np.where(step < first.size, EVENT, COMPETING).astype(np.int8)

    def _incidence(self, hazard: Array) -> Array:
        return np.cumsum(self.survival_before * hazard, axis=-1)

    def _rebuilt(self, steps: Values, tau: float, start: float) -> "CompetingCurve":
        parts = (self.time[steps], self.hazard[steps], self.competing[steps])
        return CompetingCurve(*parts, tau, start)
