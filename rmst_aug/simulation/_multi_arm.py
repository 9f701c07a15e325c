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
    kind = MultiArmRMST

    def __init__(self, analysis: Any) -> None:
        super().__init__(analysis)
        # Each fit is given an allocation instead. A selector keeps its own treated_fraction.
        for part in parts_of(self._estimator):
            if isinstance(part, MultiArmRMST):
                set_everywhere(part, treated_fraction=None)

    def family(self, labels: tuple[Any, ...]) -> tuple[Family, Array | None]:
        """The comparisons, and the allocation that the analysis states."""
        arms = Arms(labels, tuple(map(key_of, labels)))
        return Family.of(self.final, arms), stated_allocation(self.final, arms)

    def analyse(self, batch: TrialBatch, sizes: Array, seed: int, count: int) -> dict[str, Array]:
        """Each result has a column for each comparison."""
        family, allocation = self.family(batch.labels)
        plain, augmented = self.estimate(batch, sizes, allocation)
        unadjusted = results = self._test_all(plain, family)
        if augmented is None:
            results = np.full(unadjusted.shape, np.nan)
            # A fitted trial has the arms' numbers for labels.
            contrasts = {k: dict(enumerate(row)) for k, row in enumerate(family.weights)}
            numbered = {"contrasts": contrasts, "allocation": allocation}
            whole = np.where(plain.usable, sizes, 0)[:count]
            for trial, fitted in self.fits(batch, whole, seed, **numbered):
                results[:, trial] = self._infer(
                    result_of(fitted).comparison.tested(family.weights), family
                )
        elif augmented is not plain:
            results = self._test_all(augmented, family)
        names = [f"{name}{suffix}" for suffix in SUFFIXES for name in COLUMNS]
        labels = np.tile(np.array(batch.labels, dtype=object), (len(sizes), 1))
        return dict(zip(names, [*results, *unadjusted], strict=True)) | {"labels": labels}

    def result(
        self, found: dict[str, Array], truth: Any, seed: int, setup: Any
    ) -> MultiArmSimulation:
        sizes, labels = found["n"], found.pop("labels")
        trials: dict[str, Any] = {
            name: found.pop(name) for name in list(found) if found[name].ndim == 1
        }
        family, test = self.family(tuple(labels[0]))[0], self.settings.hypothesis
        if np.size(truth) != labels.shape[1] - 1 and not np.isnan(truth).all():
            raise ValueError(
                f"true_difference has {counted(np.size(truth), 'number')} for "
                f"{counted(labels.shape[1] - 1, 'treated arm')}. Give one for each."
            )
        true = family.weights[:, 1:] @ np.broadcast_to(truth, labels.shape[1] - 1)
        is_null = test.distance(true) <= 1e-6 * self.settings.tau
        for suffix in SUFFIXES:
            reject = found[f"reject{suffix}"] = found[f"p_adjusted{suffix}"] < test.alpha
            trials |= {
                f"reject{suffix}": reject.any(axis=1),
                f"reject_all{suffix}": reject.all(axis=1),
                f"false_rejection{suffix}": (reject & is_null).any(axis=1),
                f"estimable{suffix}": ~np.isnan(found[f"estimate{suffix}"][:, 0]),
            }
        index = pd.MultiIndex.from_product(
            [range(len(sizes)), family.titles], names=["trial", "comparison"]
        )
        return MultiArmSimulation(
            trials=pd.DataFrame(trials).rename_axis("trial"),
            comparisons=pd.DataFrame(
                {name: values.ravel() for name, values in found.items()}, index
            ),
            true_difference=pd.Series(true, index=pd.Index(family.titles, name="comparison")),
            seed=seed,
            setup=setup,
        )

    def _test_all(self, trials: Estimated, family: Family) -> Array:
        results = np.full((len(COLUMNS), len(trials.usable), len(family.weights)), np.nan)
        if trials.usable.any():
            found = trials.found if trials.usable.all() else trials.found.take(trials.usable)
            tested = self.settings.contrast(found, family.weights)
            results[:, trials.usable] = self._infer(tested, family, coarse=True)
        return results

    def _infer(self, tested: Contrasts, family: Family, coarse: bool = False) -> Array:
        test = self.settings.hypothesis
        adjusted = adjust(test, tested, family.multiplicity, coarse)
        return np.array(simultaneous(test, tested, adjusted))
