"""Check that a look's data can be those of its design, and of the looks before it."""

from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.adequacy import implausible_allocation
from rmst_aug._inputs.columns import fold, key_of, show
from rmst_aug._inputs.cutoff import TrialDates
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

_FIXED = "The protocol's analysis stands."


def committee_remedies(analysis: Any) -> dict[type[RMSTWarning], str]:
    """Return what a committee can do about each warning, since it cannot change the analysis."""
    small_sample = f"{_FIXED} Near a boundary, read z beside that of small_sample=True."
    if analysis.small_sample:
        small_sample = f"{_FIXED} Read it beside the unadjusted estimate."
    return {
        FewAtRiskWarning: f"{_FIXED} Take care with a statistic that is near a boundary.",
        ExtremeWeightsWarning: f"{_FIXED} Read it beside the unadjusted estimate.",
        SmallSampleWarning: small_sample,
    }


def check_earlier_looks(history: pd.DataFrame, timeline: TrialDates) -> None:
    """Today's entries, cut back to each earlier look, must be about the subjects it had."""
    dates, text = np.append(history["cutoff"], timeline.cutoff), timeline.clock.text
    if len(dates) > 1 and dates[-1] <= dates[-2]:
        raise ValueError(
            f"The looks are out of order: their cut-offs are {', '.join(map(text, dates))}. Each "
            "must be later than the last. To repeat a look on corrected data, pass the history "
            "from before it."
        )
    for row in history.itertuples():
        count = np.count_nonzero(timeline.entry <= row.cutoff)
        if abs(count - row.enrolled) > max(0.1 * row.enrolled, 5):
            raise ValueError(
                f"By entry, {count} subjects were in by look {row.look}, on {text(row.cutoff)}, "
                f"but the column 'enrolled' of previous has {row.enrolled}. Pass everyone enrolled "
                "so far, not only the new ones, and keep entry on the calendar that was used then."
            )


def check_same_comparison(history: pd.DataFrame, differences: Array, found: AnalysisResult) -> None:
    """Today's ``differences``, cut back to the earlier looks, should be about those they found."""
    labels = [fold(str(key_of(label, yes_no=True))) for label in found.arms.labels]
    is_lost = [is_read_as_missing(str(label)) for label in found.arms.labels]
    for row, today in zip(history.itertuples(), differences, strict=False):
        control = label_in(row.control)
        # Version 0.3.0 wrote a label such as "None" as it was, and a CSV file turned it into NaN.
        if control is None and row.follow_up_fraction >= 0 and is_lost == [False, True]:
            control = found.arms.labels[1]
        if (
            control is not None
            and fold(str(key_of(control, yes_no=True))) == labels[1] != labels[0]
        ):
            raise ValueError(
                f"The control at look {row.look} was {show([control])}, by the column "
                f"'control' of previous, and is now {show(found.arms.labels[:1])}. That would "
                "reverse the difference. Give the analysis the protocol's control at every look."
            )
        if abs(today - row.difference) > row.std_error:
            warn(
                f"Cut back to look {row.look}, today's data have the difference {today:.4g}, but "
                f"that look found {row.difference:.4g}. Corrections seldom move it so far.",
                OffPlanWarning,
                remedy=(
                    "Check "
                    "that the control, the arms' codes, the endpoint and the analysis are "
                    "unchanged."
                ),
            )


def warn_about_enrolment(progress: FollowUpProgress, found: AnalysisResult, final: bool) -> None:
    schedule, times = progress.schedule, progress.entries.times
    enrolled, n_planned, calendar = times.size, round(schedule.n), schedule.model.calendar
    if enrolled > 1.1 * n_planned + 1:
        warn(
            f"{enrolled} subjects are enrolled, but n_planned={n_planned}, so alpha is spent "
            "against less information than the trial will have.",
            OptimisticPlanWarning,
            remedy="Pass the size it is to reach.",
        )
    pause = progress.date - times[-1]
    if not final and enrolled < n_planned and pause * enrolled > 20 * times[-1] > 0:
        warn(
            f"Nobody has entered for {pause:.3g}, with {enrolled} of n_planned={n_planned} in. "
            "Conditional power assumes that the rest will still come, and the trial stays open "
            f"past its follow-up of {calendar.follow_up:g}.",
            OffPlanWarning,
            remedy=(f"If enrolment has closed, pass n_planned={enrolled}."),
        )
    fraction = schedule.model.allocation[1]
    if implausible_allocation(found.augmented.sizes, np.array([1 - fraction, fraction])):
        warn(
            f"The design treats {fraction:.0%} of the subjects, but {found.allocation[1]:.0%} of "
            "these are treated.",
            ImbalanceWarning,
            remedy="Check the analysis's control, and the design's treated_fraction.",
        )


def warn_if_unadjusted(design: FittedDesign, found: AnalysisResult) -> None:
    if design.model.is_adjusted and not found.adjustment.names and found.settings.models is None:
        warn(
            "The design counts on covariates, and this look's analysis has none.",
            OffPlanWarning,
            remedy=("Pass the protocol's covariates as X, the same at every look."),
        )
