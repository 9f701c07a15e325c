"""Draw a subject's place on the survival curve, even if they were censored."""

import numpy as np

from rmst_aug._core import COMPETING, Array

_DONORS = 10
_GRAIN = 1e-7  # of tau: scores are rounded to it, so that rounding errors do not decide a tie


class LatentRanks:
    """Uniform variables U = S(T) that keep the sample's link between score and survival.

    A subject censored before tau takes the fate of one of the subjects nearest in score
    who were followed for longer; that subject may pass them on in turn. Competing events
    rank after all events of interest, as in ``CompetingCurve.fate``.

    ``search`` finds the donors as 0.1.0 did, and so keeps what its seeds gave. It takes
    quadratic time, and leaves ties to ``argpartition``, whose order varies with the processor.
    """

    def __init__(
        self, time: Array, event: Array, score: Array, tau: float, search: bool = False
    ) -> None:
        n = len(time)
        self._open = (event == 0) & (time < min(tau, time.max()))
        self._donors = np.zeros((n, _DONORS), dtype=np.intp)
        self._n_donors = np.ones(n, dtype=np.intp)
        if search:
            mass = self._search(time, score)
        else:
            mass = self._walk(time, np.round(score / (_GRAIN * tau)))

        # Each fate owns a stretch of (0, 1) as long as its mass, so U is exactly uniform.
        place = np.where((event > 0) & (time <= tau), time + 2 * tau * (event == COMPETING), np.inf)
        fates, fate = np.unique(place, return_inverse=True)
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

    def _search(self, time: Array, score: Array) -> Array:
        """Fill in the donors, and give the mass that ends with each subject."""
        mass, censored = np.full(len(time), 1 / len(time)), np.flatnonzero(self._open)
        for subject in censored[np.argsort(time[censored], kind="stable")]:
            later = np.flatnonzero(time > time[subject])
            count = min(_DONORS, later.size)
            distance = np.abs(score[later] - score[subject])
            donors = later[np.argpartition(distance, count - 1)[:count]]
            self._donors[subject, :count], self._n_donors[subject] = donors, count
            mass[donors] += mass[subject] / count
            mass[subject] = 0.0
        return mass

    def _walk(self, time: Array, score: Array) -> Array:
        """The same, in near-linear time and alike on every machine.

        Subjects stand in a linked list in order of score, and leave it in order of time.
        Whoever is still in it when a subject leaves was followed for longer.
        """
        n = len(time)
        # Equal scores stand in no order of the data's, which may be sorted by time.
        line = np.lexsort((np.random.default_rng(0).random(n), score))
        times, by_time = time[line], np.argsort(time[line], kind="stable")
        scores = [-np.inf, *score[line].tolist(), np.inf]
        lower, higher = list(range(-1, n + 1)), list(range(1, n + 3))
        mass, leaving, gone = [1 / n] * (n + 2), (by_time + 1).tolist(), 0
        censored = by_time[self._open[line][by_time]]
        n_gone = np.searchsorted(times[by_time], times[censored], side="right")
        donors = np.zeros((censored.size, _DONORS), dtype=np.intp)

        def nearest(place: int, links: list[int]) -> int:
            """The first subject still in the list on that side, shortening the way there."""
            found = links[place]
            while left[found]:
                found = links[found]
            while (step := links[place]) != found:
                links[place], place = found, step
            return found

        left = [False] * (n + 2)
        for row, (place, due) in enumerate(
            zip((censored + 1).tolist(), n_gone.tolist(), strict=True)
        ):
            for other in leaving[gone:due]:
                left[other] = True
            gone, count, chosen = due, min(_DONORS, n - due), []
            low, high = nearest(place, lower), nearest(place, higher)
            for turn in range(count):
                gap = (scores[place] - scores[low]) - (scores[high] - scores[place])
                if gap < 0 or (gap == 0 and turn % 2):
                    chosen.append(low)
                    low = nearest(low, lower)
                else:
                    chosen.append(high)
                    high = nearest(high, higher)
                mass[chosen[-1]] += mass[place] / count
            donors[row, :count], mass[place] = chosen, 0.0

        self._donors[line[censored]] = line[donors - 1]
        self._n_donors[line[censored]] = np.minimum(_DONORS, n - n_gone)
        masses = np.empty(n)
        masses[line] = mass[1:-1]
        return masses
