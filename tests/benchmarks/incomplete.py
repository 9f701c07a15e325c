"""Interim data that lag behind their cut-off, and the looks that are taken on them.

``interim_analysis`` takes too long for 300,000 trials. So ``decisions`` takes a batch of trials
through the same functions that it calls: those that prepare a look, allow for changed data and set
the boundary. A test holds its boundaries against those of ``interim_analysis``.
"""

from dataclasses import dataclass, replace

import numpy as np

from rmst_aug._core.boundaries import NEVER
from rmst_aug._core.contrasts import DIFFERENCE, correlation_of
from rmst_aug.sequential._analysis import figures_of
from rmst_aug.sequential._boundaries import CONTINUE, LookBoundaries, LookStatistics, take_look
from rmst_aug.sequential._futility import FutilityEffect
from rmst_aug.sequential._look_settings import prepare_look
from rmst_aug.sequential._progress import FollowUpProgress
from rmst_aug.sequential._revisions import LookFigures, Revisions
from rmst_aug.sequential._which_look import LookPosition


@dataclass(frozen=True)
class Lag:
    """How interim data fall short. A gap or a delay may have a value for each arm."""

    visit_gap: float | tuple = 0.0  # a subject with no event is censored at their last visit
    mean_delay: float | tuple = 0.0  # from an event to its report; it is exponential
    adjudicated: float = 0.0  # the fraction of events that adjudication adds, and that it removes

    def on(self, batch, rng):
        """Return the function that gives the batch's data as a look on some dates sees them."""
        shape = batch.time.shape
        gap, delay = (np.broadcast_to(v, 2)[batch.arm] for v in (self.visit_gap, self.mean_delay))
        delay = delay * rng.exponential(size=shape)
        missed = batch.event & (rng.random(shape) < self.adjudicated)
        # A false event falls at the time of another subject's real event.
        other = rng.permutation(shape[1])
        false = batch.event[:, other] & (batch.time[:, other] < batch.time)
        false &= rng.random(shape) < self.adjudicated
        time = np.where(false, batch.time[:, other], batch.time)
        is_event = false | (batch.event & ~missed)

        def seen_on(date):
            followed = np.maximum(date[:, None] - batch.entry, 0)
            reported = is_event & (time + delay <= followed)
            contact = np.minimum(followed, np.where(missed & ~false, np.inf, time))
            contact = np.where(gap > 0, contact // np.where(gap > 0, gap, 1) * gap, contact)
            return replace(batch, time=np.where(reported, time, contact), event=reported)

        return seen_on


def estimates_at(analyst, data, dates, taus):
    """Return the evidence and the events at each date, and whether the last has an estimate."""
    figures, events = [], []
    psi = np.zeros((data.time.shape[0], len(dates), data.time.shape[1]))
    for k, (date, tau) in enumerate(zip(dates, taus, strict=True)):
        then, sizes = data.at_date(date), np.sum(data.entry <= date[:, None], axis=1)
        plain, augmented = analyst.estimate(then, sizes, None, tau)
        tested = analyst.settings.contrast(augmented.found, DIFFERENCE)
        psi[:, k, : tested.psi.shape[-1]] = tested.psi[:, 0]
        figures.append(figures_of(tested))
        events.append(np.sum(then.event & (then.time <= tau), axis=1))
    correlation = correlation_of(psi @ psi.swapaxes(1, 2))
    evidence = LookStatistics(*np.stack(figures, axis=-1), correlation)
    return evidence, np.stack(events, axis=-1), augmented.usable & ~plain.immature


def decisions(schedule, analyst, looks, batch, facts, seen_on, coarse=True):
    """Return each trial's decision and boundaries, for a design without futility.

    ``looks`` holds each interim look's date and its planned number, or None for an extra look. A
    look with no estimate, or after the trial's end, is not held. The final data are complete.
    """
    rules, count = schedule.rules, len(batch.time)
    decision, bounds = np.full(count, CONTINUE), LookBoundaries.none(count)
    held, recorded = np.empty((count, 0), bool), np.empty((3, count, 0))
    dates, taus, taken = [], [], 0
    for date, planned in [*looks, (np.inf, rules.n_looks - 1)]:
        place = LookPosition(planned, taken)
        final, taken = place.is_final(rules), place.next_look
        today = np.minimum(date, facts["duration"])
        dates.append(today)
        taus.append(place.tau(rules))
        evidence, events, usable = estimates_at(
            analyst, batch if final else seen_on(today), dates, taus
        )
        z = evidence.z_at_each_look(rules)
        figures = np.array([z, evidence.std_error, events])
        revisions = Revisions(LookFigures(*recorded), LookFigures(*figures[..., :-1]))
        is_held = usable & (final | (date < facts["duration"]))
        held = np.column_stack([held, is_held])
        evidence = _without_looks_not_held(revisions.applied_to(evidence), held)

        entered = np.where(batch.entry <= today[:, None], batch.entry, np.inf)
        first = batch.entry[:, 0]
        progress = FollowUpProgress.of(
            schedule, entered - first[:, None], today - first, facts["n_planned"]
        )
        std_error = evidence.std_error[:, -1]
        look = prepare_look(progress, place, final, np.array(taus), std_error, FutilityEffect())
        latest, advice = take_look(rules, evidence, bounds, look, coarse)
        blanks = (NEVER, np.nan, 0.0, 0.0)
        pairs = zip(vars(latest).values(), blanks, strict=True)
        bounds = bounds.then(*(np.where(is_held, v[:, -1], blank) for v, blank in pairs))
        decision = np.where(is_held & (decision == CONTINUE), advice, decision)
        recorded = np.concatenate([recorded, figures[..., -1:]], axis=-1)
    return decision, bounds


def _without_looks_not_held(evidence, held):
    """Give those looks a statistic that is unrelated to the others, and harmless figures."""
    both = held[:, :, None] & held[:, None, :]
    return LookStatistics(
        np.where(held, evidence.estimate, 0.0),
        np.where(held, evidence.std_error, 1.0),
        np.where(held, evidence.df, np.nan),
        np.where(held, evidence.skewness, 0.0),
        np.where(both, evidence.correlation, np.eye(held.shape[1])),
    )
