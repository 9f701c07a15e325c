"""Put subjects in order of time, so that each is at risk with all who come after."""

import numpy as np

from rmst_aug._core import Array, Values

PADDING = -1.0  # a time before every real one, so never at risk
_MANY = 4096  # subjects, from which it pays to sort times and positions as one number


def sort_members(
    time: Array, event: Array, member: Array | None
) -> tuple[Array, Array, Array, Values]:
    """Flat positions, times and events of each trial's members by time, and their count.

    Trials with fewer members than the largest are padded in front, at position −1.
    """
    members = np.arange(time.size) if member is None else member.ravel().nonzero()[0]
    if time.ndim == 1:
        source, ordered = _by_time(time, members)
        return source, ordered, event.take(source), np.intp(source.size)
    n = np.diff(members.searchsorted(np.arange(0, time.size + 1, time.shape[1])))
    width = max(int(n.max()), 1)
    real = np.arange(width) >= width - n[:, None]
    source, packed = np.full(real.shape, -1), np.full(real.shape, PADDING)
    source[real], packed[real] = members, time.take(members)
    order = packed.argsort(axis=1)
    order += np.arange(0, order.size, width)[:, None]
    source = source.take(order)
    return source, packed.take(order), event.take(source) * real, n


def _by_time(time: Array, members: Array) -> tuple[Array, Array]:
    """Those positions in order of their times, and the times. ``members`` may be overwritten.

    Sorting numbers is about five times as fast as ``argsort``. Positive floats sort as their
    bits do, so each position rides in its time's last bits.
    """
    own = time.take(members)
    if own.size < _MANY or own.dtype != float or own.min() < 0:
        order = own.argsort()
        return members.take(order), own.take(order)
    last_bits, keys = (1 << time.size.bit_length()) - 1, own.view(np.int64)
    keys &= ~last_bits
    keys |= members
    keys.sort()
    source = np.bitwise_and(keys, last_bits, out=members)
    time.take(source, out=own, mode="clip")  # the default mode would fill a copy first

    # Times that differ only in those bits are now in order of position. Sort such runs again.
    runs = np.unique(keys[1:][own[1:] < own[:-1]] & ~last_bits)
    starts = own.searchsorted(runs.view(float))
    lengths = own.searchsorted((runs | last_bits).view(float), side="right") - starts
    places = np.repeat(starts + lengths - lengths.cumsum(), lengths) + np.arange(lengths.sum())
    order = places[own[places].argsort()]
    source[places], own[places] = source[order], own[order]
    return source, own


class Ties:
    """Runs of equal times. The first entry of a run stands for all of it."""

    def __init__(self, time: Array, event: Array) -> None:
        tied, self._starts = time[..., 1:] == time[..., :-1], None
        if np.count_nonzero(tied) and np.count_nonzero(tied & (event[..., 1:] | event[..., :-1])):
            opens = np.ones(time.shape, dtype=bool)
            opens[..., 1:] = ~tied
            self._starts = np.flatnonzero(opens)

    def pooled(self, flags: Array) -> Array:
        """Each run's count, at its first entry."""
        if self._starts is None:
            return flags
        counts = np.zeros(flags.size)
        counts[self._starts] = np.add.reduceat(flags.ravel(), self._starts, dtype=float)
        return counts.reshape(flags.shape)

    def spread(self, values: Array) -> Array:
        """The value at each run's first entry, for all its entries."""
        if self._starts is None:
            return values
        lengths = np.diff(self._starts, append=values.size)
        return np.repeat(values.take(self._starts), lengths).reshape(values.shape)
