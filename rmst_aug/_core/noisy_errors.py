"""How tests against one control behave together when their standard errors are estimated.

An arm's estimated variance moves with its estimate. In a difference the two arms' moves
largely cancel, so that one test hardly feels them. But they shift each statistic's weight
between its own arm and the shared control, which changes the tests' correlation.
"""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.multiplicity import against_control


def joint_power_probit(
    shift: Array, limit: Array, variances: Array, moments: Array, sizes: Array
) -> tuple[Array, Array]:
    """The mean and covariance of (estimate − limit · estimated SE)/SE, for each test.

    Each comparison's effect is ``shift`` SEs from its null. The other arguments have a
    last axis of arms, the control first: the ``variances`` of their estimates, the ``moments``
    r², r³ and r⁴ of a subject's influence, and their expected ``sizes``. This is the delta
    method, with the arms' sizes as uncertain as simple randomization leaves them.
    """
    (k2, k3, k4), weights = moments, against_control(len(sizes))
    parts = np.abs(weights) * variances
    parts /= parts.sum(axis=1, keepdims=True)
    by_chance = 1 / sizes - 1 / sizes.sum()  # the relative variance of a size, and bias of 1/size
    # The relative error of an arm's variance is skew times its estimate's z, plus some noise.
    skew = k3 / k2**1.5 / np.sqrt(sizes)
    noise = np.sqrt(np.maximum((k4 / k2**2 - 1) / sizes - skew**2, 0.0) + by_chance)
    pull = limit[:, None] * parts / 2
    loadings = np.hstack([weights * np.sqrt(parts) - pull * skew, pull * noise])
    return shift / np.sqrt(1 + parts @ by_chance) - limit, loadings @ loadings.T
