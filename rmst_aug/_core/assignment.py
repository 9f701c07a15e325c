"""Draw arms by permuted blocks or by minimization, and find assignments that they cannot give.

Subjects are in order of entry. A "randomization list" is the sequence of assignments of one
stratum. A "block" is an array of the arms in one whole block, such as [0, 0, 1, 1].
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array

_MOST_HISTORIES = 5000  # limits the time and memory that ``first_impossible`` may take
_TIED_IMBALANCE = 1e-9  # imbalances this close, as a fraction of the largest weight, are equal


def block_slots(lists: Array, size: int) -> Array:
    """Return each subject's position when all the randomization lists are laid end to end.

    ``lists``, of shape (subjects,), numbers each subject's list. Each list takes a whole number of
    blocks of that ``size``, and its last block may be unfinished. So position // size numbers the
    subject's block.
    """
    counts = np.bincount(lists)
    unused = -counts % size
    slots = np.empty(lists.size, dtype=int)
    skipped = np.repeat(np.cumsum(unused) - unused, counts)
    slots[np.argsort(lists, kind="stable")] = np.arange(lists.size) + skipped
    return slots


def permuted_blocks(slots: Array, block: Array, count: int, rng: np.random.Generator) -> Array:
    """Return ``count`` random assignments by permuted blocks, as (count, subjects).

    ``block`` holds the arms of one block, and ``slots`` holds each subject's position from
    ``block_slots``. Every block is shuffled independently.
    """
    blocks = np.tile(block, (count * (slots.max() // block.size + 1), 1))
    return rng.permuted(blocks, axis=1).reshape(count, -1).take(slots, axis=1)


def overfull(numbers: Array, arm: Array, block: Array) -> Array:
    """Return whether each subject's block has more subjects in some arm than a block allows.

    ``numbers`` holds the number of each subject's block, and ``arm`` each subject's arm. ``block``
    holds the arms of one whole block.
    """
    allowed = np.bincount(block)
    too_many = [np.bincount(numbers, arm == z) > limit for z, limit in enumerate(allowed)]
    return np.any(too_many, axis=0)[numbers]


def mixed_blocks(
    lists: Array, blocks: Sequence[Array], count: int, rng: np.random.Generator
) -> Array:
    """Draw the arms ``count`` times from permuted blocks whose sizes are random.

    ``lists``, of shape (subjects,), numbers each subject's randomization list. Each of
    ``blocks`` holds the arms of one whole block. A list is a run of blocks, each chosen from
    ``blocks`` with equal probability and then permuted; its last may be left unfinished.
    The result has shape (count, subjects).
    """
    block_sizes, list_lengths = np.array([block.size for block in blocks]), np.bincount(lists)
    # Choose enough blocks to fill each list even if all are of the smallest size.
    n_blocks = -(-list_lengths // block_sizes.min())
    first_block = np.cumsum(n_blocks) - n_blocks
    list_of_block = np.repeat(np.arange(list_lengths.size), n_blocks)
    chosen = rng.integers(len(blocks), size=(count, list_of_block.size))

    # Keep the blocks that open before their list ends, and lay them all end to end.
    lengths = block_sizes[chosen]
    opens = np.cumsum(lengths, axis=1) - lengths
    needed = opens - opens[:, first_block[list_of_block]] < list_lengths[list_of_block]
    lengths = lengths * needed
    starts = np.cumsum(lengths).reshape(lengths.shape) - lengths
    arms = np.empty(lengths.sum(), dtype=np.int8)
    for number, block in enumerate(blocks):
        slots = starts[needed & (chosen == number)][:, None] + np.arange(block.size)
        arms[slots] = rng.permuted(np.tile(block, (len(slots), 1)), axis=1)

    place_in_list = block_slots(lists, 1) - (np.cumsum(list_lengths) - list_lengths)[lists]
    return arms[starts[:, first_block[lists]] + place_in_list]


def longest_run_of_blocks(arm: Array, blocks: Sequence[Array]) -> int:
    """Return how many of one list's first subjects some run of ``blocks`` could have assigned.

    ``arm`` has shape (subjects,). The sizes that were drawn are unknown, so every place at
    which a whole block could have ended is tried as the start of the next.
    """
    n = arm.size
    reaches = []  # for each block and start, the place of the first subject who does not fit
    for block in blocks:
        reach = np.full(n, n)
        for number, room in enumerate(np.bincount(block)):
            so_far = np.cumsum(arm == number)
            before = so_far - (arm == number)
            reach = np.minimum(reach, np.searchsorted(so_far, before + room, side="right"))
        reaches.append(reach)

    can_start, longest = np.arange(n + 1) == 0, 0
    for start in range(n):
        if can_start[start]:
            for block, reach in zip(blocks, reaches, strict=True):
                longest = max(longest, int(reach[start]))
                if reach[start] == start + block.size:
                    can_start[start + block.size] = True
    return longest


@dataclass(frozen=True)
class Minimizer:
    """The minimization rule of Pocock and Simon (1975).

    Unequal allocation is represented by "virtual arms" of equal size, and ``arms`` holds the real
    arm of each one. For example, [0, 1, 1] treats two subjects in three. A new subject joins, with
    the given ``probability``, the virtual arm that leaves the least imbalance over the factors. A
    factor's imbalance is the range of the virtual arms' counts in the subject's level if
    ``by_range``, and otherwise their variance. ``weights`` has the shape (factors,) and a largest
    value of 1; None weights the factors equally.

    The methods take ``levels``, each subject's level of each factor. It has the shape (subjects,
    factors), or (subjects, factors, trials) if the trials differ. No two factors share a level's
    number.
    """

    arms: Array
    probability: float
    by_range: bool
    weights: Array | None = None

    def draw(self, levels: Array, trials: int, rng: np.random.Generator) -> Array:
        """Return the arms that minimization assigns in that many ``trials``, as (trials, subjects).

        ``levels`` holds the subjects' factor levels, in order of entry. The trials run side by
        side.
        """
        k, probability = self.arms.size, self.probability
        counts = np.zeros((k, int(levels.max()) + 1, trials), dtype=np.int32)
        columns = () if levels.ndim == 2 else (np.arange(trials),)
        virtual = np.arange(k)[:, None, None]
        # The preferred arm is passed over for each of the others with equal probability.
        edges = probability + (1 - probability) * np.arange(k - 1)[:, None] / (k - 1)
        drawn = np.empty((len(levels), trials), dtype=np.int8)
        for subject, level in enumerate(levels):
            where = (slice(None), level, *columns)
            own_counts, uniform = counts[where], rng.random((k + 1, trials))
            preferred = (self._rank(own_counts) + uniform[1:]).argmin(axis=0)  # ties fall at random
            choice = (preferred + (uniform[0] >= edges).sum(axis=0)) % k
            counts[where] = own_counts + (virtual == choice)
            drawn[subject] = self.arms[choice]
        return drawn.T

    def first_impossible(self, levels: Array, arm: Array) -> int | None:
        """Return the position of the first subject whose ``arm`` the rule could not have given.

        Only a rule with a probability of 1 can exclude an arm. The virtual arms are not observed,
        so every history of virtual arms that agrees with the data is followed. The result is None
        if no subject is impossible, or if there are more than ``_MOST_HISTORIES`` histories to
        follow.
        """
        if self.probability < 1:
            return None
        counts = np.zeros((self.arms.size, int(levels.max()) + 1, 1), dtype=np.int32)
        for subject, level in enumerate(levels):
            rank = self._rank(counts[:, level])
            fits = (rank == rank.min(axis=0)) & (self.arms == arm[subject])[:, None]
            choice, history = np.nonzero(fits)
            if not history.size:
                return subject
            counts = counts[..., history]
            counts[choice, level[:, None], np.arange(history.size)] += 1
            if history.size > 1:
                counts = np.unique(counts, axis=-1)
            if counts.shape[-1] > _MOST_HISTORIES:
                break
        return None

    def _rank(self, own: Array) -> Array:
        """Return whole numbers, (arms, trials), that are least for the arms that balance best.

        ``own`` holds the counts in the subject's own levels, as (arms, factors, trials). The
        best arms minimize the sum over the factors of weight × imbalance.
        """
        rise = self._rise(own)
        if self.weights is None:
            return rise.sum(axis=1, dtype=np.int32)
        total = ((rise - rise.min(axis=0)) * self.weights[:, None]).sum(axis=1)
        # Weights of 0.1 and 0.2 must tie with one of 0.3, though their floating-point sum differs.
        return (total > total.min(axis=0) + _TIED_IMBALANCE).astype(np.int32)

    def _rise(self, own: Array) -> Array:
        """Return what joining each arm adds to each factor's imbalance, in the shape of ``own``.

        A term that is the same for every arm, and a multiplier that is the same for every
        factor, are left out.
        """
        if not self.by_range:
            return own
        if len(own) == 2:
            lead = np.sign(own[0] - own[1])
            return np.array([lead, -lead])
        lowest = own == own.min(axis=0)
        alone = lowest & (lowest.sum(axis=0, dtype=np.int8) == 1)
        return (own == own.max(axis=0)).view(np.int8) - alone


def running_imbalance(
    levels: Array, treated: Array, fraction: float, weights: Array | None = None
) -> Array:
    """Return how far each subject's levels are from ``fraction`` treated once they enter.

    The distance is in subjects, summed over the factors with their ``weights``. ``levels`` has
    shape (subjects, factors), and ``treated`` and the result have shape (draws, subjects).
    """
    total = np.zeros(treated.shape, dtype=np.float32)
    weights = np.ones(levels.shape[1]) if weights is None else weights
    for factor, weight in zip(levels.T, weights, strict=True):
        order = np.argsort(factor, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(factor[order])) + 1):
            total[:, rows] += weight * np.abs(np.cumsum(treated[:, rows] - fraction, axis=-1))
    return total
