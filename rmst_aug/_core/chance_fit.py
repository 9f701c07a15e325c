"""How much of the covariates' fit to one sample is more than chance."""

from scipy.special import chdtri, comb

from rmst_aug._core.sizing import CovariateGain

# Upper tail probabilities of the fit of useless covariates. A fit must be beyond the first to
# count at all, and the fit at the second is then attributed to chance.
_EVIDENT, _ALLOWED = 0.01, 0.05


def beyond_chance(gain: CovariateGain, chosen: int, candidates: int) -> float:
    """Return the fraction of the explained variance in ``gain`` that is more than chance.

    Useless covariates explain the residual variance, divided by its degrees of freedom, times a χ²
    variable on their rank. If the fit is below the 99th percentile of this, the result is 0.
    Otherwise it is 1 − (95th percentile)/(explained variance).

    If the covariates were ``chosen`` from more ``candidates``, the percentiles allow for the
    selection. They are those of the best subset by Bonferroni's bound, or those of all the
    candidates together if that is less. This is the package's own rule. It keeps a simulation that
    resamples the data from treating a chance fit as real.
    """
    rank, others = max(int(gain.rank), 1), max(candidates - chosen, 0)
    per_degree_of_freedom = (gain.observed - gain.explained) / max(gain.n - rank - 1, 1)

    def explained_by_chance(tail_probability: float) -> float:
        """Return the explained variance that useless covariates exceed with that probability."""
        best_subset = chdtri(rank, tail_probability / comb(chosen + others, chosen))
        all_candidates = chdtri(rank + others, tail_probability)
        return per_degree_of_freedom * min(best_subset, all_candidates)

    if gain.explained > explained_by_chance(_EVIDENT):
        return float(1 - explained_by_chance(_ALLOWED) / gain.explained)
    return 0.0
