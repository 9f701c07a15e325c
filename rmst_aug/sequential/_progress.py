"""How far one trial, or a batch, has come by its entries and its cut-off, and what it may spend."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.calendar import EnrolmentTimes
from rmst_aug.planning._schedule import LookSchedule

NEARLY_COMPLETE = 0.95  # follow-up counts as complete here, and interim spending times stop here
# The spending time of an interim look that was planned with all the information.
_MAX_INTERIM_TIME = 0.999
_SAME_DATE = 0.002  # dates closer than this fraction of the planned duration count as equal


@dataclass(frozen=True)
class FollowUpProgress:
    """How far enrolment and follow-up have come at a look, in one trial or in a batch.

    It uses no outcome, so it cannot depend on the treatment effect. Dates count from the first
    entry.
    """

    schedule: LookSchedule
    entries: EnrolmentTimes  # the real entry times so far
    date: Values  # the cut-off
    fraction: Values  # the follow-up fraction f; see ``follow_up_fraction``
    complete: Values  # whether follow-up is over

    @classmethod
    def of(
        cls, schedule: LookSchedule, times: Array, date: Values, n_planned: Values
    ) -> "FollowUpProgress":
        """Return the progress on ``date``, from the sorted entry ``times`` so far.

        ``times`` has the shape (..., subjects), and is infinite for those who have not entered.
        Follow-up is over when ``n_planned`` have entered and one of two conditions holds. Either
        the planned follow-up has passed since the last entry, or the planned end has passed with a
        follow-up fraction of at least 0.95.
        """
        calendar = schedule.design.model.calendar.for_size(n_planned)
        entries = EnrolmentTimes.on(schedule.model.calendar, times)
        fraction = follow_up_fraction(schedule, entries, date, n_planned)
        entered = np.isfinite(times)
        planned_end = np.reshape(calendar.end, np.shape(calendar.end)[:1])  # one for each trial
        last_entry = np.max(times, axis=-1, where=entered, initial=0.0)
        today = date + _SAME_DATE * planned_end
        last_is_followed = (today >= last_entry + calendar.follow_up) & (fraction > 0)
        end_has_passed = (today >= planned_end) & (fraction >= NEARLY_COMPLETE)
        all_entered = entered.sum(axis=-1) >= n_planned
        return cls(
            schedule, entries, date, fraction, all_entered & (last_is_followed | end_has_passed)
        )

    @property
    def reviewed_date(self) -> float | None:
        """Return the final analysis's date if a blinded review set one for this size, else None."""
        calendar = self.schedule.design.reviewed_calendar
        if calendar is None or calendar.entry_times.size != round(self.schedule.n):
            return None
        return calendar.final_date

    @property
    def is_before_reviewed_date(self) -> bool:
        """Return whether a blinded review set a final date that has not yet come."""
        date = self.reviewed_date
        return date is not None and self.date < date * (1 - _SAME_DATE)

    def planned_std_error(self, tau: float) -> Values:
        """Return the standard error that the design predicts for the real entries on this date."""
        covariance, rho = self.schedule.variance_model
        return np.sqrt(covariance.on(self.entries).variance(_column(self.date), tau, rho))


def follow_up_fraction(
    schedule: LookSchedule, entries: EnrolmentTimes, date: Values, n: Values
) -> Values:
    """Return the follow-up fraction f, an information fraction that uses no outcome.

    f = V_final / V_today. V_final is the design's variance at the final analysis of ``n`` subjects,
    and V_today is the design's variance for ``entries`` on ``date``. Both use the last horizon. f
    is 0 until a subject can have reached that horizon, and is at most 1. It has the shape of
    ``date``. See "Rules for a trial that leaves its plan" in docs/method.md.
    """
    (covariance, rho), tau = schedule.variance_model, schedule.rules.taus[-1]
    calendar = schedule.design.model.calendar.for_size(n)
    final_variance = covariance.on(calendar).variance(calendar.end, tau, rho) / n
    variance_today = covariance.on(entries).variance(_column(date), tau, rho)
    return np.where(
        date >= tau * (1 - 1e-9), np.minimum(final_variance / variance_today, 1.0), 0.0
    )[()]


def planned_fractions(schedule: LookSchedule) -> Array:
    """Return the follow-up fraction at each look of a trial that goes exactly to plan.

    It is the final variance over the look's variance, both at the last horizon. It is 0 for a look
    that comes before anyone can have reached that horizon.
    """
    (covariance, rho), tau = schedule.variance_model, schedule.rules.taus[-1]
    dates = schedule.model.cutoffs
    variance = covariance.variance(_column(dates), tau, rho)
    return np.where(dates > tau, variance[-1] / variance, 0.0)


def spending_time(
    schedule: LookSchedule,
    planned: int | None,
    date: Values,
    follow_up: Values,
    information_fraction: Values,
) -> Values:
    """Return the spending time t of an interim look, at which the spending function is evaluated.

    ``planned`` is the look's number from 0, or None for an extra look. ``follow_up`` is the
    follow-up fraction f, and ``information_fraction`` is the observed over the planned final
    information.

    - If the design lists spending times, a planned look has its own, and an extra look
      interpolates.
    - If it spends by follow-up, t = f.
    - If it spends by information, t = min(information fraction, (1 + f) / 2). Few events make the
      information large while they lower the power, which is why f caps it.

    To leave alpha for the final look, a computed t is at most 0.95, or the look's planned time if
    that is later, and never above 0.999. These are the package's own rules; see
    "Spending time" in docs/method.md.
    """
    rules, time = schedule.rules, follow_up
    if rules.spending_times is not None:
        if planned is not None:
            return rules.spending_times[planned]
        time = _extra_look_spending_time(schedule, date, follow_up)
    elif rules.spend_by == "information":
        time = np.minimum(information_fraction, (1 + follow_up) / 2)
    planned_time = 0.0 if planned is None else schedule.model.spending_times[planned]
    return np.minimum(time, np.clip(planned_time, NEARLY_COMPLETE, _MAX_INTERIM_TIME))


def _extra_look_spending_time(schedule: LookSchedule, date: Values, fraction: Values) -> Values:
    """Return an extra look's spending time, between those of the planned looks.

    It is linear in the follow-up fraction, and in the date while that fraction is 0. With a growing
    horizon it is linear in the date throughout. The follow-up fraction belongs to the last horizon,
    so by it an extra look would spend nearly all the alpha on a short horizon.
    """
    timing, fractions = schedule.model, planned_fractions(schedule)
    dates, times = np.append(0.0, timing.cutoffs), np.append(0.0, timing.spending_times)
    if schedule.rules.growing:
        return np.interp(date, dates, times)
    at_tau, later = np.interp(schedule.rules.taus[-1], dates, times), fractions > 0
    knots = np.append(0.0, fractions[later]), np.append(at_tau, timing.spending_times[later])
    return np.where(fraction > 0, np.interp(fraction, *knots), np.interp(date, dates, times))


def _column(date: Values) -> Values:
    """Return a batch's dates with the shape (trials, 1), or a single date unchanged."""
    return date[:, None] if np.ndim(date) else date
