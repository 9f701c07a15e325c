"""One look at a running trial, for a data monitoring committee: read, estimate, decide, record."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
from rmst_aug.sequential._against_plan import (
    PlanComparison,
    compare_with_plan,
    warn_about_futility_and_power,
)
from rmst_aug.sequential._analysis import mark_as_naive, under_design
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
    warn_if_score_is_missing,
    warn_if_size_predates_review,
    warn_if_unadjusted,
)
from rmst_aug.sequential._estimates import check_tau_reached, estimate_at_each_look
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
from rmst_aug.sequential._projection import project_later_looks
from rmst_aug.sequential._report_tables import LookDetails
from rmst_aug.sequential._result import InterimResult  # 0.2.0 pickled it from here
from rmst_aug.sequential._revisions import LookFigures, Revisions
from rmst_aug.sequential._which_look import LookPosition, identify_look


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

    References
    ----------
    Lan and DeMets (1983), Biometrika 70, 659-663, for alpha spending.

    Jennison and Turnbull (2000), Group Sequential Methods with Applications to Clinical Trials,
    Chapman & Hall/CRC, for repeated confidence intervals and conditional power.

    Tsiatis, Rosner and Mehta (1984), Biometrics 40, 797-803, for the inference after stopping.
    """
    planner = fitted_step(design, SequentialPlanner)
    plan = result_of(planner)
    test = two_arm_step(analysis, AugmentedRMST, "interim_analysis")
    analysis = seeded(under_design(analysis, test, plan), check_seed(None))
    n_planned = check_count("n_planned", n_planned, 2)
    with recorded() as warnings:
        warn_if_size_predates_review(planner, n_planned)
        trial = _read(plan, n_planned, X, y, entry, cutoff, previous, look, final)
        estimates = _estimate(analysis, X, trial)
        bounds, decision = _decide(trial, estimates)
        outlook = _look_ahead(trial, estimates, bounds, decision)
        lag = _check_data_lag(trial, estimates, decision)
    return _record(design, trial, estimates, bounds, decision, outlook, lag, warnings)


@dataclass(frozen=True)
class _TrialAtLook:
    """The checked arguments of one look."""

    outcome: Outcome  # of everyone enrolled, as known today
    timeline: TrialDates  # the entry dates and today's cut-off
    history: pd.DataFrame  # of the looks before this one
    progress: FollowUpProgress
    place: LookPosition  # which of the design's looks this is

    @property
    def rules(self) -> StoppingRules:
        return self.progress.schedule.rules

    @property
    def is_last(self) -> bool:
        """Return whether no look can follow this one, whatever the committee does."""
        return self.place.overrun or self.place.is_final(self.rules)

    @property
    def tau(self) -> float:
        """Return today's horizon. An overrun keeps the horizon of the look that stopped."""
        if self.place.overrun:
            return float(self.history["tau"].iloc[-1])
        return self.place.tau(self.rules)

    @property
    def cutoffs(self) -> Array:
        """Return the cut-off of every look in the history, and then today's."""
        return np.append(self.history["cutoff"].to_numpy(float), self.timeline.cutoff)

    @property
    def taus(self) -> Array:
        """Return the horizon of every look in the history, and then today's."""
        return np.append(self.history["tau"].to_numpy(float), self.tau)

    @property
    def counted_looks(self) -> Array:
        """Return the rows of the history that the inference uses, with today's row last.

        An overrun, the analysis of data that came in after a stop, replaces the stopping look.
        """
        today = len(self.history)
        n_earlier = today - 1 if self.place.overrun else today
        return np.append(np.arange(n_earlier), today)


@dataclass(frozen=True)
class _LookEstimates:
    """Everything that is estimated from today's data."""

    analysis: Any  # fitted to today's data
    evidence: LookStatistics  # of the counted looks, allowing for the data that have changed
    revisions: Revisions  # of every look in the history
    pooled: tuple[KaplanMeier, Array]  # the curve of both arms together, and its residuals

    @property
    def comparison(self) -> AnalysisResult:
        """Return the two-arm result of the analysis, which may be a pipeline's last step."""
        return result_of(steps_of(self.analysis)[-1])


