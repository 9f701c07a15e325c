"""The looks of a two-arm group sequential trial of a given size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from rmst_aug._core import Array, TimeFunction, Values, boundaries
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.looks import LookCovariance
from rmst_aug._core.step_curve import StepCurve
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._stopping_rules import StoppingRules

CELLS = 256
Probability = Callable[[StepCurve, TimeFunction], float]


@dataclass(frozen=True)
class LookSchedule:
    design: FittedDesign
    model: DesignModel  # on the calendar of n
    n: float

    @classmethod
    def of(cls, design: FittedDesign, n: float) -> "LookSchedule":
        return cls(design, design.model.at(n), n)

    @classmethod
    def of_running_trial(cls, design: FittedDesign, n: float) -> "LookSchedule":
        """Return the schedule at a real look, where a smaller size may not refuse the design."""
        return cls.of(replace(design, model=replace(design.model, is_running=True)), n)

    @property
    def rules(self) -> StoppingRules:
        return self.model.rules

    @cached_property
    def information(self) -> Array:
        return self.model.std_errors(self.n)[0] ** -2.0

    @cached_property
    def variance_model(self) -> tuple[LookCovariance, float]:
        """The design's covariance and its ρ, quick enough to put on each trial's own entries."""
        return self.model.look_covariance(CELLS)

    def effect_at(self, tau: Values) -> Values:
        """The design's effect at one of its horizons."""
        return np.interp(tau, self.rules.taus, self.model.look_effects[0])

    def by_date(
        self, probability: Probability, tau: float, date: float, calendar: StudyCalendar
    ) -> Array:
        """Each arm's part of those who enter on ``calendar`` for whom it has come true by then."""
        arms = enumerate(zip(self.model.curves, self.model.allocation, strict=True))
        return np.array(
            [
                p
                * probability(
                    curve.restricted_to(tau), partial(calendar.of_arm(z).before, cutoff=date)
                )
                for z, (curve, p) in arms
            ]
        )

    def expected(self, probability: Probability) -> Array:
        """The same as numbers of subjects, at each planned look."""
        looks = zip(self.rules.taus, self.model.cutoffs, strict=True)
        return self.n * np.array(
            [self.by_date(probability, *look, self.model.calendar) for look in looks]
        )

    def table(self) -> pd.DataFrame:
        model, rules, test = self.model, self.rules, self.rules.hypothesis
        mean = model.mean(self.n)
        futility, efficacy = model.futility(mean), model.efficacy[0]
        lower = boundaries.lower_limits(model.efficacy, test.sides, futility)

        def stops(mean: Array) -> Array:
            early = np.add(*model.exits(mean, futility, lower))[0, :-1]
            return np.append(early, max(1 - early.sum(), 0.0))

        columns = {
            "cutoff": model.cutoffs,
            "tau": rules.taus,
            "enrolled": self.n * model.calendar.entered(model.cutoffs),
            "events": self.expected(StepCurve.event_probability).sum(axis=1),
            "information": self.information,
            "alpha_spent": test.sides * rules.alpha_by(model.spending_times),
            "efficacy_z": efficacy,
            "futility_z": futility[0],
            "efficacy_effect": test.null + rules.direction * efficacy / np.sqrt(self.information),
            "reject": model.rejections(mean)[0],
            "stop": stops(mean),
            "stop_null": stops(0 * mean),
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, rules.n_looks + 1, name="look"))
