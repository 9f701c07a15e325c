"""The doubly robust estimate of each arm's RMST, from models of survival and of censoring."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.doubly_robust import Grid, transformed_times
from rmst_aug._core.estimand import ArmFits, RestrictedMean
from rmst_aug._inputs.columns import show
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._inputs.parameters import check_seed, listed, read_partition
from rmst_aug._warn import warn
from rmst_aug.analysis._working_models import check_model, fit_model, on_columns
from rmst_aug.exceptions import ExtremeWeightsWarning, NotEstimableError

# The subjects times the time steps in one block, which is small enough for the processor's cache.
_CELLS = 2**17
# Below this probability of being uncensored, one subject has the weight of more than 20.
_RARELY_FOLLOWED = 0.05


@dataclass(frozen=True)
class WorkingModels:
    """The two models of a doubly robust analysis, before they are fitted.

    ``censoring`` and ``survival`` are each "cox" or a user's estimator. ``cv`` and ``seed`` give
    the folds in which a user's estimator is fitted.
    """

    censoring: Any
    survival: Any
    cv: Any
    seed: int

    @classmethod
    def of(cls, analysis: Any, cv: Any, seed: int | None) -> "WorkingModels | None":
        """Return the analysis's checked models, or None if it has no ``censoring_model``.

        ``cv`` and ``seed`` are those of the analysis's regressor, so that all the models share
        their folds. If ``seed`` is None, both are read from ``analysis``.
        """
        survival = check_model("survival_model", analysis.survival_model)
        if analysis.censoring_model is None:
            if not isinstance(survival, str):
                raise ValueError(
                    'survival_model needs a censoring_model. Set censoring_model="cox".'
                )
            return None
        if analysis.variance != "greenwood":
            raise ValueError(
                "With a censoring_model, the variance comes from the doubly robust formula, so "
                "the variance argument cannot be used. Leave variance out."
            )
        censoring = check_model("censoring_model", analysis.censoring_model)
        if seed is None:
            cv, seed = listed(analysis.cv), check_seed(analysis.random_state)
        return cls(censoring, survival, cv, seed)

    @property
    def out_of_fold(self) -> bool:
        """Return whether either model is a user's estimator, which must be fitted out of fold."""
        return not (isinstance(self.censoring, str) and isinstance(self.survival, str))


def doubly_robust(
    models: WorkingModels,
    estimand: RestrictedMean,
    fits: ArmFits,
    values: Array,
    outcome: Outcome,
    labels: tuple[Any, ...],
    encoder: Encoder,
) -> tuple[ArmFits, float]:
    """Return the arms' doubly robust fits, and the smallest probability of being uncensored.

    Each subject gets the transformed time D of Rubin and van der Laan (2007), whose formula is
    under "Dependent censoring" in docs/method.md. In a copy of the Kaplan-Meier ``fits``, each
    arm's estimate becomes its mean of D, and each residual becomes that mean minus D. ``values``
    holds the covariates from ``encoder``, with shape (subjects, columns). ``labels`` names the arms
    in messages.
    """
    if outcome.event.dtype != bool:
        raise ValueError(
            "censoring_model does not work with competing events. Leave it out, or analyse the "
            "time to the first event of any kind."
        )
    models = replace(
        models,
        censoring=on_columns("censoring_model", models.censoring, encoder),
        survival=on_columns("survival_model", models.survival, encoder),
    )
    folds = read_partition(models.cv, outcome.event, models.seed) if models.out_of_fold else []
    estimates, residuals, min_uncensored = fits.estimates.copy(), fits.residuals.copy(), 1.0
    for arm, (members, fit) in enumerate(zip(fits.members, fits.curves, strict=True)):
        time, event = outcome.time[members], outcome.event[members]
        if not (values.shape[1] and np.any(event & (time < estimand.tau))):
            # Both models are Kaplan-Meier curves, and the formula gives Greenwood's m.
            min_uncensored = min(
                min_uncensored, float(fit.censoring_survival(np.array([estimand.tau]))[0])
            )
            continue
        held_out = [np.isin(np.flatnonzero(members), test) for _, test in folds]
        one_arm = _Arm(models, estimand, values[members], time, event, show([labels[arm]]))
        transformed, uncensored = one_arm.transform([rows for rows in held_out if rows.any()])
        estimates[arm] = transformed.mean()
        residuals[arm, members] = estimates[arm] - transformed
        min_uncensored = min(min_uncensored, uncensored)
    _check_weights(min_uncensored)
    return replace(fits, estimates=estimates, residuals=residuals), min_uncensored


