"""Draw a resampled subject's place on the survival curve, even if the subject was censored."""

import numpy as np

from rmst_aug._core import COMPETING, Array

_DONORS = 10  # few enough to be close in score, and enough to give varied outcomes
_GRAIN = 1e-7  # scores are rounded to this fraction of tau, so rounding errors decide no tie


class LatentRanks:
    """A sampler of uniform variables U = S(T) that keep a sample's link from score to survival.

    T is a subject's event time, S the survival function, and ``score`` a prediction from the
    subject's covariates. A simulation turns U into an event time on any curve that it chooses.

    T is unknown for a subject who is censored before tau. That subject takes the outcome of a
    random "donor": one of the ``_DONORS`` subjects nearest in score who were followed for longer. A
    censored donor takes a donor in turn. Competing events rank after all events of interest, as in
    ``CompetingCurve.fate``. This is the package's own rule.

    ``search`` finds the donors as version 0.1.0 did, and so keeps the results of its seeds. It
    takes quadratic time, and leaves ties to ``argpartition``, whose order varies with the
    processor.
    """

    def __init__(
        self, time: Array, event: Array, score: Array, tau: float, search: bool = False
    ) -> None:
        n = len(time)
        # "Open" subjects are those whose outcome is unknown, and who therefore need donors.
        self._open = (event == 0) & (time < min(tau, time.max()))
        self._donors = np.zeros((n, _DONORS), dtype=np.intp)
        self._n_donors = np.ones(n, dtype=np.intp)
        if search:
            mass = self._search(time, score)
        else:
            mass = self._walk(time, np.round(score / (_GRAIN * tau)))

        # Each distinct outcome gets an interval of (0, 1) as long as its probability, so U is
        # exactly uniform. Adding 2 tau sorts the competing events after the events of interest.
        sort_key = np.where(
            (event > 0) & (time <= tau), time + 2 * tau * (event == COMPETING), np.inf
        )
        outcomes, outcome = np.unique(sort_key, return_inverse=True)
        widths = np.bincount(outcome, mass, outcomes.size)
        self._top, self._width = (1 - np.cumsum(widths) + widths)[outcome], widths[outcome]

    def draw(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return a random U = S(T) for each resampled subject, in the shape of ``rows``.

        A censored subject is replaced by random donors until the outcome is known. U is then
        uniform on the interval of (0, 1) that belongs to this outcome.
        """
        current = rows.flatten()
        waiting = np.flatnonzero(self._open[current])
        while waiting.size:
            subjects = current[waiting]
            current[waiting] = self._donors[subjects, rng.integers(self._n_donors[subjects])]
            waiting = waiting[self._open[current[waiting]]]
        level = self._top[current] - self._width[current] * rng.random(rows.size)
        return level.reshape(rows.shape)

    def _search(self, time: Array, score: Array) -> Array:
        """Store each censored subject's donors, and return each subject's final probability mass.

        Every subject starts with the mass 1/n. In order of time, each censored subject shares their
        mass equally among their donors, who are the nearest in ``score`` of those followed for
        longer.
        """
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
        """Store each censored subject's donors, and return each subject's final probability mass.

        The rule is that of ``_search``, but this takes nearly linear time, and breaks ties in the
        same way on every machine. Subjects stand in a linked list in order of score, and leave it
        in order of time. So whoever remains when a subject leaves was followed for longer, and the
        nearest of them on either side are the donors. Places 0 and n + 1 mark the two ends of the
        list.
        """
        n = len(time)
        # Equal scores stand in no order of the data's, which may be sorted by time.
        by_score = np.lexsort((np.random.default_rng(0).random(n), score))
        times, by_time = time[by_score], np.argsort(time[by_score], kind="stable")
        scores = [-np.inf, *score[by_score].tolist(), np.inf]
        lower, higher = list(range(-1, n + 1)), list(range(1, n + 3))
        mass, leaving, n_removed = [1 / n] * (n + 2), (by_time + 1).tolist(), 0
        censored = by_time[self._open[by_score][by_time]]
        n_gone = np.searchsorted(times[by_time], times[censored], side="right")
        donors = np.zeros((censored.size, _DONORS), dtype=np.intp)

        def nearest(place: int, links: list[int]) -> int:
            """Return the nearest place in the direction of ``links`` that is still in the list.

            The links on the way are pointed at that place, so that later searches are short.
            """
            neighbour = links[place]
            while has_left[neighbour]:
                neighbour = links[neighbour]
            while links[place] != neighbour:
                next_place = links[place]
                links[place] = neighbour
                place = next_place
            return neighbour

        has_left = [False] * (n + 2)
        for row, (place, n_to_remove) in enumerate(
            zip((censored + 1).tolist(), n_gone.tolist(), strict=True)
        ):
            for other in leaving[n_removed:n_to_remove]:
                has_left[other] = True
            n_removed, count, chosen = n_to_remove, min(_DONORS, n - n_to_remove), []
            low, high = nearest(place, lower), nearest(place, higher)
            for turn in range(count):
                gap = (scores[place] - scores[low]) - (scores[high] - scores[place])
                if gap < 0 or (gap == 0 and turn % 2):  # equal distances alternate between sides
                    chosen.append(low)
                    low = nearest(low, lower)
                else:
                    chosen.append(high)
                    high = nearest(high, higher)
                mass[chosen[-1]] += mass[place] / count
            donors[row, :count], mass[place] = chosen, 0.0

        self._donors[by_score[censored]] = by_score[donors - 1]
        self._n_donors[by_score[censored]] = np.minimum(_DONORS, n - n_gone)
        masses = np.empty(n)
        masses[by_score] = mass[1:-1]
        return masses
