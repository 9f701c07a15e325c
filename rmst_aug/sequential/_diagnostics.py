"""Check that a look's data can be those of its design, and of the looks before it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.adequacy import implausible_allocation
from rmst_aug._inputs.columns import fold, key_of, show
from rmst_aug._inputs.cutoff import TrialDates
from rmst_aug._sklearn.pipelines import holds_score, is_score_column, steps_of
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import warn
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.exceptions import (
    ExtremeWeightsWarning,
    FewAtRiskWarning,
    ImbalanceWarning,
    OffPlanWarning,
    OptimisticPlanWarning,
    RMSTWarning,
    SmallSampleWarning,
)
from rmst_aug.planning._design import FittedDesign
from rmst_aug.sequential._labels import is_read_as_missing, label_in
from rmst_aug.sequential._progress import FollowUpProgress

_ANALYSIS_IS_FIXED = "The protocol's analysis stands."


def committee_remedies(analysis: Any) -> dict[type[RMSTWarning], str]:
    """Return what a committee can do about each warning, since it cannot change the analysis."""
    if analysis.small_sample:
        advice = "Read it beside the unadjusted estimate."
    else:
        advice = "If z is near a boundary, compare it with the z of small_sample=True."
    return {
        FewAtRiskWarning: f"{_ANALYSIS_IS_FIXED} Take care if z is near a boundary.",
        ExtremeWeightsWarning: f"{_ANALYSIS_IS_FIXED} Read it beside the unadjusted estimate.",
        SmallSampleWarning: f"{_ANALYSIS_IS_FIXED} {advice}",
    }


def check_earlier_looks(history: pd.DataFrame, timeline: TrialDates) -> None:
    """Raise unless today's cut-off and entry dates fit the looks in the history.

    The cut-off must be later than the last look's. The number who had entered by each earlier look
    must be within 10% or 5 subjects of the number recorded, which leaves room for corrections.
    """
    dates, date_text = np.append(history["cutoff"], timeline.cutoff), timeline.clock.text
    if len(dates) > 1 and dates[-1] <= dates[-2]:
        raise ValueError(
            f"The looks are out of order: their cut-offs are {', '.join(map(date_text, dates))}. "
            "Each must be later than the last. To repeat a look on corrected data, pass the "
            "history from before it."
        )
    for row in history.itertuples():
        count = np.count_nonzero(timeline.entry <= row.cutoff)
        if abs(count - row.enrolled) > max(0.1 * row.enrolled, 5):
            raise ValueError(
                f"By entry, {count} subjects were in by look {row.look}, on "
                f"{date_text(row.cutoff)}, but the column 'enrolled' of previous has "
                f"{row.enrolled}. Pass everyone enrolled so far, not only the new ones, and keep "
                "entry on the calendar that was used then."
            )


def check_same_comparison(
    history: pd.DataFrame, differences: Array, comparison: AnalysisResult
) -> None:
    """Raise if the arms were swapped since an earlier look, and warn if its estimate has moved.

    ``differences`` are the estimates from today's data, cut back to each look. A warning is given
    if one differs from the recorded estimate by more than the recorded standard error.
    """
    labels = [_comparable(label) for label in comparison.arms.labels]
    reads_as_missing = [is_read_as_missing(str(label)) for label in comparison.arms.labels]
    for row, difference_today in zip(history.itertuples(), differences, strict=False):
        control = label_in(row.control)
        # Version 0.3.0 wrote a label such as "None" as it was, and a CSV file turned it into NaN.
        has_control_column = not np.isnan(row.follow_up_fraction)  # version 0.2.0 had neither
        if control is None and has_control_column and reads_as_missing == [False, True]:
            control = comparison.arms.labels[1]
        was_todays_treated_arm = control is not None and _comparable(control) == labels[1]
        if was_todays_treated_arm and labels[0] != labels[1]:
            raise ValueError(
                f"The control at look {row.look} was {show([control])}, by the column "
                f"'control' of previous, and is now {show(comparison.arms.labels[:1])}. That would "
                "reverse the difference. Give the analysis the protocol's control at every look."
            )
        if abs(difference_today - row.difference) > row.std_error:
            warn(
                f"Cut back to look {row.look}, today's data have the difference "
                f"{difference_today:.4g}, but that look found {row.difference:.4g}. Data "
                "corrections seldom change the difference so much.",
                OffPlanWarning,
                remedy=(
                    "Check that the control, the arms' codes, the endpoint and the analysis are "
                    "unchanged."
                ),
            )


def _comparable(label: Any) -> str:
    """Return an arm's label as text that compares equal after a trip through a CSV file."""
    return fold(str(key_of(label, yes_no=True)))


