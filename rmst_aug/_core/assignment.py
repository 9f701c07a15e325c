"""Draw arms by permuted blocks or by minimization, and find assignments that they cannot give.

Subjects are in order of entry.
"""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array

_MOST_HISTORIES = 5000


def block_slots(lists: Array, size: int) -> Array:
    """Each subject's place, if all the randomization ``lists`` are laid end to end.

    Each list is its own run of whole blocks, of which the last may be left unfinished.
    """
    counts = np.bincount(lists)
    unused = -counts % size
    slots = np.empty(lists.size, dtype=int)
    skipped = np.repeat(np.cumsum(unused) - unused, counts)
    slots[np.argsort(lists, kind="stable")] = np.arange(lists.size) + skipped
    return slots


def permuted_blocks(slots: Array, block: Array, count: int, rng: np.random.Generator) -> Array:
    """``count`` draws of the arms in those ``slots``."""
    blocks = np.tile(block, (count * (slots.max() // block.size + 1), 1))
    return rng.permuted(blocks, axis=1).reshape(count, -1).take(slots, axis=1)


def overfull(numbers: Array, arm: Array, block: Array) -> Array:
    """Whether each subject's block has more in some arm than ``block`` holds."""
    room = np.bincount(block)
    over = [np.bincount(numbers, arm == z) > most for z, most in enumerate(room)]
    return np.any(over, axis=0)[numbers]


@dataclass(frozen=True)
class Minimizer:
    """Pocock and Simon's rule over equal virtual arms, each of which stands for one of ``arms``.

    ``levels`` are (subjects, factors), or (subjects, factors, trials) if the trials differ.
    No two factors share a level's number.
    """

    arms: Array
    probability: float
    by_range: bool

    def draw(self, levels: Array, trials: int, rng: np.random.Generator) -> Array:
        """The arms, as (trials, subjects)."""
        k, probability = self.arms.size, self.probability
        counts = np.zeros((k, int(levels.max()) + 1, trials), dtype=np.int32)
        columns = () if levels.ndim == 2 else (np.arange(trials),)
        virtual = np.arange(k)[:, None, None]
        # The preferred arm is passed over for each of the others with equal probability.
        edges = probability + (1 - probability) * np.arange(k - 1)[:, None] / (k - 1)
        drawn = np.empty((len(levels), trials), dtype=np.int8)
        for subject, level in enumerate(levels):
            where = (slice(None), level, *columns)
            own, uniform = counts[where], rng.random((k + 1, trials))
            preferred = (self._rise(own) + uniform[1:]).argmin(axis=0)  # ties fall at random
            choice = (preferred + (uniform[0] >= edges).sum(axis=0)) % k
            counts[where] = own + (virtual == choice)
            drawn[subject] = self.arms[choice]
        return drawn.T

    def first_impossible(self, levels: Array, arm: Array) -> int | None:
        """The first subject of one trial whom the rule could not have given their ``arm``.

        The virtual arms are unseen, so it follows every history of them that fits, unless
        those grow too many.
        """
        if self.probability < 1:
            return None
        counts = np.zeros((self.arms.size, int(levels.max()) + 1, 1), dtype=np.int32)
        for subject, level in enumerate(levels):
            rise = self._rise(counts[:, level])
            fits = (rise == rise.min(axis=0)) & (self.arms == arm[subject])[:, None]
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

    def _rise(self, own: Array) -> Array:
        """What joining each arm adds to the imbalance, from counts (arms, factors, trials)."""
        if not self.by_range:
            return own.sum(axis=1)
        if len(own) == 2:
            lead = np.sign(own[0] - own[1]).sum(axis=0)
            return np.array([lead, -lead])
        lowest = own == own.min(axis=0)
        alone = lowest & (lowest.sum(axis=0, dtype=np.int8) == 1)
        return ((own == own.max(axis=0)).view(np.int8) - alone).sum(axis=1, dtype=np.int32)


def running_imbalance(levels: Array, treated: Array, fraction: float) -> Array:
    """How far each subject's levels are from ``fraction`` treated once they enter, summed."""
    total = np.zeros(treated.shape, dtype=np.float32)
    for factor in levels.T:
        order = np.argsort(factor, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(factor[order])) + 1):
            total[:, rows] += np.abs(np.cumsum(treated[:, rows] - fraction, axis=-1))
    return total
