"""Warn when a prognostic score predicts nothing, or has seen the subjects that it scores."""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._inputs.columns import show
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import OptimisticPlanWarning, RepeatedSubjectsWarning, WorkingModelWarning
from rmst_aug.prognosis._report import ScoreTraining
from rmst_aug.prognosis._training_rows import (
    count_copies_across_folds,
    count_training_outcomes,
    count_training_subjects,
)

Folds = list[tuple[Array, Array]]  # the training rows and the held-out rows of each fold


def warn_of_no_credit(model_name: str, kept_names: list[str]) -> None:
    """Warn that the score does not predict the outcome, alone or beside the kept columns."""
    beyond = f" beyond what {show(kept_names)} already predict" if kept_names else ""
    warn(
        f"Out of fold, the score from {model_name} does not predict the outcome{beyond}. So "
        "fit_transform gives every subject the same score, and a planner counts no gain from it.",
        WorkingModelWarning,
        remedy="Try another model or other covariates, or plan without the score.",
    )


def warn_about_copies(hashes: Array, outcome: Outcome, folds: Folds) -> None:
    """Warn if subjects seem to be repeated in different folds. ``hashes`` identifies the rows."""
    fold = np.empty(len(outcome), dtype=int)
    for number, (_, held_out_rows) in enumerate(folds):
        fold[held_out_rows] = number
    if not is_quiet() and (copies := count_copies_across_folds(hashes, outcome.time, fold)):
        warn(
            f"{copies} of the {len(outcome)} rows have a copy in another fold, with the same "
            "covariates and the same time. The model has then seen the subjects that it scores, "
            "and the gain is overstated.",
            RepeatedSubjectsWarning,
            remedy="Keep one row for each subject.",
        )


def warn_about_training_subjects(training: ScoreTraining, hashes: Array) -> None:
    """Warn if the rows of covariates with these hashes include the model's training subjects."""
    if count := count_training_subjects(training.row_hashes, hashes):
        _warn_of_seen_subjects(f"{count} of these {len(hashes)} rows")


def warn_about_training_outcomes(training: ScoreTraining, hashes: Array, outcome: Outcome) -> None:
    """Warn if the scored subjects' event times show that the model was trained on them."""
    if is_quiet():
        return
    known = Outcome(training.times, training.event_flags, None)
    if count := count_training_outcomes(known, training.row_hashes, outcome, hashes):
        events = np.count_nonzero(outcome.event)
        _warn_of_seen_subjects(
            f"By their event times, {count} of the {events} subjects with events"
        )


def _warn_of_seen_subjects(who: str) -> None:
    """Give the warning about training subjects. ``who`` is the subject of its first sentence."""
    warn(
        f"{who} seem to be subjects on whom the prognostic score was trained. If so, the model has "
        "seen their outcomes, and their scores overstate the gain. A trial that is sized on them "
        "is too small, and a test on them is not valid.",
        OptimisticPlanWarning,
        remedy="Train the score on other patients. To plan or simulate from the training subjects, "
        "use the pipeline without freezing it, and design_scenario.",
    )