class _Arm:
    """One arm's covariates and outcomes, cut off at tau, to which the two models are fitted."""

    def __init__(
        self,
        models: WorkingModels,
        estimand: RestrictedMean,
        values: Array,
        time: Array,
        event: Array,
        label: str,
    ) -> None:
        self.models, self.estimand, self.values, self.label = models, estimand, values, label
        self.time, self.early = np.minimum(time, estimand.tau), time < estimand.tau
        self.event, self.grid = event & self.early, Grid.of(time, event, estimand.tau)

    def transform(self, held_out: list[Array]) -> tuple[Array, float]:
        """Return each subject's transformed time D, and the least probability of being uncensored.

        The mean of D estimates the RMST if either model is right. ``held_out`` has a boolean mask
        of this arm's subjects for each fold, and is empty if both models are "cox". Subjects are
        processed in blocks, so that no table of all subjects by all times is built.
        """
        models, time, tie_break = self.models, self.time, 1e-9 * self.estimand.tau
        survivals = self._fitted(models.survival, "survival", time, self.event, held_out)
        # An event comes just before a censoring at the same time.
        censored = ~self.event & self.early
        censorings = self._fitted(
            models.censoring, "censoring", time - tie_break * self.event, censored, held_out
        )
        # A user's model first predicts at all its own times, whose number grows with the arm.
        width = len(time) // 32 if models.out_of_fold else 0
        block_size = max(_CELLS // max(self.grid.time.size, width), 1)

        transformed, min_uncensored = np.empty(len(time)), 1.0
        for members in held_out or [np.ones(len(time), dtype=bool)]:
            survival, censoring, rows = next(survivals), next(censorings), np.flatnonzero(members)
            for block in np.split(rows, range(block_size, len(rows), block_size)):
                values = self.values[block]
                curves = (
                    survival(values, self.grid.last),
                    censoring(values, self.grid.time - tie_break / 2),
                )
                data = time[block], self.event[block]
                transformed[block], uncensored = transformed_times(
                    self.estimand, self.grid, *data, *curves
                )
                min_uncensored = min(min_uncensored, float(uncensored.min()))
        if not np.isfinite(transformed).all():
            raise NotEstimableError(f"A model gave NaN in arm {self.label}. Choose another model.")
        return transformed, min_uncensored

    def _fitted(
        self, model: Any, role: str, time: Array, event: Array, held_out: list[Array]
    ) -> Iterator[Any]:
        """Return an iterator of fitted models, one for each fold in ``held_out``.

        A user's model is fitted without the fold's subjects. The Cox model overfits little, so it
        is fitted once to everyone and repeated. ``role`` is "survival" or "censoring".
        """
        title, seed = f"{role} model of arm {self.label}", self.models.seed
        if isinstance(model, str):
            return repeat(fit_model(model, self.values, time, event, seed, title))
        return (
            fit_model(model, self.values[~rows], time[~rows], event[~rows], seed, title)
            for rows in held_out
        )


def _check_weights(min_uncensored: float) -> None:
    """Raise if the largest censoring weight is practically infinite, and warn if it is over 20."""
    remedy = "Use a smoother censoring_model, fewer covariates or an earlier tau."
    if min_uncensored < 1e-8:
        raise NotEstimableError(
            "The censoring model gives a subject who was still at risk a probability of almost 0 "
            f"of being uncensored, so that subject's weight is unbounded. {remedy}"
        )
    if min_uncensored < _RARELY_FOLLOWED:
        warn(
            f"A subject at risk had a probability of only {min_uncensored:.2g} of being "
            f"uncensored, and so has the weight of {1 / min_uncensored:.0f} subjects. Nothing was "
            "trimmed, and the result may be unstable.",
            ExtremeWeightsWarning,
            remedy=remedy,
        )
