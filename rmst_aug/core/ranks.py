"""Draw a subject's place on the survival curve, even if they were censored."""

import numpy as np

from rmst_aug.core import Array

_DONORS = 10


class LatentRanks:
    """Uniform variables U = S(T) that keep the sample's link between score and survival.

    A subject censored before tau takes the fate of one of the subjects nearest in score
    who were followed for longer; that subject may pass them on in turn.
    """

    def __init__(self, time: Array, event: Array, score: Array, tau: float) -> None:
        n = len(time)
        self._open = ~event & (time < min(tau, time.max()))
        self._donors = np.zeros((n, _DONORS), dtype=np.intp)
        self._n_donors = np.ones(n, dtype=np.intp)
        mass = np.full(n, 1 / n)
        censored = np.flatnonzero(self._open)
        for subject in censored[np.argsort(time[censored], kind="stable")]:
            later = np.flatnonzero(time > time[subject])
            count = min(_DONORS, later.size)
            distance = np.abs(score[later] - score[subject])
            donors = later[np.argpartition(distance, count - 1)[:count]]
            self._donors[subject, :count], self._n_donors[subject] = donors, count
            mass[donors] += mass[subject] / count
            mass[subject] = 0.0

        # Each fate owns a stretch of (0, 1) as long as its mass, so U is exactly uniform.
        fates, fate = np.unique(np.where(event & (time <= tau), time, np.inf), return_inverse=True)
        widths = np.bincount(fate, mass, fates.size)
        self._top, self._width = (1 - np.cumsum(widths) + widths)[fate], widths[fate]

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        current = rows.flatten()
        waiting = np.flatnonzero(self._open[current])
        while waiting.size:
            subjects = current[waiting]
            current[waiting] = self._donors[subjects, rng.integers(self._n_donors[subjects])]
            waiting = waiting[self._open[current[waiting]]]
        level = self._top[current] - self._width[current] * rng.random(rows.size)
        return level.reshape(rows.shape)
