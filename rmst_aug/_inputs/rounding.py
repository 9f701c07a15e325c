"""Undo what storage and arithmetic do to exact numbers."""

from array import array

import numpy as np

from rmst_aug._core import SAME_TIME, TINY, Array

# pandas.read_sas reads the 0 of a transport file as 16⁻⁶⁵, which a CSV file may then round.
_SAS_ZERO = (5.39e-79, 5.4e-79)
# Times are tied if they differ by less than this fraction of the mean time, as in R's survival.
_TIE = np.finfo(float).eps ** 0.5
# The same fraction for times that were stored as float32, which keeps only about 7 digits.
_TIE_FLOAT32 = 2e-6
# A code for "never", such as 9999999, inflates the mean time. So for a time below this fraction of
# the mean, the tolerance shrinks in proportion to the time.
_FAR_BELOW_MEAN = 1e-3


def is_sas_zero(values: Array | float) -> Array | bool:
    """Return where the values are 5.4e-79, which is how pandas reads a SAS transport file's 0."""
    return (values > _SAS_ZERO[0]) & (values < _SAS_ZERO[1])


def without_sas_zero(values: Array) -> Array:
    """Return the values with SAS's 5.4e-79 replaced by 0. They are copied only if one changes."""
    if values.dtype != float or not np.count_nonzero(zero := is_sas_zero(values)):
        return values
    return np.where(zero, 0.0, values)


def settle_times(time: Array, tau: float | None, ordered: Array | None = None) -> Array:
    """Return the times, with those that differ only by rounding made equal to each other or to tau.

    Rounding can put a censoring just before an event that it is tied with, or the last time just
    before tau, and either changes the result. Each run of times with gaps within the tolerance
    takes its smallest value. ``time`` has shape (n,) and is not changed. ``ordered`` is the sorted
    times, if the caller has them already.
    """
    ordered = np.sort(time) if ordered is None else ordered
    gaps = ordered[1:] - ordered[:-1]
    mean = float(time.sum()) / time.size
    tolerance, early = _TIE * mean, _FAR_BELOW_MEAN * mean
    if (n_early := ordered.searchsorted(early)) > 1:
        # Widening the gaps between early times has the same effect as shrinking their tolerance.
        gaps[: n_early - 1] /= np.maximum(ordered[1:n_early] / early, TINY)
    # About eight times are enough to tell whether the data were float32: those survive a round trip
    # through that type. Whole numbers survive it too, but they have no rounding error.
    probe = ordered[time.size // 16 :: time.size // 8 + 1].tolist()
    if array("f", probe).tolist() == probe and np.any(ordered != np.floor(ordered)):
        tolerance *= _TIE_FLOAT32 / _TIE
    small_gaps = gaps[gaps <= 4 * tolerance]
    # Among very many continuous times, some gaps are within the tolerance by chance. But then about
    # three times as many are between one and four tolerances, which rounding would not cause.
    if small_gaps.size and np.count_nonzero(small_gaps[small_gaps <= tolerance]) > np.count_nonzero(
        small_gaps > tolerance
    ):
        smallest_of_each_tie = ordered[np.append(True, gaps > tolerance)]
        time = smallest_of_each_tie[np.searchsorted(smallest_of_each_tie, time, side="right") - 1]
    elif tau is None or ordered.searchsorted(tau * (1 - SAME_TIME)) == ordered.searchsorted(tau):
        return time  # no time lies just below tau
    if tau is None:
        return time
    if tau < early:
        tolerance = tolerance * tau / early
    return snap(time, tau, tolerance)


def snap(time: Array, tau: float, tolerance: float = 0.0) -> Array:
    """Return the times, with those within rounding error or ``tolerance`` of tau set to tau."""
    return np.where(np.abs(time - tau) <= max(SAME_TIME * tau, tolerance), tau, time)
