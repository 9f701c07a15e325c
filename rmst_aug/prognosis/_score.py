"""The transformer that trains a prognostic score, and gives out-of-fold scores for planning."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import TransformerMixin

from rmst_aug._core import EVENT, Array
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs import adequacy, parameters
from rmst_aug._inputs.covariates import fit_encoder, refuse_outcome_copies_in
from rmst_aug._inputs.frames import collected, is_polars, to_polars
from rmst_aug._inputs.groups import read_feature_groups, read_keep
from rmst_aug._inputs.outcome import Outcome, has_several_arms
from rmst_aug._inputs.tables import Table, column_names, take_rows
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.carried import attach_check, attach_warnings
from rmst_aug._sklearn.pipelines import SCORE_COLUMN, TrainedScore
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.display import ShownInNotebook
from rmst_aug._warn import is_quiet, quiet, recorded, warn
from rmst_aug.exceptions import (
    NotEstimableError,
    WorkingModelWarning,
)
from rmst_aug.prognosis._diagnostics import (
    Folds,
    warn_about_copies,
    warn_about_training_outcomes,
    warn_about_training_subjects,
    warn_of_no_credit,
)
from rmst_aug.prognosis._models import TrainedModel, check_model, final_model, train
from rmst_aug.prognosis._report import ScoreTraining, score_report
from rmst_aug.prognosis._training_rows import (
    row_hashes,
)

_SMALLEST_FOLD = 5  # subjects; centring the scores in a smaller fold removes much of their spread


class PrognosticScore(
    ShownInNotebook, TransformerMixin, Reported, OutcomeEstimator[ScoreTraining], TrainedScore
):
    """Train a model on earlier patients, and use its predicted RMST as one covariate.

    A model fits its own training subjects too well, so a trial that is sized on their scores is
    too small. ``fit_transform`` therefore gives out-of-fold scores, as scikit-learn's
    ``TargetEncoder`` does, and ``transform`` uses the model that was fitted to all the rows.

    Put it before a planner in a pipeline to size a trial. In the new trial, lock it with
    ``FrozenEstimator(design[:-1])``. ``blinded_review`` keeps its fit without being asked.

    Parameters
    ----------
    model : estimator
        A scikit-learn regressor, which is trained on the pseudo-values. Or a scikit-survival
        estimator or a lifelines regression fitter, which is trained on the outcome: its score is
        the area under its predicted curve, or minus the risk if it predicts no curve. It gets
        ``X`` as you gave it, so it may be a pipeline that imputes and encodes.
    tau : float
        The horizon, in the unit of the times.
    start : float, default=0.0
        As in ``AugmentedRMST``.
    keep : sequence of str or int, default=None
        Columns to pass on beside the score, such as the stratification factors. Use this in
        place of a ``FeatureUnion``, which would hide those columns from the checks below.
    cv : int or splitter, default=5
        The folds. A number means a shuffled ``KFold``. Each fold needs five subjects.
    random_state : int, NumPy generator or None, default=None
        Seeds the folds, and the model if it has no seed of its own.

    Attributes
    ----------
    variance_reduction_ : float
        The fraction of the variance that the out-of-fold score removes, without ``keep``.
    categorical_features_ : list of str
        The columns of ``X`` that had a categorical dtype.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    Notes
    -----
    Each fold's model carries the outcomes of the other folds. So a useless score is negatively
    related to the outcome, and a planner would count that as a gain. Two rules prevent this. The
    scores are centred within each fold. And if their slope is not positive, alone and beside the
    ``keep`` columns, ``fit_transform`` gives every subject the same score, with a warning.

    References
    ----------
    Schuler, Walsh, Hall, Walsh and Fisher (2022). International Journal of Biostatistics 18,
    329-356. Adjustment for a prognostic score.

    Andersen, Hansen and Klein (2004). Lifetime Data Analysis 10, 335-350. Pseudo-values.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from rmst_aug import PrognosticScore, RMSTPowerPlanner, make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> score = PrognosticScore(LinearRegression(), tau=1825, random_state=0)
    >>> design = make_pipeline(score, RMSTPowerPlanner(tau=1825, effect=150))
    >>> design = design.fit(earlier[["nodes", "differ", "extent"]], y)
    >>> 380 < design[-1].sample_size() < 420  # 488 without covariates
    True
    """

    def __init__(
        self,
        model: Any,
        tau: float,
        *,
        start: float = 0.0,
        keep: Any = None,
        cv: Any = 5,
        random_state: Any = None,
    ) -> None:
        self.model = model
        self.tau = tau
        self.start = start
        self.keep = keep
        self.cv = cv
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Train the model, and measure its out-of-fold gain.

        Parameters
        ----------
        X : DataFrame or array of shape (n_subjects, n_covariates)
            Baseline covariates of earlier patients, in any form that ``model`` takes.
        y : structured array or DataFrame of shape (n_subjects,)
            From ``make_outcome``. The model never sees an arm in it.
        """
        with self._fitting() as warnings:
            self._train(collected(X), y, warnings)
        return self

    def fit_transform(self, X: Any, y: Any) -> Any:
        """Train the model, and return the out-of-fold scores with the ``keep`` columns.

        It warns if ``y`` has more than one arm. To adjust a trial with a model that is trained on
        the trial's own subjects, use the analysis's ``regressor``.
        """
        X = collected(X)
        with self._fitting() as warnings:
            if has_several_arms(y):
                warn(
                    "The prognostic score is being trained on subjects from more than one arm. If "
                    "they are the trial's own subjects, the score can absorb part of the treatment "
                    "effect: lock a score from earlier patients with FrozenEstimator, or use the "
                    "analysis's regressor=.",
                    WorkingModelWarning,
                    remedy="If they are earlier patients, leave the arm out of y.",
                )
            table, scores = self._train(X, y, warnings)
        return self._output(X, table, scores)

    def transform(self, X: Any) -> Any:
        """Return new subjects' scores, from the model fitted to all the rows, and ``keep``.

        It warns if it recognizes the subjects that it was trained on. If X is a DataFrame, the
        planner or analysis that gets the result also looks for them by their event times.
        """
        training, X = result_of(self), collected(X)
        table = self._read_new(X)
        hashes = None if is_quiet() else row_hashes(table)
        with recorded() as warnings:
            if hashes is not None:
                warn_about_training_subjects(training, hashes)
        with _explaining_errors(training.model_name, "could not score these subjects"):
            scores = _finite_scores(training.model, X)
        output = self._output(X, table, scores)
        if warnings and isinstance(output, pd.DataFrame):  # so that the next step reports them
            attach_warnings(output, warnings)
        elif hashes is not None and isinstance(output, pd.DataFrame):
            check = partial(warn_about_training_outcomes, training, hashes)
            attach_check(output, "scores from PrognosticScore", check)
        return output

    def summary(self) -> pd.Series:
        """Return ``variance_reduction``, ``model``, ``subjects``, ``events`` and ``folds``."""
        training = result_of(self)
        facts = {
            "variance_reduction": self.variance_reduction_,
            "model": training.model_name,
            "subjects": training.subjects,
            "events": training.events,
            "folds": training.n_folds,
        }
        return pd.Series(facts, dtype=object)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return ``"prognostic_score"``, followed by the names of the ``keep`` columns."""
        training = result_of(self)
        kept = training.kept_names
        if input_features is not None:
            kept = [input_features[position] for position in training.kept_positions]
        return np.array([SCORE_COLUMN, *kept], dtype=object)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return score_report(self, result_of(self), context)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _used_params(self) -> dict[str, Any]:
        """Return the folds and the seed that the fit really used, for the report's code."""
        return {"cv": self._result.cv, "random_state": self._result.seed}

    def _train(self, X: Any, y: Any, warnings: list[str]) -> tuple[Table, Array]:
        """Set the fitted attributes, and return X as a table with its out-of-fold scores."""
        window = parameters.check_estimand(self.tau, self.start)
        seed, cv = parameters.check_seed(self.random_state), parameters.listed(self.cv)
        table, outcome = self._read(X, y, reset=True)
        check_model(self.model, outcome)
        names = column_names(table)
        kept = _read_kept_columns(self.keep, names)
        refuse_outcome_copies_in(table, outcome)
        kaplan_meier, residuals = window.fit(outcome.time, outcome.event)
        adequacy.check_samples([kaplan_meier])
        folds, hashes = _read_folds(cv, outcome, window, seed), row_hashes(table)
        warn_about_copies(hashes, outcome, folds)

        model_name = type(final_model(self.model)).__name__
        with _explaining_errors(model_name, f"could not be trained on the {len(outcome)} subjects"):
            model = train(self.model, X, outcome, window, seed)
        scores = _out_of_fold_scores(self.model, X, outcome, window, folds, seed)
        predicts_alone = _has_positive_slope(scores, np.empty((len(scores), 0)), residuals)
        has_credit = predicts_alone and _has_positive_slope(
            scores, _encoded(table, kept, outcome), residuals
        )
        gain = CovariateGain.estimate(residuals, CovariateSpan(scores[:, None], center=True))
        if not has_credit:
            warn_of_no_credit(model_name, [names[k] for k in kept] if predicts_alone else [])
            scores = np.full(len(scores), scores.mean())

        self.variance_reduction_ = float(gain.explained / gain.observed) if predicts_alone else 0.0
        dtypes = table.dtypes if isinstance(table, pd.DataFrame) else []
        self.categorical_features_ = [
            name for name, dtype in zip(names, dtypes, strict=False) if dtype == "category"
        ]
        self._result = ScoreTraining(
            model=model,
            model_name=model_name,
            window=window,
            competing=outcome.event.dtype != bool,
            subjects=len(outcome),
            events=int(kaplan_meier.n_events),
            n_folds=len(folds),
            cv=cv,
            seed=seed,
            kept_positions=kept,
            kept_names=[names[position] for position in kept],
            row_hashes=hashes,
            times=outcome.time.copy(),
            event_flags=outcome.event.copy(),
            has_credit=has_credit,
            warnings=tuple(warnings),
        )
        return table, scores

    def _output(self, X: Any, table: Table, scores: Array) -> Any:
        """Return the scores and the kept columns in the form of X, with the columns' dtypes."""
        training = self._result
        if not isinstance(table, pd.DataFrame):
            kept = table[:, training.kept_positions]
            return np.column_stack(
                [scores, kept if kept.dtype.kind in "biuf" else kept.astype("O")]
            )
        output = table.iloc[:, training.kept_positions].set_axis(training.kept_names, axis=1)
        output.insert(0, SCORE_COLUMN, scores)
        output_format = getattr(self, "_sklearn_output_config", {}).get("transform")
        output_format = output_format or get_config()["transform_output"]
        if output_format == "polars" or (is_polars(X) and output_format != "pandas"):
            return to_polars(output)
        return output


