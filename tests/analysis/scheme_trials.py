"""Null trials whose arms come from plain loops that share no code with the package's schemes."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
import pandas as pd

from rmst_aug import AugmentedRMST, make_outcome, randomization_test
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.simulation import StratifiedBlocks


def arms_by_blocks(factors, sizes, fraction, rng):
    unused, arms = {}, []
    for stratum in map(tuple, factors):
        if not unused.get(stratum):
            size = rng.choice(sizes)
            unused[stratum] = list(rng.permutation(size) < round(size * fraction))
        arms.append(unused[stratum].pop())
    return np.array(arms)


def arms_by_minimization(factors, weights, fraction, probability, measure, rng):
    treated, n_virtual = Fraction(fraction).limit_denominator(10).as_integer_ratio()
    counts, arms = np.zeros((factors.shape[1], factors.max() + 1, n_virtual)), []
    for levels in factors:
        own = np.arange(len(levels)), levels
        totals = measure(counts[own] + np.eye(n_virtual)[:, None], axis=-1) @ weights
        choice = rng.choice(np.flatnonzero(totals < totals.min() + 1e-9))
        if rng.random() > probability:
            choice = (choice + rng.integers(1, n_virtual)) % n_virtual
        counts[(*own, choice)] += 1
        arms.append(choice < treated)
    return np.array(arms)


def null_trial(scheme, n, fraction, rng, hazard=0.3, dropout=0.05):
    """The factors and the outcome. Both factors are prognostic, and the risk drifts with entry."""
    factors = pd.DataFrame({"ecog": rng.choice(3, n, p=[0.5, 0.3, 0.2]), "sex": rng.choice(2, n)})
    codes = factors[list(scheme.by)].to_numpy(int)
    if isinstance(scheme, StratifiedBlocks):
        arm = arms_by_blocks(codes, scheme.block_size, fraction, rng)
    else:
        weights = np.array([scheme.weights[name] for name in scheme.by])
        measure = np.ptp if scheme.imbalance == "range" else np.var
        arm = arms_by_minimization(codes, weights, fraction, scheme.probability, measure, rng)
    risk = 0.8 * (factors["ecog"] - 0.7) + 0.5 * (factors["sex"] - 0.5) + np.linspace(-1, 1, n)
    time, limit = rng.exponential(np.exp(-risk) / hazard), rng.exponential(1 / dropout, n)
    return factors, make_outcome(np.minimum(time, limit), time <= limit, arm)


def null_results(scheme, n, fraction, n_trials, n_draws, seed, adjusted=False, **outcome):
    """The two-sided re-randomization test of each null trial that can be analysed."""
    rng, analysis = np.random.default_rng(seed), AugmentedRMST(2, treated_fraction=fraction)
    options = {"randomization": scheme, "n_resamples": n_draws, "progress": False}
    for _ in range(n_trials):
        factors, y = null_trial(scheme, n, fraction, rng, **outcome)
        X = factors if adjusted else None
        with suppress(NotEstimableError):
            yield randomization_test(analysis, X, y, factors=factors, random_state=rng, **options)


def tail_rejections(results, level):
    """Whether each trial rejects at the one-sided ``level``, in the upper and the lower tail."""
    rejected = []
    for result in results:
        upper = result.statistic > np.nanmedian(result.null_distribution)
        rejected.append(np.array([upper, not upper]) & (result.p_value <= 2 * level + 1e-12))
    return np.array(rejected)
