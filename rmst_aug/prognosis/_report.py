"""A fitted prognostic score in words."""

from dataclasses import dataclass
from typing import Any

from rmst_aug._core import Array
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._text import code, phrases, steps
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, bullets, counted, escape, listing
from rmst_aug.prognosis._models import RegressorScore, TrainedModel


@dataclass(frozen=True)
class ScoreTraining:
    """The result of fitting a ``PrognosticScore``: the model, and the data that trained it."""

    model: TrainedModel  # fitted to all the training subjects
    model_name: str
    window: RestrictedMean  # has the start and tau of the RMST
    competing: bool
    subjects: int
    events: int  # by tau
    n_folds: int
    cv: Any  # as it was used, so that the report's code gives the same folds
    seed: int
    kept_positions: list[int]  # in X, of the ``keep`` columns
    kept_names: list[str]
    row_hashes: Array  # one for each training subject, to recognize them later
    times: Array  # of the training subjects, for the same purpose
    event_flags: Array
    has_credit: bool  # whether the out-of-fold scores had a positive slope
    warnings: tuple[str, ...]

    def describe(self) -> str:
        """Return the phrase that follows the columns' names in a list of preparing steps."""
        target = "pseudo-values" if isinstance(self.model, RegressorScore) else "outcomes"
        text = (
            f"turned into a prognostic score by {escape(self.model_name)}, which was trained on "
            f"the {target} of {self.subjects} subjects with {counted(self.events, 'event')} by "
            f"τ = {self.window.tau:g}"
        )
        if self.kept_names:
            text += f", with {listing(self.kept_names)} kept beside the score"
        return text


def score_report(score: Any, training: ScoreTraining, context: ReportOptions) -> Markdown:
    """Return a fitted score's report as Markdown, with its out-of-fold variance reduction."""
    before = steps.preparing(context.model)
    result = (
        f"The training subjects were split into {training.n_folds} folds, and each subject was "
        "scored by a model that was trained on the other folds. These out-of-fold scores removed "
        f"**{score.variance_reduction_:.1%}** of the variance of the RMST. New subjects are scored "
        "by the model that was trained on all the training subjects."
    )
    details = steps.describe_covariates(context.model, [*before, score], Encoder(()))[:-1]
    lines = [
        *steps.typed_columns([*before, score], Encoder(()), True),
        code.assigned("score", context.model),
        "score.fit(X, y)",
    ]
    measure = phrases.describe_measure(training.window, training.competing, context)
    return phrases.assemble(
        "Prognostic score",
        [measure, result, bullets(details)],
        [*steps.warnings_of(before), *training.warnings],
        [
            "The score is a valid covariate in a randomized trial if its model was locked without "
            "sight of that trial's outcomes.",
            phrases.credit([], ["the out-of-fold variance reduction"]),
        ],
        code.block("X and y are the training data.", lines),
    )
