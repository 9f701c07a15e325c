"""What adjusting for a baseline stratum takes off the variance of an RMST difference."""

import numpy as np

from rmst_aug._core import Array


def variance_removed(control: Array, treated: Array, weights: Array, fraction: float) -> float:
    """Return the amount by which adjusting for the stratum lowers n times the variance.

    ``control``, ``treated`` and ``weights`` have the shape (strata,). They hold each stratum's
    RMST in the two arms, θ_0s and θ_1s, and its fraction of the subjects. With π the treated
    ``fraction``, the amount is

        π(1 − π) Var_s{θ_1s/π + θ_0s/(1 − π)},

    where the variance is over the strata, with their weights.

    This is π(1 − π)e₂ of Hattori and Uno (Biometrical Journal 2025; 67(2): e70046) when the
    covariates are the indicators of the strata. A subject's influence on the RMST of arm z has the
    mean θ_zs − θ_z in stratum s, and augmentation removes the projection of the influence on
    (Z − π) times any function of the stratum. Censoring that does not depend on the stratum
    leaves that mean, and so the amount, unchanged.
    """
    combined = treated / fraction + control / (1 - fraction)
    deviations = combined - np.average(combined, weights=weights)
    return float(fraction * (1 - fraction) * np.average(deviations**2, weights=weights))
