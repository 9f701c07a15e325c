"""Solve many monotone equations at once."""

from collections.abc import Callable

import numpy as np

from rmst_aug._core import Values

_MOST_STEPS = 100  # a safeguard: even plain bisection reaches full precision in fewer steps


def root_between(
    function: Callable[[Values], Values],
    a: Values,
    b: Values,
    tolerance: float = 1e-11,
    near: float = 0.0,
) -> Values:
    """Return the x between a and b at which ``function(x)`` is 0, for each element of an array.

    This is Chandrupatla's method. a and b always bracket the root, and c is the point that was last
    discarded. The next point is the fraction ``step`` of the way from a to b. It comes from inverse
    quadratic interpolation where the three points make that safe, and otherwise from bisection.

    If the function has the same sign at both ends, the result is the end at which it is closer to
    0. An element is solved when its bracket is within twice ``tolerance``, or its function value is
    within ``near`` of 0.
    """
    a, b, fa, fb = np.broadcast_arrays(a, b, function(a), function(b))
    best: Values = np.where(np.abs(fa) < np.abs(fb), a, b)
    active = (np.sign(fa) * np.sign(fb) < 0) & (np.minimum(np.abs(fa), np.abs(fb)) > near)
    step = np.clip(fa / np.where(active, fa - fb, 1.0), 0.02, 0.98)
    for _ in range(_MOST_STEPS):
        if not active.any():
            break
        x = np.where(active, a + step * (b - a), best)
        fx = function(x)
        same_sign = np.sign(fx) == np.sign(fa)
        c, fc = np.where(same_sign, a, b), np.where(same_sign, fa, fb)
        b, fb, a, fa = np.where(same_sign, b, a), np.where(same_sign, fb, fa), x, fx
        best = np.where(active, np.where(np.abs(fa) < np.abs(fb), a, b), best)
        with np.errstate(all="ignore"):  # in the equations that are already solved
            least_step = tolerance / np.abs(b - a)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            quadratic_step = fa / (fb - fa) * fc / (fb - fc)
            quadratic_step += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            step = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic_step, 0.5)
            active = active & (least_step < 0.5) & (np.abs(fa) > near)
            step = np.where(active, np.clip(step, least_step, 1 - least_step), 0.0)
    return best[()]
