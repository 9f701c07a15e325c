"""One look at a running trial, for a data monitoring committee: read, estimate, decide, record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.boundaries import efficacy_bounds
from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._inputs.cutoff import TrialDates, read_timeline
from rmst_aug._inputs.outcome import Outcome, read_outcome
from rmst_aug._inputs.parameters import check_count, check_flag, check_seed
from rmst_aug._inputs.tables import read_table
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.pipelines import fitted_step, seeded, steps_of, two_arm_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import recorded, warn
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.exceptions import OffPlanWarning
from rmst_aug.planning._calendar_checks import check_calendar
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._against_plan import PlanComparison, outlook_of, warn_about_outlook
from rmst_aug.sequential._analysis import under_design
from rmst_aug.sequential._boundaries import (
    DECISIONS,
    LookBoundaries,
    LookStatistics,
    after_stopping,
    take_look,
)
from rmst_aug.sequential._data_lag import DataLag
from rmst_aug.sequential._diagnostics import (
    check_earlier_looks,
    check_same_comparison,
    warn_about_enrolment,
    warn_if_unadjusted,
)
from rmst_aug.sequential._estimates import check_reached, gather
from rmst_aug.sequential._history import (
    CROSSINGS,
    bounds_of,
    crossings_passed,
    fingerprint,
    on_clock,
    read_history,
)
from rmst_aug.sequential._labels import cell_for
from rmst_aug.sequential._look_settings import futility_effect_at, prepare_look
from rmst_aug.sequential._progress import FollowUpProgress
from rmst_aug.sequential._projection import project
from rmst_aug.sequential._report_tables import LookDetails
from rmst_aug.sequential._result import InterimResult  # 0.2.0 pickled it from here
from rmst_aug.sequential._revisions import LookFigures, Revisions
from rmst_aug.sequential._which_look import LookPosition, place_of


@filters_kept()
def interim_analysis(
    design: Any,
    analysis: Any,
    X: Any,
    y: Any,
    *,
    n_planned: int,
    entry: Any,
    cutoff: Any,
    previous: Any = None,
    final: bool = False,
    look: int | str | None = None,
) -> InterimResult:
    """Take a look at a group sequential trial, with boundaries for what has really come in.

    Earlier boundaries stay as they were used. The correlation with the earlier looks comes
    from today's data, cut back to their dates. If those data have changed since, as late reports
    change them, the correlation is lowered to allow for that.

    A boundary gives advice. Say what the committee did with the result's ``record``.

    Parameters
    ----------
    design : SequentialPlanner
        Fitted. After a blinded review, pass the review's ``planner``.
    analysis : AugmentedRMST, or a pipeline that ends in one
        It is cloned, and takes the design's hypothesis and each look's horizon.
    X, y
        Everyone enrolled, as known at ``cutoff``; see ``cut_at``.
    n_planned : int
        The size that the trial is to reach.
    entry : EntryDates, or array-like of shape (n_subjects,)
        When each subject was randomized: dates, or numbers in tau's unit. The design's dates
        count from the first.
    cutoff : date or float
        The date of the data: a date if ``entry`` holds dates, else a number on its calendar.
    previous : DataFrame, default=None
        The last look's ``history``, perhaps read back from a CSV file.
    final : bool, default=False
        Spend all that is left, at the last horizon. With a follow-up fraction under 0.95, this is
        valid only if the date was chosen without sight of the results, and it warns. After the
        trial has stopped early, True analyses the overrun: the data that came in afterwards.
    look : int or "extra", default=None
        The planned look's number, from 1; None is the next one. An extra look uses up none, has
        the next one's kinds of boundary and the last one's horizon, and is never final. Name a
        look before its result is seen.

        The design's last look is final. So is an unnamed look once follow-up is over:
        ``n_planned`` have entered, and either the design's ``follow_up`` has passed since the last
        of them, or its end has passed with a follow-up fraction of 0.95. A look that is named by
        an earlier number is final only if, besides, that fraction is at least 0.95 and any date
        that a blinded review set has passed.

    Returns
    -------
    result : InterimResult
    """
    plan = result_of(fitted_step(design, SequentialPlanner))
    test = two_arm_step(analysis, AugmentedRMST, "interim_analysis")
    analysis = seeded(under_design(analysis, test, plan), check_seed(None))
    n_planned = check_count("n_planned", n_planned, 2)
    with recorded() as warnings:
        trial = _read(plan, n_planned, X, y, entry, cutoff, previous, look, final)
        estimates = _estimate(analysis, X, trial)
        bounds, decision = _decide(trial, estimates)
        outlook = _look_ahead(trial, estimates, bounds, decision)
        lag = _check_data_lag(trial, estimates, decision)
    return _record(design, trial, estimates, bounds, decision, outlook, lag, warnings)


@dataclass(frozen=True)
class _TrialAtLook:
    """The checked arguments of one look."""

    outcome: Outcome
    timeline: TrialDates
    history: pd.DataFrame  # of the looks before this one
    progress: FollowUpProgress
    place: LookPosition

    @property
    def rules(self) -> StoppingRules:
        return self.progress.schedule.rules

    @property
    def is_last(self) -> bool:
        """Whether no look can follow this one, whatever the committee does."""
        return self.place.overrun or self.place.is_final(self.rules)

    @property
    def tau(self) -> float:
        overrun = self.place.overrun
        return float(self.history["tau"].iloc[-1]) if overrun else self.place.tau(self.rules)

    @property
    def cutoffs(self) -> Array:
        return np.append(self.history["cutoff"].to_numpy(float), self.timeline.cutoff)

    @property
    def taus(self) -> Array:
        return np.append(self.history["tau"].to_numpy(float), self.tau)

    @property
    def counted_looks(self) -> Array:
        """The rows of the looks that the inference uses. An overrun replaces the stopping look."""
        today = len(self.history)
        return np.append(np.arange(today - self.place.overrun), today)


@dataclass(frozen=True)
class _LookEstimates:
    analysis: Any  # fitted to today's data
    evidence: LookStatistics  # of the counted looks, allowing for the data that have changed
    revisions: Revisions  # of every look in the history
    pooled: tuple[KaplanMeier, Array]  # the curve of both arms together, and its residuals

    @property
    def comparison(self) -> AnalysisResult:
        return result_of(steps_of(self.analysis)[-1])


def _read(
    design: FittedDesign,
    n_planned: int,
    X: Any,
    y: Any,
    entry: Any,
    cutoff: Any,
    previous: Any,
    look: Any,
    final: Any,
) -> _TrialAtLook:
    """Check the data, the dates and the history against each other, and name the look."""
    schedule = LookSchedule.of_running_trial(design, n_planned)
    history = read_history(previous, schedule.rules, design.settings.estimand.start)
    outcome = read_outcome(y, with_arm=True)
    read_table(X, outcome)
    timeline = read_timeline(entry, cutoff, outcome, X)
    check_calendar(design.settings, design.model, n_planned, timeline, outcome)
    history = on_clock(history, timeline.clock)
    check_earlier_looks(history, timeline)
    entries, today = np.sort(timeline.entry) - timeline.start, timeline.elapsed(timeline.cutoff)
    progress = FollowUpProgress.of(schedule, entries, today, n_planned)
    place = place_of(look, check_flag("final", final), history, progress)
    return _TrialAtLook(outcome, timeline, history, progress, place)


def _estimate(analysis: Any, X: Any, trial: _TrialAtLook) -> _LookEstimates:
    """Analyse today's data on today's date, and cut back to the date of each earlier look."""
    outcome, design = trial.outcome, trial.progress.schedule.design
    control = steps_of(analysis)[-1].control
    check_reached(outcome, control, trial.timeline, trial.tau, trial.is_last)
    fitted, evidence, events = gather(
        analysis, X, outcome, trial.timeline, trial.cutoffs, trial.taus
    )
    comparison = result_of(steps_of(fitted)[-1])
    check_same_comparison(trial.history, evidence.estimate, comparison)
    warn_if_unadjusted(design, comparison)
    cut_back = LookFigures(
        evidence.z_at_each_look(trial.rules)[:-1], evidence.std_error[:-1], events[:-1]
    )
    revisions = Revisions(LookFigures.of_history(trial.history), cut_back)
    revisions.warn_about_event_counts()
    evidence = revisions.applied_to(evidence).at_looks(trial.counted_looks)
    pooled = replace(design.settings.estimand, tau=trial.tau).fit(outcome.time, outcome.event)
    return _LookEstimates(fitted, evidence, revisions, pooled)


def _decide(trial: _TrialAtLook, estimates: _LookEstimates) -> tuple[LookBoundaries, str]:
    """Return the boundaries with this look's added, and what they advise."""
    rules, progress, place, evidence = trial.rules, trial.progress, trial.place, estimates.evidence
    earlier = bounds_of(trial.history, rules.hypothesis.sides)
    if place.overrun:
        return _decide_overrun(rules, estimates, earlier, trial.history["decision"].iloc[-1])
    final = place.is_final(rules)
    futility = futility_effect_at(progress, place, final, lambda: estimates.pooled)
    look = prepare_look(progress, place, final, trial.taus, evidence.std_error[-1], futility)
    bounds, decision = take_look(rules, evidence, earlier, look)
    return bounds, DECISIONS[int(decision)]


