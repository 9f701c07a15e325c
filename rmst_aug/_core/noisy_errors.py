"""How tests against one control behave together when their standard errors are estimated.

An arm's estimated variance is correlated with its estimate. In a difference, the effects of the two
arms largely cancel, so one test is hardly affected. But they change the weight that each statistic
gives to the shared control, and this changes the correlation between the tests.
"""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.multiplicity import against_control


def joint_power_probit(
    shift: Array, limit: Array, variances: Array, moments: Array, sizes: Array
) -> tuple[Array, Array]:
    """Return the mean and covariance of (estimate − null − limit × estimated SE)/SE over the tests.

    Each test compares one arm with the control, and reaches its signed critical value ``limit``
    where this quantity is 0. SE is the true standard error, and the true effect is ``shift`` SEs
    above the null. ``shift``, ``limit`` and the mean have the shape (tests,).

    The other arguments have a last axis of arms, with the control first. They are the ``variances``
    of the arms' estimates, the ``moments`` (the means of r², r³ and r⁴ for a subject's influence
    r), and the expected ``sizes``. This is the package's own use of the delta method, with the
    sizes as random as simple randomization makes them. See "Several arms" in docs/method.md.
    """
    (k2, k3, k4), weights = moments, against_control(len(sizes))
    variance_fractions = np.abs(weights) * variances
    variance_fractions /= variance_fractions.sum(axis=1, keepdims=True)
    size_variance = (
        1 / sizes - 1 / sizes.sum()
    )  # the relative variance of a size, and bias of 1/size
    # The relative error of an arm's variance is skew times its estimate's z, plus some noise.
    skew = k3 / k2**1.5 / np.sqrt(sizes)
    noise = np.sqrt(np.maximum((k4 / k2**2 - 1) / sizes - skew**2, 0.0) + size_variance)
    threshold_slopes = limit[:, None] * variance_fractions / 2
    # Each test is linear in independent standard normal variables: each arm's z, and its noise.
    loadings = np.hstack(
        [weights * np.sqrt(variance_fractions) - threshold_slopes * skew, threshold_slopes * noise]
    )
    return shift / np.sqrt(1 + variance_fractions @ size_variance) - limit, loadings @ loadings.T
