"""One look at a running trial, for a data monitoring committee."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.boundaries import efficacy_bounds
from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._inputs.cutoff import read_timeline
from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._inputs.parameters import check_count, check_flag, check_seed
from rmst_aug._inputs.tables import read_table
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.pipelines import fitted_step, seeded, steps_of, two_arm_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import recorded, warn
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.exceptions import OffPlanWarning
from rmst_aug.planning._calendar_checks import check_calendar
from rmst_aug.planning._schedule import Schedule
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._analysis import under_design
from rmst_aug.sequential._diagnostics import (
    check_earlier_looks,
    check_same_comparison,
    warn_about_enrolment,
    warn_if_unadjusted,
)
from rmst_aug.sequential._evidence import check_reached, gather
from rmst_aug.sequential._futility import FutilityEffect
from rmst_aug.sequential._history import bounds_of, fingerprint, on_clock, read_history
from rmst_aug.sequential._monitor import (
    DECISIONS,
    Bounds,
    Evidence,
    Look,
    after_stopping,
    take_look,
)
from rmst_aug.sequential._naming import Place, place_of
from rmst_aug.sequential._outlook import outlook_of, warn_about_outlook
from rmst_aug.sequential._progress import Progress, spending_time
from rmst_aug.sequential._projection import project
from rmst_aug.sequential._result import InterimResult  # 0.2.0 pickled it from here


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
    from today's data, cut back to their dates, so corrected records do no harm.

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
        Spend all that is left, at the last horizon. The design's last look does so anyway, and so
        does any planned look once follow-up is over: ``n_planned`` have entered, and either the
        design's ``follow_up`` has passed since the last of them, or its end has passed with a
        follow-up fraction of 0.95. After a stop for efficacy or harm, True analyses the overrun.
    look : int or "extra", default=None
        The planned look's number, from 1; None is the next one. An extra look uses up none, has
        the next one's kinds of boundary and the last one's horizon, and is never final. Name a
        look before its result is seen.

    Returns
    -------
    result : InterimResult
    """
    sequential = result_of(fitted_step(design, SequentialPlanner))
    rules, settings = sequential.model.rules, sequential.settings
    test = two_arm_step(analysis, AugmentedRMST, "interim_analysis")
    analysis = seeded(under_design(analysis, test, sequential), check_seed(None))
    n_planned = check_count("n_planned", n_planned, 2)
    schedule, history = (
        Schedule.of(sequential, n_planned),
        read_history(previous, rules, settings.estimand.start),
    )

    with recorded() as warnings:
        outcome = read_outcome(y, with_arm=True)
        read_table(X, outcome)
        timeline = read_timeline(entry, cutoff, outcome, X)
        check_calendar(settings, sequential.model, n_planned, timeline, outcome)
        history = on_clock(history, timeline.clock)
        check_earlier_looks(history, timeline)
        entries, today = np.sort(timeline.entry) - timeline.start, timeline.elapsed(timeline.cutoff)
        progress = Progress.of(schedule, entries, today, n_planned)
        place = place_of(look, check_flag("final", final), history, progress)

        earlier = history.iloc[:-1] if place.overrun else history
        tau = history["tau"].iloc[-1] if place.overrun else place.tau(rules)
        cutoffs = np.append(earlier["cutoff"].to_numpy(float), timeline.cutoff)
        taus, closes = np.append(earlier["tau"].to_numpy(float), tau), place.is_final(rules)
        check_reached(outcome, test.control, timeline, tau, closes or place.overrun)
        fitted, evidence = gather(analysis, X, outcome, timeline, cutoffs, taus)
        found = result_of(steps_of(fitted)[-1])
        check_same_comparison(earlier, evidence.estimate, found)
        warn_if_unadjusted(sequential, found)
        pooled = replace(settings.estimand, tau=float(tau)).fit(outcome.time, outcome.event)
        bounds, decision = _decide(progress, place, history, evidence, taus, pooled)
        warn_about_enrolment(progress, found, decision not in ("continue", "futility"))

        z, std_error, projection = float(evidence.z(rules)), float(evidence.std_error[-1]), None
        if decision in ("continue", "futility"):
            std_errors = (
                float(found.settings.contrast(found.unadjusted, DIFFERENCE).std_error[0]),
                std_error,
            )
            dates = timeline.elapsed(cutoffs)
            projection = project(
                progress, dates, taus, place.next_look, bounds, std_errors, pooled[0].curve
            )
        outlook = outlook_of(progress, timeline, pooled[0], projection)
        warn_about_outlook(outlook, schedule, pooled, decision, z)

    inference = [np.nan] * 4
    if decision != "continue":
        inference = after_stopping(rules, evidence, bounds).tolist()
    estimate, lower, upper, p_value = inference
    difference, efficacy = float(evidence.estimate[-1]), float(bounds.efficacy[-1])
    null, futility_z = rules.hypothesis.null, float(bounds.futility[-1])
    ends = [difference + null - evidence.difference_at(rules, s * efficacy) for s in (1, -1)]
    latest: dict[str, Any] = {
        "look": len(history) + 1,
        "difference": difference,
        "std_error": std_error,
        "z": z,
        "efficacy_z": efficacy,
        "futility_z": futility_z,
        "decision": decision,
        "follow_up_fraction": float(progress.fraction),
    }
    row = latest | {
        "cutoff": timeline.cutoff,
        "tau": float(tau),
        "enrolled": len(outcome),
        "events": int(pooled[0].n_events),
        "information": std_error**-2,
        "spending_time": bounds.time[-1],
        "alpha_spent": rules.hypothesis.sides * bounds.spent[-1],
        "design": fingerprint(rules, settings.estimand.start),
        "planned_look": place.number,
        "efficacy_effect": evidence.difference_at(rules, efficacy),
        "futility_effect": evidence.difference_at(rules, futility_z),
        "control": str(found.arms.labels[0]),
    }
    rows = pd.DataFrame([*history.to_dict("records"), row], columns=history.columns)
    if rules.n_looks > 1 or len(rows) > 1:
        steps_of(fitted)[-1].__rmst_at_look__()
    power = float(decision == "efficacy")
    return InterimResult(
        **latest,
        repeated_interval=(min(ends), max(ends)),
        conditional_power=outlook.conditional_power(z) if projection else power,
        p_value=None if np.isnan(p_value) else p_value,
        estimate=None if np.isnan(estimate) else estimate,
        conf_int=None if np.isnan(estimate) else (lower, upper),
        history=on_clock(rows.drop(columns="date", errors="ignore"), timeline.clock),
        analysis=fitted,
        design=design,
        n_planned=n_planned,
        warnings=tuple(warnings),
        _outlook=outlook,
    )


