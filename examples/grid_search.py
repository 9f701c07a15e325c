"""
Compare sets of covariates
==========================

Search over covariate sets by the variance that they remove on held-out subjects.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, RepeatedKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from rmst_aug import RMSTPowerPlanner, make_outcome
from rmst_aug.datasets import load_colon


def columns(linear=(), spline=(), categorical=()) -> ColumnTransformer:
    """An imputer forgets that a column was categorical, so its branch encodes it too."""
    smooth = SplineTransformer(n_knots=3, degree=2, knots="quantile", include_bias=False)
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    return ColumnTransformer(
        [
            ("linear", SimpleImputer(strategy="median"), list(linear)),
            ("spline", make_pipeline(SimpleImputer(strategy="median"), smooth), list(spline)),
            (
                "categorical",
                make_pipeline(SimpleImputer(strategy="most_frequent"), levels),
                list(categorical),
            ),
        ]
    )


def main() -> None:
    earlier = load_colon().query("rx == 'Obs'")
    y = make_outcome(earlier["time"], earlier["status"])
    rng = np.random.default_rng(0)
    noise = {f"noise{k}": rng.normal(size=len(earlier)) for k in range(10)}
    # Blank 3% of one column, to give the imputer something to do.
    X = earlier.assign(**noise, nodes=earlier["nodes"].mask(rng.random(len(earlier)) < 0.03))

    tumour = ["differ", "extent"]
    sets = {
        "noise": columns(noise),
        "age, sex": columns(["age", "sex"]),
        "nodes": columns(["nodes"]),
        "nodes, differ, extent": columns(["nodes"], categorical=tumour),
        "spline of nodes, differ, extent": columns(spline=["nodes"], categorical=tumour),
        "nodes, differ, extent, noise": columns(["nodes", *noise], categorical=tumour),
    }
    planner = RMSTPowerPlanner(tau=1825, effect=150, small_sample=True)
    search = GridSearchCV(
        Pipeline([("columns", columns()), ("planner", planner)]),
        {"columns": list(sets.values())},
        cv=RepeatedKFold(n_splits=5, n_repeats=3, random_state=0),
        error_score="raise",
    ).fit(X, y)

    scores = pd.Series(search.cv_results_["mean_test_score"], index=list(sets))
    print("Fraction of the variance removed on held-out subjects\n")
    print(scores.sort_values(ascending=False).to_string(float_format="{:.1%}".format))
    print(f"\nBest: {scores.idxmax()}")
    print(f"Sample size: {search.best_estimator_[-1].sample_size(step=10)}")

    _, ax = plt.subplots(layout="constrained")
    (100 * scores.sort_values()).plot.barh(ax=ax)
    ax.set_xlabel("Variance removed on held-out subjects (%)")


if __name__ == "__main__":
    main()
