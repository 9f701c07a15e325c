"""How much of the covariates' fit to one sample is more than chance."""

from scipy.special import chdtri, comb

from rmst_aug._core.sizing import CovariateGain

_EVIDENT, _ALLOWED = 0.01, 0.05  # probabilities that useless covariates fit so well


def beyond_chance(gain: CovariateGain, chosen: int, candidates: int) -> float:
    """The fraction of the explained variance that useless covariates would seldom give.

    They explain a χ² multiple of the residual variance over its degrees of freedom. A fit under
    its 99th percentile counts for nothing, and a better one has the 95th taken off. For covariates
    ``chosen`` among more ``candidates``, the percentiles are those of the best choice, by
    Bonferroni, or of all the candidates if that is less.
    """
    rank, others = max(int(gain.rank), 1), max(candidates - chosen, 0)
    unit = (gain.observed - gain.explained) / max(gain.n - rank - 1, 1)
    evident, allowed = (
        unit * min(chdtri(rank, p / comb(chosen + others, chosen)), chdtri(rank + others, p))
        for p in (_EVIDENT, _ALLOWED)
    )
    return float(1 - allowed / gain.explained) if gain.explained > evident else 0.0
