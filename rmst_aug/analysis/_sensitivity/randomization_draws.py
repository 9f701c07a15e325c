"""Compute an analysis's own z under each of many assignments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import delayed

from rmst_aug._core import Array
from rmst_aug._core.augmentation import arms_explained, unadjusted
from rmst_aug._core.estimand import MIN_ARM_SIZE, ArmFits, members_of
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.sizing import NEARLY_ALL
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.outcome import Outcome, pack_outcome
from rmst_aug._inputs.tables import Table, read_table
from rmst_aug._sklearn.parallel import in_order, progress_bar
from rmst_aug._sklearn.pipelines import steps_of
from rmst_aug._warn import quiet, warn
from rmst_aug.analysis._schemes import Scheme
from rmst_aug.analysis._sensitivity.assignments import Assignments, Pending
from rmst_aug.analysis._sensitivity.primary import (
    PrimaryAnalysis,
    Sensitivity,
    difference_of,
    prepare,
    span_of,
    z_of,
)
from rmst_aug.analysis._settings import AnalysisSettings
from rmst_aug.exceptions import EstimabilityWarning, NotEstimableError, SmallSampleWarning

_CELLS_AT_ONCE = 2**15  # The draws times the subjects in one batch, which limits memory.


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Rerandomized(Sensitivity):
    """The numbers of a re-randomization test. ``RandomizationResult`` describes the fields."""

    p_value: float
    p_value_se: float
    statistic: float
    null_distribution: Array
    enumerated: bool
    randomization: Scheme | str
    factors: tuple[str, ...]
    seed: int


@dataclass(frozen=True)
class _ArmedSteps:
    """The steps of a pipeline that read the arm, and so are fitted again in each draw.

    ``X`` and ``y`` are the user's data, and ``labels`` holds the control's and the treated arm's
    labels.
    """

    steps: list[Any]
    X: Any
    y: Any
    labels: Array

    def table(self, arm: Array, outcome: Outcome) -> Table:
        """Return the covariates that the steps give when fitted with the 0/1 assignment ``arm``."""
        if isinstance(self.y, pd.DataFrame):
            y = self.y.assign(arm=self.labels[arm])
        else:
            y = pack_outcome(outcome.time, outcome.event, self.labels[arm])
        return read_table(prepare(clone(self.steps), self.X, y), outcome)


@dataclass(frozen=True)
class Statistic:
    """The analysis's z as a function of the assignment alone, with all other data fixed.

    ``table`` and ``span`` hold the primary analysis's covariates. ``armed`` holds the pipeline's
    steps if they read the arm, and is otherwise None.
    """

    settings: AnalysisSettings
    outcome: Outcome
    table: Table
    span: CovariateSpan
    armed: _ArmedSteps | None

    @classmethod
    def of(cls, primary: PrimaryAnalysis, X: Any, y: Any) -> "Statistic":
        """Return the statistic of the primary analysis, which was fitted to ``X`` and ``y``."""
        steps, armed = steps_of(primary.model)[:-1], None
        if steps and not _is_blind(steps, X, primary):
            armed = _ArmedSteps(steps, X, y, pd.Index(primary.found.arms.labels).to_numpy())
        return cls(primary.found.settings, primary.outcome, primary.table, primary.span, armed)

    @property
    def refits(self) -> bool:
        """Return whether a regressor or a pipeline's steps must be fitted again in each draw."""
        return self.armed is not None or self.settings.adjuster.regressor is not None

    def __call__(self, batch: Array | Pending) -> Array:
        """Return z for each draw, with shape (draws,), and NaN where it is undefined.

        ``batch`` is a 0/1 array of shape (draws, subjects), or a ``Pending`` that draws one.
        """
        # This unused array speeds up the loop: once glibc has freed one large block, it keeps
        # smaller blocks for reuse instead of returning them to the system.
        np.empty(3 * 2**20)
        arms = batch.draw() if isinstance(batch, Pending) else batch
        batch_size = 1 if self.refits else max(_CELLS_AT_ONCE // arms.shape[1], 1)
        with quiet():
            parts = [
                self._of(arms[start : start + batch_size])
                for start in range(0, len(arms), batch_size)
            ]
        return np.concatenate(parts)

    def _of(self, arms: Array) -> Array:
        """Return z for each row of ``arms``, a 0/1 array of shape (draws, subjects).

        If models are fitted again, there must be only one row. An arm that is not followed to tau
        has its curve carried flat.
        """
        outcome, members = self.outcome, members_of(np.ascontiguousarray(arms), 2)
        time, event = (np.tile(values, (len(arms), 1)) for values in (outcome.time, outcome.event))
        fits, span = self.settings.estimand.fit_arms(time, event, members), self.span
        if self.refits:
            try:
                table = self.table if self.armed is None else self.armed.table(arms[0], outcome)
                span = span_of(self.settings, table, outcome, fits.residuals[0])
            except NotEstimableError:
                return np.full(1, np.nan)
        return self._z(fits, span)

    def _z(self, fits: ArmFits, span: CovariateSpan) -> Array:
        """Return each draw's z from its arms' fits, adjusted for the covariates in ``span``.

        It is NaN if an arm is too small, if neither arm's outcome varies, or if the covariates
        predict the arm almost perfectly.
        """
        estimates = unadjusted(fits)
        defined = fits.sizes.min(axis=-1) >= MIN_ARM_SIZE
        defined &= fits.curves[0].varies | fits.curves[1].varies
        if span.rank:
            centered = (
                span if self.settings.adjuster.center else CovariateSpan(span.values, center=True)
            )
            defined &= arms_explained(estimates, centered)[:, 0] < NEARLY_ALL
        with np.errstate(all="ignore"):
            z = z_of(difference_of(self.settings, estimates, span))[:, 0]
        return np.where(defined & np.isfinite(z), z, np.nan)


def _is_blind(steps: list[Any], X: Any, primary: PrimaryAnalysis) -> bool:
    """Return whether the pipeline's steps give the same covariates when ``y`` has no arm."""
    outcome = primary.outcome
    try:
        with quiet():
            table = prepare(clone(steps), X, pack_outcome(outcome.time, outcome.event))
            return pd.DataFrame(read_table(table, outcome)).equals(pd.DataFrame(primary.table))
    except (ValueError, LookupError, TypeError, AttributeError):
        # The steps ran when y had the arm, so an error here means that they need the arm.
        return False


def null_distribution(
    statistic: Statistic, assignments: Assignments, n_jobs: int | None, progress: bool | None
) -> Array:
    """Return z under every assignment, with shape (draws,), computing batches in parallel."""
    null, done = np.empty(assignments.total), 0
    tasks = (delayed(statistic.__call__)(batch) for batch in assignments.batches)
    with progress_bar(assignments.total, progress, "draw") as bar:
        for part in in_order(tasks, n_jobs):
            null[done : done + part.size] = part
            done += part.size
            bar.update(part.size)
    return null


def warn_about_draws(hypothesis: Hypothesis, null: Array, enumerated: bool) -> None:
    """Warn if undefined statistics or too few draws keep the p-value from being small.

    ``null`` holds each draw's z, and ``enumerated`` says that the draws are all the shuffles. The
    first warning comes when the fraction of NaN is over a tenth of one tail's alpha.
    """
    tail, undefined = hypothesis.alpha / hypothesis.sides, int(np.isnan(null).sum())
    if undefined > tail * null.size / 10:
        warn(
            f"In {undefined} of {null.size} draws z is undefined, as when an arm has one subject "
            "or the covariates reveal the arms. Those draws count in both tails, so the p-value is "
            "conservative.",
            EstimabilityWarning,
            remedy="Fewer covariates may help.",
        )
    # Random draws count the trial's own assignment as one more.
    n_assignments = null.size if enumerated else null.size + 1
    if 1 / n_assignments >= tail:
        remedy = "The trial is too small for this test." if enumerated else "Use more draws."
        warn(
            f"With {null.size} assignments no p-value can be below alpha={hypothesis.alpha:g}.",
            SmallSampleWarning,
            remedy=remedy,
        )