def _out_of_fold_scores(
    model: Any, X: Any, outcome: Outcome, window: RestrictedMean, folds: Folds, seed: int
) -> Array:
    """Return each subject's score from the model that was trained without their fold.

    A fold with good outcomes leaves bad ones for its model, and so gets low scores. Centring
    removes that link: each fold is shifted so that its mean is the mean of all the scores.
    """
    model_name, scores = type(final_model(model)).__name__, np.empty(len(outcome))
    for number, (training_rows, held_out_rows) in enumerate(folds, start=1):
        known = Outcome(outcome.time[training_rows], outcome.event[training_rows], None)
        failure = f"works on all the subjects, but failed in fold {number} of {len(folds)}"
        with quiet(), _explaining_errors(model_name, failure):
            trained = train(model, take_rows(X, training_rows), known, window, seed)
            scores[held_out_rows] = _finite_scores(trained, take_rows(X, held_out_rows))
    overall_mean = scores.mean()
    for _, rows in folds:
        scores[rows] = scores[rows] - scores[rows].mean() + overall_mean
    return scores


def _has_positive_slope(scores: Array, other_columns: Array, residuals: Array) -> bool:
    """Return whether a higher score means a longer RMST, once the other columns are allowed for.

    The slope is the score's coefficient in the least-squares regression of each subject's influence
    on the RMST. ``scores`` and ``residuals`` have the shape (subjects,), and ``other_columns`` has
    the shape (subjects, columns). A score that is constant, or is a linear function of the other
    columns, has no slope.
    """
    if np.ptp(scores) <= 1e-10 * np.abs(scores).max():  # the model predicts a constant
        return False
    joint = CovariateSpan(np.column_stack([other_columns, scores]), center=True)
    if joint.rank == CovariateSpan(other_columns, center=True).rank:
        return False
    # A residual is minus the subject's influence on the RMST, so its sign is changed here.
    return bool(joint.coefficients(joint.coordinates(-residuals[None, :]))[0, -1] > 0)