class _StagewiseInference(NamedTuple):
    """The median-unbiased estimate, its confidence limits and the p-value; NaN if there is none."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan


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
    place = identify_look(look, check_flag("final", final), history, progress)
    return _TrialAtLook(outcome, timeline, history, progress, place)


def _estimate(analysis: Any, X: Any, trial: _TrialAtLook) -> _LookEstimates:
    """Analyse today's data on today's date, and cut back to the date of each earlier look.

    The results are checked against the history. Where an earlier look's data have changed, its
    correlations are lowered, and it gets its recorded standard error back.
    """
    outcome, design = trial.outcome, trial.progress.schedule.design
    control = steps_of(analysis)[-1].control
    check_tau_reached(outcome, control, trial.timeline, trial.tau, trial.is_last)
    fitted, statistics, events = estimate_at_each_look(
        analysis, X, outcome, trial.timeline, trial.cutoffs, trial.taus
    )
    comparison = result_of(steps_of(fitted)[-1])
    check_same_comparison(trial.history, statistics.estimate, comparison)
    warn_if_unadjusted(design, comparison)
    warn_if_score_is_missing(design, fitted, comparison)
    cut_back = LookFigures(
        statistics.z_at_each_look(trial.rules)[:-1], statistics.std_error[:-1], events[:-1]
    )
    revisions = Revisions(LookFigures.of_history(trial.history), cut_back)
    revisions.warn_about_event_counts()
    statistics = revisions.applied_to(statistics).at_looks(trial.counted_looks)
    pooled = replace(design.settings.estimand, tau=trial.tau).fit(outcome.time, outcome.event)
    return _LookEstimates(fitted, statistics, revisions, pooled)


def _decide(trial: _TrialAtLook, estimates: _LookEstimates) -> tuple[LookBoundaries, str]:
    """Return the boundaries with this look's added, and what they advise.

    The equation of the boundary is in ``take_look``.
    """
    rules, progress, place, statistics = (
        trial.rules,
        trial.progress,
        trial.place,
        estimates.evidence,
    )
    earlier = bounds_of(trial.history, rules.hypothesis.sides)
    if place.overrun:
        return _decide_overrun(rules, estimates, earlier, trial.history["decision"].iloc[-1])
    final = place.is_final(rules)
    futility = futility_effect_at(progress, place, final, lambda: estimates.pooled)
    look = prepare_look(progress, place, final, trial.taus, statistics.std_error[-1], futility)
    bounds, decision = take_look(rules, statistics, earlier, look)
    return bounds, DECISIONS[int(decision)]


def _decide_overrun(
    rules: StoppingRules, estimates: _LookEstimates, used: LookBoundaries, decision: str
) -> tuple[LookBoundaries, str]:
    """Return the boundaries with the stopping look's computed again, and the same decision.

    The overrun is the data that came in after an early stop. By the deletion method, those fuller
    data replace the stopping look's data, at that look's cumulative alpha. ``used`` holds the
    boundaries up to and including the stopping look, and ``decision`` was made there. The later
    data do not change the decision, but a warning says if they no longer support it.
    """
    earlier, statistics, sides = used.take(np.s_[:-1]), estimates.evidence, rules.hypothesis.sides
    bound = efficacy_bounds(statistics.correlation, used.spent, sides, earlier.efficacy)[-1]
    sign, z = (-1 if decision == "harm" else 1), float(statistics.z(rules))
    if decision in CROSSINGS and sign * z < bound:
        warn(
            f"With the data that came in after the stop, z = {z:.3f} would not have crossed that "
            f"look's boundary, which is {sign * bound:.3f} for these data.",
            OffPlanWarning,
            remedy="The decision stands, but the evidence is weaker than it was. Report the "
            "result at the stop and the result with the later data.",
        )
    z_at_stop = estimates.revisions.today.z[-1]
    if decision in CROSSINGS and sign * z_at_stop < used.efficacy[-1]:
        warn(
            f"Cut back to the date of the stop, today's data give z = {z_at_stop:.3f}, which does "
            f"not cross that look's boundary of {sign * used.efficacy[-1]:.3f}. So the crossing "
            "rested on data that were incomplete or have since been corrected.",
            OffPlanWarning,
            remedy="Report this finding together with the decision.",
        )
    return earlier.then(bound, np.nan, used.time[-1], used.spent[-1]), decision


def _look_ahead(
    trial: _TrialAtLook, estimates: _LookEstimates, bounds: LookBoundaries, decision: str
) -> PlanComparison:
    """Compare the trial with its plan, and project the later looks if one could follow."""
    progress, comparison, statistics = trial.progress, estimates.comparison, estimates.evidence
    pooled_curve, projection = estimates.pooled[0], None
    advised_to_end = trial.is_last or decision in CROSSINGS
    warn_about_enrolment(progress, comparison, advised_to_end)
    if not trial.is_last:  # the committee may continue even after a crossing
        unadjusted = comparison.settings.contrast(comparison.unadjusted, DIFFERENCE)
        projection = project_later_looks(
            progress,
            trial.timeline.elapsed(trial.cutoffs),
            trial.taus,
            trial.place.next_look,
            bounds,
            float(unadjusted.std_error[0]),
            float(statistics.std_error[-1]),
            pooled_curve.curve,
            estimates.revisions.agreement,
        )
    outlook = compare_with_plan(progress, trial.timeline, pooled_curve, projection)
    if not advised_to_end:
        z = float(statistics.z(trial.rules))
        warn_about_futility_and_power(outlook, progress.schedule, estimates.pooled, decision, z)
    return outlook


def _check_data_lag(trial: _TrialAtLook, estimates: _LookEstimates, decision: str) -> DataLag:
    """Return how far the data lag behind the cut-off, and warn if that could bias the test."""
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
    rules, statistics = trial.rules, estimates.evidence
    row = _history_row(trial, estimates, bounds, decision)
    history = pd.DataFrame([*trial.history.to_dict("records"), row], columns=trial.history.columns)
    history = on_clock(history.drop(columns="date", errors="ignore"), trial.timeline.clock)
    if rules.n_looks > 1 or len(history) > 1:
        mark_as_naive(estimates.analysis)

    # The repeated interval holds the differences that this look's boundary does not reject.
    shift = row["difference"] + rules.hypothesis.null
    ends = [shift - statistics.difference_at(rules, sign * row["efficacy_z"]) for sign in (1, -1)]
    conditional_power = float(decision == "efficacy")
    if not trial.is_last and decision not in CROSSINGS:
        conditional_power = outlook.conditional_power(row["z"])
    estimate, lower, upper, p_value = _stagewise_inference(trial, statistics, bounds, decision)
    columns_in_result = (
        "look",
        "decision",
        "z",
        "efficacy_z",
        "futility_z",
        "difference",
        "std_error",
    )
    return InterimResult(
        **{name: row[name] for name in columns_in_result},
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
        _details=LookDetails(trial.counted_looks, statistics.correlation, estimates.revisions, lag),
    )


def _history_row(
    trial: _TrialAtLook, estimates: _LookEstimates, bounds: LookBoundaries, decision: str
) -> dict[str, Any]:
    """Return this look's row of the history, by column. Its alpha counts both sides."""
    rules, statistics, history = trial.rules, estimates.evidence, trial.history
    efficacy_z, futility_z = float(bounds.efficacy[-1]), float(bounds.futility[-1])
    std_error = float(statistics.std_error[-1])
    return {
        "look": len(history) + 1,
        "cutoff": trial.timeline.cutoff,
        "tau": trial.tau,
        "enrolled": len(trial.outcome),
        "events": int(estimates.pooled[0].n_events),
        "difference": float(statistics.estimate[-1]),
        "std_error": std_error,
        "information": std_error**-2,
        "spending_time": bounds.time[-1],
        "alpha_spent": rules.hypothesis.sides * bounds.spent[-1],
        "z": float(statistics.z(rules)),
        "efficacy_z": efficacy_z,
        "futility_z": futility_z,
        "decision": decision,
        "design": fingerprint(rules, trial.progress.schedule.design.settings.estimand.start),
        "planned_look": trial.place.number,
        "follow_up_fraction": float(trial.progress.fraction),
        "efficacy_effect": statistics.difference_at(rules, efficacy_z),
        "futility_effect": statistics.difference_at(rules, futility_z),
        "control": cell_for(estimates.comparison.arms.labels[0]),
        "action": history["action"].iloc[-1] if trial.place.overrun else None,
    }


def _stagewise_inference(
    trial: _TrialAtLook, statistics: LookStatistics, bounds: LookBoundaries, decision: str
) -> _StagewiseInference:
    """Return the estimate, the interval's ends and the p-value, or NaN where they do not apply.

    Stage-wise ordering assumes that the trial stopped at its first crossing, and at no other time
    by choice. Nor may a significant p-value stand beside a trial that was stopped with no claim.
    """
    nothing = _StagewiseInference()
    if decision == "continue" or crossings_passed(trial.history):
        return nothing
    inference = _StagewiseInference(*after_stopping(trial.rules, statistics, bounds).tolist())
    stopped_for_futility = trial.place.overrun and decision == "futility"
    if stopped_for_futility and inference.p_value < trial.rules.hypothesis.alpha:
        return nothing
    return inference