def warn_about_enrolment(
    progress: FollowUpProgress, comparison: AnalysisResult, final: bool
) -> None:
    """Warn if enrolment is over 10% above the plan, has stalled, or has an implausible allocation.

    Enrolment has stalled if nobody has entered for 20 times the mean gap between entries. That does
    not matter, and does not warn, if the look is ``final`` or is advised to be.
    """
    schedule, times = progress.schedule, progress.entries.times
    enrolled, n_planned, calendar = times.size, round(schedule.n), schedule.model.calendar
    if enrolled > 1.1 * n_planned + 1:
        warn(
            f"{enrolled} subjects are enrolled, but n_planned={n_planned}, so alpha is spent "
            "against less information than the trial will have.",
            OptimisticPlanWarning,
            remedy="Pass the trial's final sample size as n_planned.",
        )
    pause = progress.date - times[-1]
    has_stalled = times[-1] > 0 and pause * enrolled > 20 * times[-1]
    if not final and enrolled < n_planned and has_stalled:
        warn(
            f"Nobody has entered for {pause:.3g} (in tau's unit), and {enrolled} of "
            f"n_planned={n_planned} subjects are enrolled. Conditional power assumes that the "
            "rest will still come, and the trial stays open past its follow-up of "
            f"{calendar.follow_up:g}.",
            OffPlanWarning,
            remedy=(f"If enrolment has closed, pass n_planned={enrolled}."),
        )
    treated_fraction = schedule.model.allocation[1]
    if implausible_allocation(
        comparison.augmented.sizes, np.array([1 - treated_fraction, treated_fraction])
    ):
        warn(
            f"The design treats {treated_fraction:.0%} of the subjects, but "
            f"{comparison.allocation[1]:.0%} of these are treated.",
            ImbalanceWarning,
            remedy="Check the analysis's control, and the design's treated_fraction.",
        )


def warn_if_unadjusted(design: FittedDesign, comparison: AnalysisResult) -> None:
    """Warn if the design's power relies on covariates and this look's analysis has none."""
    if (
        design.model.is_adjusted
        and not comparison.adjustment.names
        and comparison.settings.models is None
    ):
        warn(
            "The design counts on covariates, and this look's analysis has none.",
            OffPlanWarning,
            remedy=("Pass the protocol's covariates as X, the same at every look."),
        )


def warn_if_score_is_missing(
    design: FittedDesign, analysis: Any, comparison: AnalysisResult
) -> None:
    """Warn if the design was sized with a prognostic score, and the analysis has other columns."""
    if design.fit is None or not comparison.adjustment.names:
        return
    planned, used = design.fit.adjustment.names, comparison.adjustment.names
    has_score = any(map(holds_score, steps_of(analysis))) or _names_score(used)
    if _names_score(planned) and not has_score:
        warn(
            "The design counts on a prognostic score, but this look's analysis adjusts for "
            f"{show(list(used))}.",
            OffPlanWarning,
            remedy="Unless one of these is the locked score, pass the analysis as "
            "make_pipeline(FrozenEstimator(design[:-1]), AugmentedRMST(...)), where design is the "
            "pipeline that holds the trained score.",
        )


def _names_score(columns: Sequence[str]) -> bool:
    """Return whether one of the columns is a prognostic score, perhaps with a step's prefix."""
    return any(map(is_score_column, columns))


def warn_if_size_predates_review(planner: Any, n_planned: int) -> None:
    """Warn if the design comes from a review that changed the size, and the old size is given."""
    design = result_of(planner)
    # A review's design file of format 1 has the size only as the planner's n_total_.
    reviewed_size = design.reviewed_size or getattr(planner, "n_total_", None)
    if reviewed_size not in (None, n_planned) and n_planned == design.first_size:
        warn(
            f"n_planned={n_planned} is the size from before the blinded review, which chose "
            f"{reviewed_size}. The alpha that this look spends, and so its boundaries, depend on "
            "n_planned.",
            OffPlanWarning,
            remedy=f"Pass n_planned={reviewed_size}, unless the trial has kept its first size.",
        )
