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

CELLS = 256  # steps of the covariance integral where speed matters, as in each simulated trial
# The probability of some outcome for one subject, from the survival curve and the censoring G(t−).
Probability = Callable[[StepCurve, TimeFunction], float]


@dataclass(frozen=True)
class LookSchedule:
    """The planned dates, information and boundaries of a sequential design with n subjects."""

    design: FittedDesign
    model: DesignModel  # the design's model, with the accrual period of n subjects
    n: float  # the total size, if the trial does not stop early

    @classmethod
    def of(cls, design: FittedDesign, n: float) -> "LookSchedule":
        """Return the schedule of the design for n subjects."""
        return cls(design, design.model.at(n), n)

    @classmethod
    def of_running_trial(cls, design: FittedDesign, n: float) -> "LookSchedule":
        """Return the schedule for n subjects of a trial that has begun.

        A look whose information would arrive before anyone reaches tau is postponed, not refused.
        """
        return cls.of(replace(design, model=replace(design.model, is_running=True)), n)

    @property
    def rules(self) -> StoppingRules:
        return self.model.rules

    @cached_property
    def information(self) -> Array:
        """Return the planned information 1/SE² of the difference at each look."""
        return self.model.std_errors(self.n)[0] ** -2.0

    @cached_property
    def variance_model(self) -> tuple[LookCovariance, float]:
        """Return ``DesignModel.look_covariance``, grouped into ``CELLS`` steps for speed.

        It is evaluated again with the real entry times of each real or simulated trial.
        """
        return self.model.look_covariance(CELLS)

    def effect_at(self, tau: Values) -> Values:
        """Return the planned RMST difference at ``tau``, interpolated between the horizons."""
        return np.interp(tau, self.rules.taus, self.model.look_effects[0])

    def by_date(
        self, probability: Probability, tau: float, date: float, calendar: StudyCalendar
    ) -> Array:
        """Return π_z times the probability of an outcome by ``date``, for each arm z.

        π_z is the arm's allocation. ``probability`` is a method such as
        ``StepCurve.event_probability``. It gets the arm's curve up to ``tau``, and the censoring
        of an analysis on ``date``, in which subjects who have not entered count as censored at 0.
        The result is a fraction of all subjects, or a count if ``calendar`` counts subjects.
        """
        expected = []
        for arm, curve in enumerate(self.model.curves):
            censoring = partial(calendar.of_arm(arm).before, cutoff=date)
            expected.append(
                self.model.allocation[arm] * probability(curve.restricted_to(tau), censoring)
            )
        return np.array(expected)

    def expected(self, probability: Probability) -> Array:
        """Return the expected number of subjects with an outcome, with the shape (looks, arms).

        ``probability`` chooses the outcome, such as an event by tau; see ``by_date``.
        """
        looks = zip(self.rules.taus, self.model.cutoffs, strict=True)
        return self.n * np.array(
            [self.by_date(probability, *look, self.model.calendar) for look in looks]
        )

    def table(self) -> pd.DataFrame:
        """Return the table of ``SequentialPlanner.boundaries``, which explains its columns."""
        model, rules, test = self.model, self.rules, self.rules.hypothesis
        mean = model.mean(self.n)
        futility, efficacy = model.futility(mean), model.efficacy[0]
        lower = boundaries.lower_limits(model.efficacy, test.sides, futility)

        def stopping_probabilities(mean: Array) -> Array:
            """Return the probability of ending at each look. The last look takes the rest."""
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
            "stop": stopping_probabilities(mean),
            "stop_null": stopping_probabilities(0 * mean),
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, rules.n_looks + 1, name="look"))
