"""Whether a size from a prognostic score's training data is the size that new patients need.

python -m tests.benchmarks.prognostic_scores

Each real data set is split at random into training patients (half, and at most 500) and new ones.
The noise has ten normal covariates that predict nothing, 200 training patients and 4,000 new ones.
The needed size is that of a planner fitted to the new patients with the locked score.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lifelines import CoxPHFitter
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from rmst_aug import PrognosticScore, RMSTPowerPlanner
from tests import real_data
from tests.benchmarks.table import Table

SPLITS, LIMIT = 24, 0.1


def encoded(model):
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    categorical = make_column_selector(dtype_include="category")
    columns = make_column_transformer((levels, categorical), remainder=StandardScaler())
    return make_pipeline(columns, model)


MODELS = {
    "Forest": encoded(RandomForestRegressor(100, min_samples_leaf=5, max_features=1 / 3)),
    "Lasso": encoded(LassoCV()),
    "Cox": CoxPHFitter(penalizer=0.05),
}


def noise(rng, n=4200):
    time, limit = rng.exponential(5, n), rng.exponential(12, n)
    X = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x")
    return real_data.DataSet(X, np.minimum(time, limit), time <= limit, 4, ())


def sizes(name, model, split):
    """Return the size without a score, the planned size, and the size that new patients need."""
    rng = np.random.default_rng(split)
    data = noise(rng) if name == "noise" else real_data.load(name)
    rows = rng.permutation(len(data.time))
    count = 200 if name == "noise" else min(len(rows) // 2, 500)
    training, new = data.take(rows[:count]), data.take(rows[count:])
    planner = RMSTPowerPlanner(data.tau, 0.06 * data.tau)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unadjusted = planner.fit(None, new[1]).sample_size()
        score = PrognosticScore(model, data.tau, random_state=split)
        design = make_pipeline(score, planner).fit(*training)
        planned = design[-1].sample_size()
        locked = make_pipeline(FrozenEstimator(design[:-1]), planner).fit(*new)
        return unadjusted, planned, locked[-1].sample_size()


if __name__ == "__main__":
    table = Table("Data", "Model", "Without a score", "Planned", "Needed", "Planned / needed")
    for name in ("gbsg2", "flchain", "whas500", "noise"):
        for title, model in MODELS.items():
            found = Parallel(n_jobs=-1)(delayed(sizes)(name, model, k) for k in range(SPLITS))
            means = np.mean(found, axis=0)
            ratio = float(means[1] / means[2])
            table.add(name, title, *map(round, means), ratio, ok=abs(ratio - 1) <= LIMIT)
    sys.exit(table.finish())