def _decide_overrun(
    rules: StoppingRules, estimates: _LookEstimates, used: LookBoundaries, decision: str
) -> tuple[LookBoundaries, str]:
    """Whitehead's deletion method: the later data replace the stopping look's, at its alpha.

    The decision was made at the stopping look, and the later data do not change it.
    """
    earlier, evidence, sides = used.take(np.s_[:-1]), estimates.evidence, rules.hypothesis.sides
    bound = efficacy_bounds(evidence.correlation, used.spent, sides, earlier.efficacy)[-1]
    sign, z = (-1 if decision == "harm" else 1), float(evidence.z(rules))
    if decision in CROSSINGS and sign * z < bound:
        warn(
            f"With the data that came in after the stop, z = {z:.3f} would not have crossed that "
            f"look's boundary, now {sign * bound:.3f}.",
            OffPlanWarning,
            remedy=("The decision stands, but the evidence is weaker than it was: report both."),
        )
    z_at_stop = estimates.revisions.today.z[-1]
    if decision in CROSSINGS and sign * z_at_stop < used.efficacy[-1]:
        warn(
            f"Cut back to the date of the stop, today's data give z = {z_at_stop:.3f}, which does "
            f"not cross that look's boundary of {sign * used.efficacy[-1]:.3f}. So the crossing "
            "rested on data that were incomplete or have since been corrected.",
            OffPlanWarning,
            remedy=("Report that beside the decision."),
        )
    return earlier.then(bound, np.nan, used.time[-1], used.spent[-1]), decision


