"""One look at a running trial, for a data monitoring committee."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._analysis.comparison import Comparison
from rmst_aug._looks import monitor
from rmst_aug._looks.analysis import figures_of, under_design
from rmst_aug._looks.design import SequentialDesign
from rmst_aug._looks.history import COLUMNS, bounds_of, fingerprint, read_history
from rmst_aug._looks.rules import Rules
from rmst_aug._pipelines import fitted_step, seeded, steps_of, two_arm_step, with_parameters
from rmst_aug._reports.context import Context, Reported
from rmst_aug._reports.sequential import interim_record, interim_report
from rmst_aug._reports.text import Record
from rmst_aug._results import result_of
from rmst_aug._warn import quiet, recorded, warn
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.core import Array
from rmst_aug.core.contrasts import DIFFERENCE, correlation_of
from rmst_aug.exceptions import ImbalanceWarning, NotEstimableError, OptimisticPlanWarning
from rmst_aug.inputs.adequacy import implausible_shares
from rmst_aug.inputs.columns import show
from rmst_aug.inputs.cutoff import known_at, read_cutoff, read_entry, slack
from rmst_aug.inputs.outcome import Outcome, read_outcome
from rmst_aug.inputs.parameters import check_count, check_flag, check_seed
from rmst_aug.inputs.tables import read_table
from rmst_aug.sequential._planner import SequentialPlanner


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class InterimResult(Record, Reported):
    """What a look found. It prints as a short record.

    Attributes
    ----------
    look : int
        Counted from 1.
    decision : {"efficacy", "harm", "futility", "continue", "not shown"}
        Only a two-sided test stops for harm. Futility is advice, and a later look may follow it.
    z, efficacy_z, futility_z : float
        The statistic, positive towards efficacy, and its boundaries. ``futility_z`` is NaN
        if there is none. A look with no alpha to spend has an ``efficacy_z`` of 20.
    difference, std_error : float
        The augmented difference at this look, with no allowance for the looks.
    repeated_interval : tuple of float
        The differences that the boundary does not reject. These hold at all looks at once.
    conditional_power : float
        The chance of efficacy at a later look, if the design's effect is true.
    p_value : float or None
        Once the trial stops, the stage-wise p-value.
    estimate : float or None
        Once it stops, and if tau is fixed, the median-unbiased difference.
    conf_int : tuple of float or None
        Its two-sided interval: of 95%, for a one-sided 2.5% or a two-sided 5% test.
    history : DataFrame
        A row for each look so far. Keep it, and pass it to the next look as ``previous``.
    analysis : estimator
        The analysis, fitted to this look's data.
    design : SequentialPlanner
        The design.
    n_planned : int
        The size that the trial is to reach.
    warnings : tuple of str
        The messages of the warnings that were raised.
    """

    look: int
    decision: str
    z: float
    efficacy_z: float
    futility_z: float
    difference: float
    std_error: float
    repeated_interval: tuple[float, float]
    conditional_power: float
    p_value: float | None
    estimate: float | None
    conf_int: tuple[float, float] | None
    history: pd.DataFrame
    analysis: Any
    design: Any
    n_planned: int
    warnings: tuple[str, ...]

    def __rmst_report__(self, context: Context) -> str:
        design = result_of(fitted_step(self.design, SequentialPlanner))
        return interim_report(self, design, result_of(steps_of(self.analysis)[-1]), context)

    def _record(self) -> tuple[str, dict[str, str]]:
        return interim_record(self)


def interim_analysis(
    design: Any,
    analysis: Any,
    X: Any,
    y: Any,
    *,
    n_planned: int,
    entry: Any,
    cutoff: float,
    previous: Any = None,
    final: bool = False,
) -> InterimResult:
    """Take the next look, with boundaries for the information that has really come in.

    Earlier boundaries stay as they were used. The correlation with the earlier looks comes
    from today's data, cut back to their dates, so corrected records do no harm.

    Parameters
    ----------
    design : SequentialPlanner
        Fitted. After a blinded review, pass the review's ``planner``. Alpha is spent by its
        ``spending_times``, or else by the observed over the planned final information.
    analysis : AugmentedRMST, or a pipeline that ends in one
        It is cloned, and takes the design's hypothesis and each look's horizon.
    X, y
        Everyone enrolled, as known at ``cutoff``; see ``cut_at``.
    n_planned : int
        The size that the trial is to reach.
    entry : array-like of shape (n_subjects,)
        When each subject was randomized, as a number in tau's unit.
    cutoff : float
        This look's date, on the same calendar.
    previous : DataFrame, default=None
        The last look's ``history``, perhaps read back from a CSV file.
    final : bool, default=False
        Spend all that is left. The design's last look does so anyway, as does one at a
        fixed tau that reaches the planned information.

    Returns
    -------
    result : InterimResult
    """
    sequential = result_of(fitted_step(design, SequentialPlanner))
    rules, test = sequential.rules, sequential.rules.hypothesis
    analysis = under_design(
        analysis, two_arm_step(analysis, AugmentedRMST, "interim_analysis"), sequential
    )
    n_planned = check_count("n_planned", n_planned, 2)
    cutoff = read_cutoff(cutoff)
    final = check_flag("final", final)
    code = fingerprint(rules, sequential.design.settings.start)
    history = read_history(previous, code, cutoff)
    look, schedule = len(history) + 1, sequential.schedule(n_planned)

    with recorded() as warnings:
        outcome = read_outcome(y, with_arm=True)
        read_table(X, outcome)
        entry = read_entry(entry, outcome, X)
        _check_dates(outcome, entry, cutoff, rules.taus[look - 1])
        dates = [*history["cutoff"], cutoff]
        fitted, evidence = _gather(
            seeded(analysis, check_seed(None)), rules, X, outcome, entry, dates
        )
        found = result_of(steps_of(fitted)[-1])
        _check_reached(found, final or look == rules.n_looks)
        _doubt(sequential, found, history, len(outcome), n_planned)
    bounds, outcome_code = monitor.take_look(
        schedule, evidence, bounds_of(history, test.sides), final
    )
    decision = monitor.DECISIONS[int(outcome_code)]

    estimate, lower, upper, p_value = [np.nan] * 4
    if decision != "continue":
        estimate, lower, upper, p_value = monitor.after_stopping(rules, evidence, bounds).tolist()
    power = float(decision == "efficacy")
    if decision in ("continue", "futility"):
        power = monitor.conditional_power(schedule, evidence, bounds)
    difference, error = float(evidence.estimate[-1]), float(evidence.error[-1])
    low, high = (
        difference - error * evidence.reference.at_score(s * bounds.efficacy)[-1] for s in (1, -1)
    )
    latest = {
        "look": look,
        "difference": difference,
        "std_error": error,
        "z": float(evidence.z(rules)),
        "efficacy_z": float(bounds.efficacy[-1]),
        "futility_z": float(bounds.futility[-1]),
        "decision": decision,
    }
    row = latest | {
        "cutoff": cutoff,
        "tau": found.settings.tau,
        "enrolled": len(outcome),
        "events": int(sum(curve.n_events for curve in found.curves)),
        "information": error**-2,
        "spending_time": bounds.time[-1],
        "alpha_spent": test.sides * bounds.spent[-1],
        "design": code,
    }
    return InterimResult(
        **latest,  # type: ignore[arg-type]
        repeated_interval=(float(low), float(high)),
        conditional_power=power,
        p_value=None if np.isnan(p_value) else p_value,
        estimate=None if np.isnan(estimate) else estimate,
        conf_int=None if np.isnan(estimate) else (lower, upper),
        history=pd.DataFrame([*history.to_dict("records"), row], columns=COLUMNS),
        analysis=fitted,
        design=design,
        n_planned=n_planned,
        warnings=tuple(warnings),
    )


def _gather(
    analysis: Any, rules: Rules, X: Any, outcome: Outcome, entry: Array, dates: list[float]
) -> tuple[Any, monitor.Evidence]:
    """The analysis fitted today, and every look's estimate from today's data."""
    psi, figures = np.zeros((len(dates), len(outcome))), []
    for k, date in enumerate(dates):
        rows, X_then, y_then = known_at(X, outcome, entry, date)
        fitted = with_parameters(analysis, tau=float(rules.taus[k]))
        if k + 1 == len(dates):
            fitted.fit(X_then, y_then)
        else:
            _fit_earlier(fitted, X_then, y_then, k + 1, date)
        found = result_of(steps_of(fitted)[-1]).tested(DIFFERENCE)
        psi[k, rows] = found.psi[0]
        figures.append(figures_of(found))
    estimate, error, df, skewness = np.transpose(figures)
    return fitted, monitor.Evidence(estimate, error, df, skewness, correlation_of(psi @ psi.T))


def _fit_earlier(analysis: Any, X: Any, y: Array, look: int, date: float) -> None:
    try:
        with quiet():
            analysis.fit(X, y)
    except NotEstimableError as error:
        raise NotEstimableError(
            f"Cut back to look {look}, on date {date:g}, today's data have no estimate. Check that "
            f"entry is on the calendar that was used then, and that nobody is left out. {error}"
        ) from error


def _check_dates(outcome: Outcome, entry: Array, cutoff: float, tau: float) -> None:
    if (late := entry > cutoff).any():
        raise ValueError(
            f"entry is after cutoff={cutoff:g} in rows {show(np.flatnonzero(late))} (counting from "
            "0). Put both on one calendar, or take the data back with cut_at and keep "
            "entry[entry <= cutoff]."
        )
    if (past := outcome.time > cutoff - entry + slack(cutoff, outcome.time)).any():
        raise ValueError(
            f"Follow-up runs past cutoff={cutoff:g}, by up to "
            f"{(entry + outcome.time).max() - cutoff:.4g}, in rows {show(np.flatnonzero(past))} "
            "(counting from 0). Censor it there with cut_at(X, y, entry=entry, cutoff=cutoff), and "
            "check that entry, cutoff and the times share one unit."
        )
    if cutoff - entry.min() < tau * (1 - 1e-9):
        raise NotEstimableError(
            f"At cutoff={cutoff:g} nobody can have been followed to tau={tau:g}. Look after date "
            f"{entry.min() + tau:g}. Only a design with taus= can look sooner."
        )


def _check_reached(found: Comparison, last: bool) -> None:
    """A curve that ends by one late event would make an early look far too sure."""
    for label, curve in zip(found.arms.labels, found.curves, strict=True):
        if curve.immature and not last:
            raise NotEstimableError(
                f"Nobody in arm {show([label])} has reached tau={found.settings.tau:g} yet. Take "
                "this look later; nothing has been spent."
            )


def _doubt(
    design: SequentialDesign,
    found: Comparison,
    history: pd.DataFrame,
    enrolled: int,
    n_planned: int,
) -> None:
    if len(history) and enrolled < 0.9 * history["enrolled"].iloc[-1]:
        raise ValueError(
            f"These data have {enrolled} subjects, and the last look had "
            f"{history['enrolled'].iloc[-1]}. Pass everyone enrolled so far, not only the new ones."
        )
    if enrolled > 1.1 * n_planned:
        warn(
            f"{enrolled} subjects are enrolled, but n_planned={n_planned}, so alpha is spent "
            "against less information than the trial will have. Pass the size it is to reach.",
            OptimisticPlanWarning,
        )
    fraction = design.design.settings.treated_fraction
    if implausible_shares(found.augmented.sizes, np.array([1 - fraction, fraction])):
        warn(
            f"The design treats {fraction:.0%} of the subjects, but {found.shares[1]:.0%} of these "
            "are treated. Check the analysis's control, and the design's treated_fraction.",
            ImbalanceWarning,
        )
