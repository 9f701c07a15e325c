"""Put subjects in order of time, so that each is at risk with all who come after."""

import numpy as np

from rmst_aug._core import Array, Values

PADDING = -1.0  # a time before every real one, so never at risk
_MANY = 4096  # from this many subjects, it is faster to sort a time and a position as one number


def sort_members(
    time: Array, event: Array, member: Array | None
) -> tuple[Array, Array, Array, Values]:
    """Return the members' positions, times and events in order of time, and their number.

    The arguments have the shape (subjects,) or (trials, subjects). The mask ``member`` selects the
    subjects, and None selects all. The positions index the flattened ``time``. In a batch, a trial
    with fewer members than the largest is padded in front, with the position −1, the time
    ``PADDING`` and no event. So the number at risk at an entry is its distance from the row's end.
    """
    members = np.arange(time.size) if member is None else member.ravel().nonzero()[0]
    if time.ndim == 1:
        positions, ordered = _by_time(time, members)
        return positions, ordered, event.take(positions), np.intp(positions.size)
    n = np.diff(members.searchsorted(np.arange(0, time.size + 1, time.shape[1])))
    width = max(int(n.max()), 1)
    is_member = np.arange(width) >= width - n[:, None]
    positions, packed = np.full(is_member.shape, -1), np.full(is_member.shape, PADDING)
    positions[is_member], packed[is_member] = members, time.take(members)
    order = packed.argsort(axis=1)
    order += np.arange(0, order.size, width)[:, None]
    positions = positions.take(order)
    return positions, packed.take(order), event.take(positions) * is_member, n


def _by_time(time: Array, members: Array) -> tuple[Array, Array]:
    """Return the positions ``members`` in order of their ``time``, and the sorted times.

    ``members`` may be overwritten. Sorting numbers is about five times as fast as ``argsort``, and
    positive floats sort in the same order as their bits. So in a large sample, each position is
    written into the last bits of its time, and is read back after the sort.
    """
    member_times = time.take(members)
    if member_times.size < _MANY or member_times.dtype != float or member_times.min() < 0:
        order = member_times.argsort()
        return members.take(order), member_times.take(order)
    last_bits, keys = (1 << time.size.bit_length()) - 1, member_times.view(np.int64)
    keys &= ~last_bits
    keys |= members
    keys.sort()
    positions = np.bitwise_and(keys, last_bits, out=members)
    time.take(positions, out=member_times, mode="clip")  # the default mode would fill a copy first

    # Times that differ only in those bits are now in order of position. Sort such runs again.
    runs = np.unique(keys[1:][member_times[1:] < member_times[:-1]] & ~last_bits)
    starts = member_times.searchsorted(runs.view(float))
    lengths = member_times.searchsorted((runs | last_bits).view(float), side="right") - starts
    places = np.repeat(starts + lengths - lengths.cumsum(), lengths) + np.arange(lengths.sum())
    order = places[member_times[places].argsort()]
    positions[places], member_times[places] = positions[order], member_times[order]
    return positions, member_times


class Ties:
    """The runs of equal values in sorted times, along the last axis.

    The first entry of a run has the whole run in its risk set, so it carries all the run's events.
    If no event is tied with anything, both methods return their argument itself, without a copy.
    """

    def __init__(self, time: Array, event: Array) -> None:
        tied, self._starts = time[..., 1:] == time[..., :-1], None
        if np.count_nonzero(tied) and np.count_nonzero(tied & (event[..., 1:] | event[..., :-1])):
            opens = np.ones(time.shape, dtype=bool)
            opens[..., 1:] = ~tied
            self._starts = np.flatnonzero(opens)

    def pooled(self, flags: Array) -> Array:
        """Return each run's count of true ``flags`` at its first entry, and 0 at the others."""
        if self._starts is None:
            return flags
        counts = np.zeros(flags.size)
        counts[self._starts] = np.add.reduceat(flags.ravel(), self._starts, dtype=float)
        return counts.reshape(flags.shape)

    def spread(self, values: Array) -> Array:
        """Return ``values`` with the value at each run's first entry copied to the whole run."""
        if self._starts is None:
            return values
        lengths = np.diff(self._starts, append=values.size)
        return np.repeat(values.take(self._starts), lengths).reshape(values.shape)
