"""
A blinded review with short follow-up
=====================================

Review a trial's size at a calendar cut-off, while follow-up is still short.

The trial is made up: subjects from the paper's scenario 2a enter over four years.
"""

import warnings

import numpy as np
import pandas as pd

from rmst_aug import RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import ImmatureDataWarning
from rmst_aug.plotting import PowerCurveDisplay
from rmst_aug.simulation import paper_scenario

TAU, EFFECT = 3, 0.2567  # years
YEAR = pd.Timedelta(days=365.25)
START = pd.Timestamp("2021-01-01")


def as_of(trial: pd.DataFrame, cut_off: str):
    """The covariates and outcomes that were known on that date."""
    known = trial[trial["randomized"] < cut_off]
    last_seen = known["died"].clip(upper=pd.Timestamp(cut_off))
    y = make_outcome((last_seen - known["randomized"]) / YEAR, known["died"] <= cut_off)
    return known[["V1", "V2"]], y


def main() -> None:
    assumed = PiecewiseExponential.from_survival(5, 0.2)
    planner = RMSTPowerPlanner(TAU, EFFECT, censoring=FollowUp(accrual=4, follow_up=3))
    n_planned = planner.fit_curves(assumed, variance_reduction=0.15).sample_size(step=10)
    print(f"Planned from an assumed curve: {n_planned} subjects")

    rng = np.random.default_rng(0)
    X, y = paper_scenario("2a", censoring=None).sample(n_planned, random_state=rng)
    randomized = START + pd.Series(np.sort(rng.uniform(0, 4, n_planned))) * YEAR
    trial = X.assign(randomized=randomized, died=randomized + pd.Series(y["time"]) * YEAR)
    rules = {"n_planned": n_planned, "step": 10, "n_max": 700}

    print("\nOn 2024-10-01, projected to the final analysis\n")
    review = blinded_review(planner, *as_of(trial, "2024-10-01"), **rules)
    print(review)
    PowerCurveDisplay.from_estimator(planner, review=review)

    print("\nThe same data, wrongly taken as complete\n")
    with warnings.catch_warnings():  # the review warns of this mistake, and its record keeps that
        warnings.simplefilter("ignore", ImmatureDataWarning)
        print(blinded_review(RMSTPowerPlanner(TAU, EFFECT), *as_of(trial, "2024-10-01"), **rules))

    print("\nOn 2023-07-01 nobody has reached tau, so the end of the curve is assumed\n")
    print(blinded_review(planner, *as_of(trial, "2023-07-01"), tail=assumed, **rules))


if __name__ == "__main__":
    main()
