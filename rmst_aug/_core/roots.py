"""Solve many monotone equations at once."""

from collections.abc import Callable

import numpy as np

from rmst_aug._core import Values

_MOST_STEPS = 100


def root_between(
    function: Callable[[Values], Values],
    a: Values,
    b: Values,
    tolerance: float = 1e-11,
    near: float = 0.0,
) -> Values:
    """Where ``function`` is 0 between a and b, by Chandrupatla's method.

    Where both ends have one sign, the answer is the end that comes closer. The search stops
    when the bracket is within ``tolerance``, or the function ``near`` 0.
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
        same = np.sign(fx) == np.sign(fa)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        b, fb, a, fa = np.where(same, b, a), np.where(same, fb, fa), x, fx
        best = np.where(active, np.where(np.abs(fa) < np.abs(fb), a, b), best)
        with np.errstate(all="ignore"):  # in the equations that are already solved
            least = tolerance / np.abs(b - a)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            curved = fa / (fb - fa) * fc / (fb - fc)
            curved += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            step = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), curved, 0.5)
            active = active & (least < 0.5) & (np.abs(fa) > near)
            step = np.where(active, np.clip(step, least, 1 - least), 0.0)
    return best[()]
