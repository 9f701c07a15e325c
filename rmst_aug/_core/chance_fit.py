"""How much of the covariates' fit to one sample is more than chance."""

from scipy.special import chdtri, comb

from rmst_aug._core.sizing import Gain

_LEVEL = 0.05  # the probability that useless covariates fit better than is allowed for


def beyond_chance(gain: Gain, chosen: int, candidates: int) -> float:
    """The fraction of the explained variance that useless covariates would seldom give.

    They explain a χ² multiple of the residual variance over its degrees of freedom, and its
    95th percentile is taken off. For covariates ``chosen`` among more ``candidates``, it is that
    of the best choice, by Bonferroni, or of all the candidates if that is less.
    """
    rank, others = max(int(gain.rank), 1), max(candidates - chosen, 0)
    best = chdtri(rank, _LEVEL / comb(chosen + others, chosen))
    multiple = min(best, chdtri(rank + others, _LEVEL))
    noise = multiple * (gain.observed - gain.explained) / max(gain.n - rank - 1, 1)
    return float(1 - noise / gain.explained) if gain.explained > noise else 0.0
