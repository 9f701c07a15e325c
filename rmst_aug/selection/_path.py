"""What a selector found, and whether it may be noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from rmst_aug._core.forward import Step
from rmst_aug._warn import warn
from rmst_aug.exceptions import SmallSampleWarning

# A chance gain of this part of the variance left costs about 0.03 of a planned power.
_NOISE = 0.04


@dataclass(frozen=True)
class Selection:
    """What a fitted selector holds besides its attributes.

    ``rmst`` is that of the data, ``warnings`` are those of the fit, and ``competing`` says whether
    the outcome has competing events.
    """

    rmst: float
    warnings: tuple[str, ...]
    competing: bool = False


def warn_of_noise(taken: list[Step], n_forced: int, n_candidates: int, n: int) -> None:
    """Warn if much of the selected covariates' variance reduction may be due to chance.

    ``taken`` lists the steps of the selection, of which the first ``n_forced`` were required by the
    user. For a covariate that is unrelated to the outcome, n times its partial R² is about
    chi-squared, with a degree of freedom for each of its columns. Each step's p-value is multiplied
    by the number of candidates that were left (Bonferroni). The gains of the steps with p > 0.05
    are added up, and compared with the variance that remains. The rule is this package's own.
    """
    if len(taken) in (0, n_candidates):  # nothing was chosen over anything else
        return
    # Both arrays have an entry for the start, and then one for each step.
    variance_left = np.maximum(1 - np.array([0.0, *(step.fraction for step in taken)]), 1e-12)
    ranks = np.array([0, *(step.rank for step in taken)])
    gains = -np.diff(variance_left)
    candidates_left = n_candidates - np.arange(len(taken))
    degrees_of_freedom = np.maximum(np.diff(ranks), 1)
    p_values = candidates_left * chdtrc(degrees_of_freedom, n * gains / variance_left[:-1])
    spurious = (p_values > 0.05) & (np.arange(len(taken)) >= n_forced)
    if (fraction := gains[spurious].sum()) > _NOISE * variance_left[-1]:
        warn(
            f"{spurious.sum()} of the {len(taken)} covariates chosen gain no more than the best of "
            f"{n_candidates} unrelated covariates might gain by chance in {n} subjects. Their "
            f"{fraction:.0%} of the variance may be noise, and a trial that is sized on it would "
            "be too small. If these are the trial's own subjects, adjusting for that noise "
            "shrinks the estimate towards zero by about that fraction. In a test of "
            "non-inferiority, such shrinkage raises the type I error.",
            SmallSampleWarning,
            remedy=(
                "Set cv=5 on the selector, with n_features_to_select left out, to stop "
                "by held-out gain."
            ),
        )