def _decide(
    progress: Progress,
    place: Place,
    history: pd.DataFrame,
    evidence: Evidence,
    taus: Array,
    pooled: tuple[KaplanMeier, Array],
) -> tuple[Bounds, str]:
    schedule, std_error = progress.schedule, evidence.std_error[-1]
    rules, null = schedule.rules, schedule.rules.hypothesis.null
    earlier = bounds_of(history, rules.hypothesis.sides)
    if place.overrun:
        return _overrun(rules, evidence, earlier, history["decision"].iloc[-1])
    information, effects = std_error**-2 / schedule.information[-1], schedule.effect_at(taus)
    time = spending_time(schedule, place.planned, progress.date, progress.fraction, information)
    if rules.has_futility(place.kind) and not place.is_final(rules):
        effects = null + (effects - null) * FutilityEffect.of(progress, *pooled).kept(std_error)
    look = Look(place.kind, place.is_final(rules), time, effects)
    bounds, decision = take_look(rules, evidence, earlier, look)
    return bounds, DECISIONS[int(decision)]


def _overrun(
    rules: StoppingRules, evidence: Evidence, used: Bounds, decision: str
) -> tuple[Bounds, str]:
    """Whitehead's deletion method: the later data replace the stopping look's, at its alpha."""
    earlier, sides = used.take(np.s_[:-1]), rules.hypothesis.sides
    bound = efficacy_bounds(evidence.correlation, used.spent, sides, earlier.efficacy)[-1]
    if (z := float(evidence.z(rules))) * (1 if decision == "efficacy" else -1) < bound:
        warn(
            f"With the data that came in after the stop, z = {z:.3f} would not have crossed that "
            f"look's boundary, now {bound * (1 if decision == 'efficacy' else -1):.3f}. The "
            "decision stands, but the evidence is weaker than it was: report both.",
            OffPlanWarning,
        )
    return earlier.then(bound, np.nan, used.time[-1], used.spent[-1]), decision
