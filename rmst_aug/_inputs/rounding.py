"""Undo what storage and arithmetic do to exact numbers."""

from array import array

import numpy as np

from rmst_aug._core import SAME_TIME, Array

# pandas.read_sas reads the 0 of a transport file as 16⁻⁶⁵, which a CSV file may then round.
_SAS_ZERO = (5.39e-79, 5.4e-79)
_TIE = np.finfo(float).eps ** 0.5  # of the mean time, as in R's survival
_TIE_FLOAT32 = 2e-6


def is_sas_zero(values: Array | float) -> Array | bool:
    return (values > _SAS_ZERO[0]) & (values < _SAS_ZERO[1])


def without_sas_zero(values: Array) -> Array:
    if values.dtype != float or not np.count_nonzero(zero := is_sas_zero(values)):
        return values
    return np.where(zero, 0.0, values)


def settle_times(time: Array, tau: float | None, ordered: Array | None = None) -> Array:
    """Times that differ by rounding alone made equal, to each other and to ``tau``."""
    ordered = np.sort(time) if ordered is None else ordered
    gaps = ordered[1:] - ordered[:-1]
    tolerance = _TIE * float(time.sum()) / time.size
    probe = ordered[time.size // 16 :: time.size // 8 + 1].tolist()
    if array("f", probe).tolist() == probe and np.any(ordered != np.floor(ordered)):
        tolerance *= _TIE_FLOAT32 / _TIE
    near = gaps[gaps <= 4 * tolerance]
    # Among very many continuous times some are as close by chance, and more a little further.
    if near.size and np.count_nonzero(near[near <= tolerance]) > np.count_nonzero(near > tolerance):
        firsts = ordered[np.append(True, gaps > tolerance)]
        time = firsts[np.searchsorted(firsts, time, side="right") - 1]
    elif tau is None or ordered.searchsorted(tau * (1 - SAME_TIME)) == ordered.searchsorted(tau):
        return time
    return time if tau is None else snap(time, tau, tolerance)


def snap(time: Array, tau: float, tolerance: float = 0.0) -> Array:
    return np.where(np.abs(time - tau) <= max(SAME_TIME * tau, tolerance), tau, time)
