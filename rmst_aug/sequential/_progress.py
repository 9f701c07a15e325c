"""How far one trial, or a batch, has come by its entries and its cut-off, and what it may spend."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.calendar import EnrolmentTimes
from rmst_aug.planning._schedule import LookSchedule

NEARLY_COMPLETE = 0.95  # of the follow-up, or of the spending time
_LATEST = 0.999  # the spending time of an interim look that was planned with all the information
_SAME_DATE = 0.002  # of the planned duration


@dataclass(frozen=True)
class FollowUpProgress:
    """It reads no outcome. Dates count from the first entry."""

    schedule: LookSchedule
    entries: EnrolmentTimes
    date: Values
    fraction: Values  # of the follow-up, f
    complete: Values  # whether follow-up is over

    @classmethod
    def of(
        cls, schedule: LookSchedule, times: Array, date: Values, n_planned: Values
    ) -> "FollowUpProgress":
        """``times`` are the sorted entries so far, as in ``EnrolmentTimes``."""
        calendar = schedule.design.model.calendar.for_size(n_planned)
        entries = EnrolmentTimes.on(schedule.model.calendar, times)
        fraction = follow_up_fraction(schedule, entries, date, n_planned)
        entered, end = np.isfinite(times), np.reshape(calendar.end, np.shape(calendar.end)[:1])
        last, today = np.max(times, axis=-1, where=entered, initial=0.0), date + _SAME_DATE * end
        waited = (today >= last + calendar.follow_up) & (fraction > 0)
        waited |= (today >= end) & (fraction >= NEARLY_COMPLETE)
        return cls(schedule, entries, date, fraction, waited & (entered.sum(axis=-1) >= n_planned))

    @property
    def reviewed_date(self) -> float | None:
        """The date that a blinded review set for the final analysis, if it was for this size."""
        calendar = self.schedule.design.reviewed_calendar
        if calendar is None or calendar.entry_times.size != round(self.schedule.n):
            return None
        return calendar.final_date

    @property
    def is_before_reviewed_date(self) -> bool:
        date = self.reviewed_date
        return date is not None and self.date < date * (1 - _SAME_DATE)

    def planned_std_error(self, tau: float) -> Values:
        """The standard error that the design gives these entries on this date."""
        covariance, rho = self.schedule.variance_model
        return np.sqrt(covariance.on(self.entries).variance(_column(self.date), tau, rho))


def follow_up_fraction(
    schedule: LookSchedule, entries: EnrolmentTimes, date: Values, n: Values
) -> Values:
    """The design's variance at the final analysis of n, over its variance for these entries."""
    (covariance, rho), tau = schedule.variance_model, schedule.rules.taus[-1]
    calendar = schedule.design.model.calendar.for_size(n)
    final = covariance.on(calendar).variance(calendar.end, tau, rho) / n
    today = covariance.on(entries).variance(_column(date), tau, rho)
    return np.where(date >= tau * (1 - 1e-9), np.minimum(final / today, 1.0), 0.0)[()]


def planned_fractions(schedule: LookSchedule) -> Array:
    """The follow-up fraction at each look of a trial that goes to plan."""
    (covariance, rho), tau = schedule.variance_model, schedule.rules.taus[-1]
    dates = schedule.model.cutoffs
    variance = covariance.variance(_column(dates), tau, rho)
    return np.where(dates > tau, variance[-1] / variance, 0.0)


def spending_time(
    schedule: LookSchedule, planned: int | None, date: Values, fraction: Values, information: Values
) -> Values:
    """That of an interim look: the ``planned`` one, counted from 0, or else an extra one.

    ``information`` is the observed over the planned final information. Few events make it large
    while they make the trial less able to show the effect, so the follow-up fraction caps it.
    """
    rules, time = schedule.rules, fraction
    if rules.spending_times is not None:
        if planned is not None:
            return rules.spending_times[planned]
        time = _interpolated(schedule, date, fraction)
    elif rules.spend_by == "information":
        time = np.minimum(information, (1 + fraction) / 2)
    latest = 0.0 if planned is None else schedule.model.spending_times[planned]
    return np.minimum(time, np.clip(latest, NEARLY_COMPLETE, _LATEST))


def _interpolated(schedule: LookSchedule, date: Values, fraction: Values) -> Values:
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
    return date[:, None] if np.ndim(date) else date