def _encoded(table: Table, positions: list[int], outcome: Outcome) -> Array:
    """Return those columns as the planner will encode them. The planner gives any warnings."""
    columns = table.iloc[:, positions] if isinstance(table, pd.DataFrame) else table[:, positions]
    with quiet():
        return fit_encoder(columns, outcome)[1]


def _read_kept_columns(keep: Any, names: list[str]) -> list[int]:
    """Return the positions in X of the ``keep`` columns, or raise an error if one is invalid."""
    if not names:
        raise ValueError("X has 0 features, and a prognostic score needs covariates. Pass them.")
    positions = read_keep(keep, read_feature_groups(None, names), names)
    if SCORE_COLUMN in [names[position] for position in positions]:
        raise ValueError(f"keep names {SCORE_COLUMN!r}, which is the score's own name. Rename it.")
    return positions


def _read_folds(cv: Any, outcome: Outcome, window: RestrictedMean, seed: int) -> Folds:
    """Return the folds, or raise an error if one is too small or leaves no event to train on."""
    folds = parameters.read_partition(cv, outcome.event, seed)
    is_event = (outcome.event == EVENT) & (outcome.time < window.tau)
    for number, (training_rows, held_out_rows) in enumerate(folds, start=1):
        if len(held_out_rows) < _SMALLEST_FOLD:
            raise NotEstimableError(
                f"Fold {number} of cv has {len(held_out_rows)} of the {len(outcome)} subjects. "
                f"Each fold needs {_SMALLEST_FOLD}, because the scores are centred within it. Use "
                "fewer folds, or more subjects."
            )
        if not is_event[training_rows].any():
            raise NotEstimableError(
                f"Fold {number} of cv holds every event before tau={window.tau:g}, so its model "
                "has none to learn from. Use shuffled folds, or data with more events."
            )
    return folds


def _finite_scores(model: TrainedModel, X: Any) -> Array:
    """Return the model's score for each row of X, or raise an error if one is NaN or infinite."""
    scores = np.asarray(model.scores(X), dtype=float)
    if (count := np.count_nonzero(~np.isfinite(scores))) > 0:
        raise ValueError(f"it predicted NaN or infinity for {count} of {len(scores)} subjects")
    return scores


@contextmanager
def _explaining_errors(model_name: str, failure: str) -> Iterator[None]:
    """Add the model's name and the usual remedies to an error from another library."""
    try:
        yield
    except (ValueError, TypeError, KeyError, ArithmeticError) as error:
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise ValueError(
            f"The prognostic model, {model_name}, {failure}: {cause}. The model gets X as it was "
            "given. For text or missing values, make it a pipeline that begins with "
            'OneHotEncoder(handle_unknown="ignore") or SimpleImputer() in a ColumnTransformer. If '
            "it did not converge, give it a penalty, or pool rare levels."
        ) from error
