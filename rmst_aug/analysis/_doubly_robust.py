"""Step 1 with models of survival and censoring, fitted within each arm."""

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

_CELLS = 2**17  # subjects times steps in a block, which then stays in the processor's cache
_RARELY_FOLLOWED = 0.05


@dataclass(frozen=True)
class WorkingModels:
    censoring: Any
    survival: Any
    cv: Any
    seed: int

    @classmethod
    def of(cls, analysis: Any, cv: Any, seed: int | None) -> "WorkingModels | None":
        """``cv`` and ``seed`` are the regressor's, if there is one."""
        survival = check_model("survival_model", analysis.survival_model)
        if analysis.censoring_model is None:
            if not isinstance(survival, str):
                raise ValueError(
                    'survival_model needs a censoring_model. Set censoring_model="cox".'
                )
            return None
        if analysis.variance != "greenwood":
            raise ValueError("A censoring_model has a variance of its own. Leave variance out.")
        censoring = check_model("censoring_model", analysis.censoring_model)
        if seed is None:
            cv, seed = listed(analysis.cv), check_seed(analysis.random_state)
        return cls(censoring, survival, cv, seed)

    @property
    def out_of_fold(self) -> bool:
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
    """Each arm's mean of D with m = mean − D, and the least probability of staying uncensored."""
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
    estimates, residuals, least = fits.estimates.copy(), fits.residuals.copy(), 1.0
    for arm, (members, fit) in enumerate(zip(fits.members, fits.curves, strict=True)):
        time, event = outcome.time[members], outcome.event[members]
        if not (values.shape[1] and np.any(event & (time < estimand.tau))):
            # Both models are Kaplan-Meier curves, and the formula gives Greenwood's m.
            least = min(least, float(fit.censoring_survival(np.array([estimand.tau]))[0]))
            continue
        held_out = [np.isin(np.flatnonzero(members), test) for _, test in folds]
        one_arm = _Arm(models, estimand, values[members], time, event, show([labels[arm]]))
        transformed, followed = one_arm.transform([rows for rows in held_out if rows.any()])
        estimates[arm] = transformed.mean()
        residuals[arm, members] = estimates[arm] - transformed
        least = min(least, followed)
    _check_weights(least)
    return replace(fits, estimates=estimates, residuals=residuals), least


class _Arm:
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
        models, time, tiny = self.models, self.time, 1e-9 * self.estimand.tau
        survivals = self._fitted(models.survival, "survival", time, self.event, held_out)
        # An event comes just before a censoring at the same time.
        censored = ~self.event & self.early
        censorings = self._fitted(
            models.censoring, "censoring", time - tiny * self.event, censored, held_out
        )
        width = len(time) // 32 if models.out_of_fold else 0  # of a model's own table
        size = max(_CELLS // max(self.grid.time.size, width), 1)

        transformed, least = np.empty(len(time)), 1.0
        for members in held_out or [np.ones(len(time), dtype=bool)]:
            survival, censoring, rows = next(survivals), next(censorings), np.flatnonzero(members)
            for block in np.split(rows, range(size, len(rows), size)):
                values = self.values[block]
                curves = (
                    survival(values, self.grid.last),
                    censoring(values, self.grid.time - tiny / 2),
                )
                data = time[block], self.event[block]
                transformed[block], followed = transformed_times(
                    self.estimand, self.grid, *data, *curves
                )
                least = min(least, float(followed.min()))
        if not np.isfinite(transformed).all():
            raise NotEstimableError(f"A model gave NaN in arm {self.label}. Choose another model.")
        return transformed, least

    def _fitted(
        self, model: Any, role: str, time: Array, event: Array, held_out: list[Array]
    ) -> Iterator[Any]:
        """A fit for each fold. The Cox model is small enough to be fitted to everyone."""
        title, seed = f"{role} model of arm {self.label}", self.models.seed
        if isinstance(model, str):
            return repeat(fit_model(model, self.values, time, event, seed, title))
        return (
            fit_model(model, self.values[~rows], time[~rows], event[~rows], seed, title)
            for rows in held_out
        )


def _check_weights(least: float) -> None:
    remedy = "Use a smoother censoring_model, fewer covariates or an earlier tau."
    if least < 1e-8:
        raise NotEstimableError(
            f"The censoring model gives a followed subject no probability of that. {remedy}"
        )
    if least < _RARELY_FOLLOWED:
        warn(
            f"A subject at risk had a probability of only {least:.2g} of being uncensored, and so "
            f"counts for {1 / least:.0f}. Nothing was trimmed, and the result may be unstable.",
            ExtremeWeightsWarning,
            remedy=f"{remedy}",
        )
