"""The time that is not lost to the event of interest, when another event can preclude it."""

import numpy as np

from rmst_aug._core import COMPETING, EVENT, TINY, Array, Values
from rmst_aug._core.step_curve import StepCurve, hazards_of


class CompetingCurve(StepCurve):
    """A step curve with two causes: the event of interest, and a competing event.

    ``survival`` is the probability S of no event of either kind. ``hazard`` is λ₁ + λ₂, where λ₁ is
    the hazard of the event of interest, and λ₂, ``competing``, is that of the other event.

    The time lost to the event of interest is L = Σ S(t−) λ₁(t) (τ − t), the area under the
    cumulative incidence of Aalen and Johansen (1978). ``rmst`` is the window's length less L: the
    area under S, plus the time lost to the competing event. Likewise ``tail_area`` is the area
    under S after t, plus the time lost to competing events after t. ``spared`` is S(t−)(τ − t), the
    time lost to a cause per unit of its hazard at t.
    """

    def __init__(
        self, time: Array, hazard: Array, competing: Array, tau: float, start: float = 0.0
    ) -> None:
        super().__init__(time, hazard, tau, start)
        self.competing = competing
        self.spared = self.survival_before * self.time_left(time)
        lost_to_competing = self.spared * competing
        from_here = np.add.accumulate(lost_to_competing[..., ::-1], axis=-1)[..., ::-1]
        self.rmst = self.rmst + from_here[..., 0]
        self.tail_area = self.tail_area + (from_here - lost_to_competing)

    @property
    def free_of_event(self) -> StepCurve:
        """Return the curve of 1 minus the cumulative incidence of the event of interest."""
        free = np.maximum(1 - self._incidence(self.hazard - self.competing), 0.0)
        return StepCurve(self.time, hazards_of(free), self.tau, self.start)

    def causes(self, kappa: float = 1.0) -> list[tuple[Array, Array]]:
        """Return the hazard and the cost of the event of interest, and then of the competing event.

        The cost is how fast ``rmst`` falls as that hazard rises. The competing event's cost is
        smaller by ``spared``, because the time that it takes still counts towards ``rmst``.
        """
        cost = self.cost(kappa)
        return [(self.hazard - self.competing, cost), (self.competing, cost - self.spared)]

    def with_hazard_ratio(self, ratio: float, delay: float) -> "CompetingCurve":
        """Return the curve with the event of interest's hazard times ``ratio`` after ``delay``.

        Within a step, the two causes are treated as constant rates, and the competing rate is
        unchanged.
        """
        competing_fraction = self.competing / (self.hazard + TINY)
        all_cause_ratio = np.where(
            self.after(delay), competing_fraction + ratio * (1 - competing_fraction), 1.0
        )
        hazard = 1 - (1 - self.hazard) ** all_cause_ratio
        return CompetingCurve(
            self.time, hazard, hazard * competing_fraction / all_cause_ratio, self.tau, self.start
        )

    def fate(self, level: Array) -> tuple[Array, Array]:
        """Return the event time and the cause that each uniform ``level`` in (0, 1) stands for.

        This inverts the cumulative incidences, to simulate outcomes. Going down from 1 come the
        events of interest by time, and then the competing events by time. So a higher level loses
        more time. The lowest levels have neither event, and get an infinite time.
        """
        of_interest, competing = map(
            self._incidence, (self.hazard - self.competing, self.competing)
        )
        step = np.searchsorted(
            np.append(of_interest, of_interest[-1] + competing), 1 - level, side="right"
        )
        time = np.concatenate([self.time, self.time, [np.inf]])[step]
        return time, np.where(step < of_interest.size, EVENT, COMPETING).astype(np.int8)

    def _incidence(self, hazard: Array) -> Array:
        """Return the cumulative incidence Σ S(t−) λ(t) of the cause with that ``hazard`` λ."""
        return np.cumsum(self.survival_before * hazard, axis=-1)

    def _rebuilt(self, steps: Values, tau: float, start: float) -> "CompetingCurve":
        """Return the curve with only the indexed ``steps``, and with the given window."""
        parts = (self.time[steps], self.hazard[steps], self.competing[steps])
        return CompetingCurve(*parts, tau, start)