def _look_ahead(
    trial: _TrialAtLook, estimates: _LookEstimates, bounds: LookBoundaries, decision: str
) -> PlanComparison:
    """Compare the trial with its plan, and project the later looks if one could follow."""
    progress, comparison, evidence = trial.progress, estimates.comparison, estimates.evidence
    pooled_curve, projection = estimates.pooled[0], None
    advised_to_end = trial.is_last or decision in CROSSINGS
    warn_about_enrolment(progress, comparison, advised_to_end)
    if not trial.is_last:  # the committee may continue even after a crossing
        unadjusted = comparison.settings.contrast(comparison.unadjusted, DIFFERENCE)
        projection = project(
            progress,
            trial.timeline.elapsed(trial.cutoffs),
            trial.taus,
            trial.place.next_look,
            bounds,
            (float(unadjusted.std_error[0]), float(evidence.std_error[-1])),
            pooled_curve.curve,
            estimates.revisions.agreement,
        )
    outlook = outlook_of(progress, trial.timeline, pooled_curve, projection)
    if not advised_to_end:
        z = float(evidence.z(trial.rules))
        warn_about_outlook(outlook, progress.schedule, estimates.pooled, decision, z)
    return outlook


def _check_data_lag(trial: _TrialAtLook, estimates: _LookEstimates, decision: str) -> DataLag:
    comparison = estimates.comparison
    lag = DataLag.of(trial.outcome, trial.timeline, comparison.augmented.members, trial.tau)
    lag.warn(comparison, trial.timeline.clock.unit, crossed=decision in CROSSINGS)
    return lag


