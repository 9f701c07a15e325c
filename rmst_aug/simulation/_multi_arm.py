"""Analyse a batch of multi-arm trials."""

from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.multiplicity import COLUMNS, adjust, simultaneous
from rmst_aug._inputs.arms import Arms
from rmst_aug._inputs.columns import key_of
from rmst_aug._sklearn.pipelines import parts_of, set_everywhere
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.markdown import counted
from rmst_aug.analysis._family import Family, stated_allocation
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.simulation._analysis import SUFFIXES, BatchAnalysis, Estimated
from rmst_aug.simulation._batch import TrialBatch
from rmst_aug.simulation._multi_arm_result import MultiArmSimulation


class MultiArmBatchAnalysis(BatchAnalysis):
    """Applies a ``MultiArmRMST`` analysis, and its unadjusted version, to a batch of trials."""

    kind = MultiArmRMST

    def __init__(self, analysis: Any) -> None:
        super().__init__(analysis)
        # Each fit is given an allocation instead. A selector keeps its own treated_fraction.
        for part in parts_of(self._estimator):
            if isinstance(part, MultiArmRMST):
                set_everywhere(part, treated_fraction=None)

    def family(self, labels: tuple[Any, ...]) -> tuple[Family, Array | None]:
        """Return the comparisons among these arms, and the analysis's own allocation or None."""
        arms = Arms(labels, tuple(map(key_of, labels)))
        return Family.of(self.final, arms), stated_allocation(self.final, arms)

    def analyse(self, batch: TrialBatch, sizes: Array, seed: int, count: int) -> dict[str, Array]:
        """Return the results with and without covariates, each of shape (trials, comparisons).

        The arguments are those of ``BatchAnalysis.analyse``. The extra entry ``labels`` repeats the
        arms' labels for each trial, so that ``result`` can name the comparisons.
        """
        family, allocation = self.family(batch.labels)
        without_covariates, augmented = self.estimate(batch, sizes, allocation)
        unadjusted = results = self._test_all(without_covariates, family)
        if augmented is None:
            results = np.full(unadjusted.shape, np.nan)
            # A fitted trial has the arms' numbers for labels.
            contrasts = {k: dict(enumerate(row)) for k, row in enumerate(family.weights)}
            numbered = {"contrasts": contrasts, "allocation": allocation}
            usable_sizes = np.where(without_covariates.usable, sizes, 0)[:count]
            for trial, fitted in self.fits(batch, usable_sizes, seed, **numbered):
                results[:, trial] = self._infer(
                    result_of(fitted).comparison.tested(family.weights), family
                )
        elif augmented is not without_covariates:
            results = self._test_all(augmented, family)
        names = [f"{name}{suffix}" for suffix in SUFFIXES for name in COLUMNS]
        labels = np.tile(np.array(batch.labels, dtype=object), (len(sizes), 1))
        return dict(zip(names, [*results, *unadjusted], strict=True)) | {"labels": labels}

    def result(
        self, columns: dict[str, Array], truth: Any, seed: int, setup: Any
    ) -> MultiArmSimulation:
        """Return the ``MultiArmSimulation`` of the trials' columns, with the rejections added.

        ``truth`` has each treated arm's true difference from the control. A comparison is rejected
        if its adjusted p-value is below alpha. The rejection is false if the comparison's true
        value is in the null hypothesis, to within a rounding error of 10⁻⁶ tau.
        """
        sizes, labels = columns["n"], columns.pop("labels")
        trials: dict[str, Any] = {
            name: columns.pop(name) for name in list(columns) if columns[name].ndim == 1
        }
        family, hypothesis = self.family(tuple(labels[0]))[0], self.settings.hypothesis
        if np.size(truth) != labels.shape[1] - 1 and not np.isnan(truth).all():
            raise ValueError(
                f"true_difference has {counted(np.size(truth), 'number')} for "
                f"{counted(labels.shape[1] - 1, 'treated arm')}. Give one for each."
            )
        true_contrasts = family.weights[:, 1:] @ np.broadcast_to(truth, labels.shape[1] - 1)
        is_null = hypothesis.distance(true_contrasts) <= 1e-6 * self.settings.tau
        for suffix in SUFFIXES:
            reject = columns[f"reject{suffix}"] = columns[f"p_adjusted{suffix}"] < hypothesis.alpha
            trials |= {
                f"reject{suffix}": reject.any(axis=1),
                f"reject_all{suffix}": reject.all(axis=1),
                f"false_rejection{suffix}": (reject & is_null).any(axis=1),
                f"estimable{suffix}": ~np.isnan(columns[f"estimate{suffix}"][:, 0]),
            }
        index = pd.MultiIndex.from_product(
            [range(len(sizes)), family.titles], names=["trial", "comparison"]
        )
        return MultiArmSimulation(
            trials=pd.DataFrame(trials).rename_axis("trial"),
            comparisons=pd.DataFrame(
                {name: values.ravel() for name, values in columns.items()}, index
            ),
            true_difference=pd.Series(
                true_contrasts, index=pd.Index(family.titles, name="comparison")
            ),
            seed=seed,
            setup=setup,
        )

    def _test_all(self, trials: Estimated, family: Family) -> Array:
        """Test every comparison, and return (``COLUMNS``, trials, comparisons); NaN if unusable."""
        results = np.full((len(COLUMNS), len(trials.usable), len(family.weights)), np.nan)
        if trials.usable.any():
            estimates = trials.found if trials.usable.all() else trials.found.take(trials.usable)
            contrasts = self.settings.contrast(estimates, family.weights)
            results[:, trials.usable] = self._infer(contrasts, family, coarse=True)
        return results

    def _infer(self, contrasts: Contrasts, family: Family, coarse: bool = False) -> Array:
        """Return the estimates, simultaneous intervals and p-values, in the order of ``COLUMNS``.

        ``coarse`` allows a faster, less precise integration in the multiplicity adjustment.
        """
        hypothesis = self.settings.hypothesis
        adjusted = adjust(hypothesis, contrasts, family.multiplicity, coarse)
        return np.array(simultaneous(hypothesis, contrasts, adjusted))
