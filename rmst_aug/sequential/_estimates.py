"""One real trial's estimate at every look so far, from today's data."""

from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.contrasts import DIFFERENCE, correlation_of
from rmst_aug._inputs.arms import read_two_arms
from rmst_aug._inputs.columns import show
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._sklearn.pipelines import steps_of, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import quiet, with_remedies
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.sequential._analysis import figures_of
from rmst_aug.sequential._boundaries import LookStatistics
from rmst_aug.sequential._diagnostics import committee_remedies


def gather(
    analysis: Any, X: Any, outcome: Outcome, timeline: TrialDates, cutoffs: Array, taus: Array
) -> tuple[Any, LookStatistics, Array]:
    """Return the analysis at the last of ``cutoffs``, and the evidence and events at each."""
    psi, figures, events = np.zeros((len(cutoffs), len(outcome))), [], []
    for k, (cutoff, tau) in enumerate(zip(cutoffs, taus, strict=True)):
        rows, X_then, y_then = timeline.known_at(X, outcome, cutoff)
        fitted = with_parameters(analysis, tau=float(tau))
        if k + 1 == len(cutoffs):
            with with_remedies(committee_remedies(steps_of(fitted)[-1])):
                fitted.fit(X_then, y_then)
        else:
            _fit_earlier(fitted, X_then, y_then, f"look {k + 1}, on {timeline.clock.text(cutoff)}")
        comparison = result_of(steps_of(fitted)[-1])
        events.append(sum(int(curve.n_events) for curve in comparison.curves))
        found = comparison.tested(DIFFERENCE)
        psi[k, rows] = found.psi[0]
        figures.append(figures_of(found))
    estimate, std_error, df, skewness = np.transpose(figures)
    evidence = LookStatistics(estimate, std_error, df, skewness, correlation_of(psi @ psi.T))
    return fitted, evidence, np.array(events)


def check_reached(
    outcome: Outcome, control: Any, timeline: TrialDates, tau: float, final: bool
) -> None:
    """Before the final look, a curve that ends by one late event would make it far too sure."""
    text, reach = timeline.clock.text, tau * (1 - 1e-9)
    if timeline.followed(timeline.cutoff).max() < reach:
        raise NotEstimableError(
            f"At cutoff={text(timeline.cutoff)} nobody can have been followed to tau={tau:g}. Look "
            f"after {text(timeline.cutoff_after(tau))}; nothing has been spent. If that cannot "
            "be, check that entry and cutoff are in tau's unit."
        )
    arms, members = read_two_arms(outcome, control)
    for label, member in zip(arms.labels, members, strict=True):
        time, ended = outcome.time[member], outcome.event[member] > 0
        if time.max() < reach and not ended[time == time.max() if final else ...].all():
            raise NotEstimableError(
                f"Nobody in arm {show([label])} has reached tau={tau:g} yet: its longest follow-up "
                f"is {time.max():.4g}. Take this look later; nothing has been spent. If that "
                "cannot be, check that the times are in tau's unit."
            )


def _fit_earlier(analysis: Any, X: Any, y: Array, look: str) -> None:
    try:
        with quiet():
            analysis.fit(X, y)
    except NotEstimableError as error:
        raise NotEstimableError(
            f"Cut back to {look}, today's data have no estimate. Check that entry is on the "
            "calendar that was used then, and that nobody is left out."
        ) from error