def _record(
    design: Any,
    trial: _TrialAtLook,
    estimates: _LookEstimates,
    bounds: LookBoundaries,
    decision: str,
    outlook: PlanComparison,
    lag: DataLag,
    warnings: list[str],
) -> InterimResult:
    """Return the result, whose history has one more row."""
    rules, evidence = trial.rules, estimates.evidence
    row = _history_row(trial, estimates, bounds, decision)
    history = pd.DataFrame([*trial.history.to_dict("records"), row], columns=trial.history.columns)
    history = on_clock(history.drop(columns="date", errors="ignore"), trial.timeline.clock)
    if rules.n_looks > 1 or len(history) > 1:
        steps_of(estimates.analysis)[-1].__rmst_at_look__()

    # The repeated interval holds the differences that this look's boundary does not reject.
    shift = row["difference"] + rules.hypothesis.null
    ends = [shift - evidence.difference_at(rules, sign * row["efficacy_z"]) for sign in (1, -1)]
    conditional_power = float(decision == "efficacy")
    if not trial.is_last and decision not in CROSSINGS:
        conditional_power = outlook.conditional_power(row["z"])
    estimate, lower, upper, p_value = _stagewise_inference(trial, evidence, bounds, decision)
    shared = ("look", "decision", "z", "efficacy_z", "futility_z", "difference", "std_error")
    return InterimResult(
        **{name: row[name] for name in shared},
        follow_up_fraction=row["follow_up_fraction"],
        repeated_interval=(min(ends), max(ends)),
        conditional_power=conditional_power,
        p_value=None if np.isnan(p_value) else p_value,
        estimate=None if np.isnan(estimate) else estimate,
        conf_int=None if np.isnan(estimate) else (lower, upper),
        history=history,
        analysis=estimates.analysis,
        design=design,
        n_planned=round(trial.progress.schedule.n),
        warnings=tuple(warnings),
        _outlook=outlook,
        _details=LookDetails(trial.counted_looks, evidence.correlation, estimates.revisions, lag),
    )


def _history_row(
    trial: _TrialAtLook, estimates: _LookEstimates, bounds: LookBoundaries, decision: str
) -> dict[str, Any]:
    rules, evidence, history = trial.rules, estimates.evidence, trial.history
    efficacy_z, futility_z = float(bounds.efficacy[-1]), float(bounds.futility[-1])
    std_error = float(evidence.std_error[-1])
    return {
        "look": len(history) + 1,
        "cutoff": trial.timeline.cutoff,
        "tau": trial.tau,
        "enrolled": len(trial.outcome),
        "events": int(estimates.pooled[0].n_events),
        "difference": float(evidence.estimate[-1]),
        "std_error": std_error,
        "information": std_error**-2,
        "spending_time": bounds.time[-1],
        "alpha_spent": rules.hypothesis.sides * bounds.spent[-1],
        "z": float(evidence.z(rules)),
        "efficacy_z": efficacy_z,
        "futility_z": futility_z,
        "decision": decision,
        "design": fingerprint(rules, trial.progress.schedule.design.settings.estimand.start),
        "planned_look": trial.place.number,
        "follow_up_fraction": float(trial.progress.fraction),
        "efficacy_effect": evidence.difference_at(rules, efficacy_z),
        "futility_effect": evidence.difference_at(rules, futility_z),
        "control": cell_for(estimates.comparison.arms.labels[0]),
        "action": history["action"].iloc[-1] if trial.place.overrun else None,
    }


def _stagewise_inference(
    trial: _TrialAtLook, evidence: LookStatistics, bounds: LookBoundaries, decision: str
) -> list[float]:
    """Return the estimate, the interval's ends and the p-value, or NaN where they do not apply.

    Stage-wise ordering assumes that the trial stopped at its first crossing, and at no other time
    by choice. Nor may a significant p-value stand beside a trial that was stopped with no claim.
    """
    nothing = [np.nan] * 4
    if decision == "continue" or crossings_passed(trial.history):
        return nothing
    inference = after_stopping(trial.rules, evidence, bounds).tolist()
    stopped_for_futility = trial.place.overrun and decision == "futility"
    if stopped_for_futility and inference[-1] < trial.rules.hypothesis.alpha:
        return nothing
    return inference
