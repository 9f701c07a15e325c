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


def estimate_at_each_look(
    analysis: Any, X: Any, outcome: Outcome, timeline: TrialDates, cutoffs: Array, taus: Array
) -> tuple[Any, LookStatistics, Array]:
    """Return the analysis fitted today, each look's statistics, and each look's number of events.

    For look k, today's data are cut back to ``cutoffs[k]`` and analysed with the horizon
    ``taus[k]``. The last look is today's. The covariance of the estimates at looks j and k is Σ_i
    ψ_ji ψ_ki, where ψ has the shape (looks, subjects) and holds the influence functions. It is 0
    for a subject who had not yet entered. So independent increments are not assumed; see "The
    correlation between looks" in docs/method.md.
    """
    psi, figures, events = np.zeros((len(cutoffs), len(outcome))), [], []
    for k, (cutoff, tau) in enumerate(zip(cutoffs, taus, strict=True)):
        rows, X_then, y_then = timeline.known_at(X, outcome, cutoff)
        fitted = with_parameters(analysis, tau=float(tau))
        if k + 1 == len(cutoffs):
            with with_remedies(committee_remedies(steps_of(fitted)[-1])):
                fitted.fit(X_then, y_then)
        else:
            _fit_at_earlier_look(
                fitted, X_then, y_then, f"look {k + 1}, on {timeline.clock.text(cutoff)}"
            )
        comparison = result_of(steps_of(fitted)[-1])
        events.append(sum(int(curve.n_events) for curve in comparison.curves))
        contrast = comparison.tested(DIFFERENCE)
        psi[k, rows] = contrast.psi[0]
        figures.append(figures_of(contrast))
    estimate, std_error, df, skewness = np.transpose(figures)
    statistics = LookStatistics(estimate, std_error, df, skewness, correlation_of(psi @ psi.T))
    return fitted, statistics, np.array(events)


def check_tau_reached(
    outcome: Outcome, control: Any, timeline: TrialDates, tau: float, final: bool
) -> None:
    """Raise ``NotEstimableError`` if it is too early to estimate each arm's RMST up to ``tau``.

    An arm in which nobody has reached tau is accepted at the ``final`` look if its longest times
    are events, since its curve has then ended. At an interim look it must have no censoring at all.
    Otherwise one late event could end the curve, and the standard error would be far too small.
    """
    date_text, nearly_tau = timeline.clock.text, tau * (1 - 1e-9)
    if timeline.followed(timeline.cutoff).max() < nearly_tau:
        raise NotEstimableError(
            f"At cutoff={date_text(timeline.cutoff)} nobody can have been followed to "
            f"tau={tau:g}. Look after {date_text(timeline.cutoff_after(tau))}; no alpha has been "
            "spent. If this is unexpected, check that entry and cutoff are in tau's unit."
        )
    arms, members = read_two_arms(outcome, control)
    for label, member in zip(arms.labels, members, strict=True):
        time, ended = outcome.time[member], outcome.event[member] > 0
        curve_is_complete = ended[time == time.max()].all() if final else ended.all()
        if time.max() < nearly_tau and not curve_is_complete:
            raise NotEstimableError(
                f"Nobody in arm {show([label])} has reached tau={tau:g} yet: its longest follow-up "
                f"is {time.max():.4g}. Take this look later; no alpha has been spent. If this "
                "is unexpected, check that the times are in tau's unit."
            )


def _fit_at_earlier_look(analysis: Any, X: Any, y: Array, look: str) -> None:
    """Fit the analysis to data that were cut back, without repeating that look's warnings.

    ``look`` names the look in the error that is raised if these data give no estimate.
    """
    try:
        with quiet():
            analysis.fit(X, y)
    except NotEstimableError as error:
        raise NotEstimableError(
            f"Cut back to {look}, today's data have no estimate. Check that entry is on the "
            "calendar that was used then, and that nobody is left out."
        ) from error
