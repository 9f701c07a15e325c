"""A score that was trained on the trial's own subjects, whom the covariates alone cannot reveal."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    PrognosticScore,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
    report,
)
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import OptimisticPlanWarning

COLON = load_colon()
EARLIER, TRIAL = COLON.query("rx == 'Obs'"), COLON.query("rx != 'Obs'")
FEW, MANY = ["nodes", "sex"], ["age", "nodes", "sex", "obstruct", "adhere"]
SEEN = "seem to be subjects on whom the prognostic score was trained"


def outcome(data, arm=None):
    return make_outcome(data["time"], data["status"], arm)


def design(data, columns):
    score = PrognosticScore(LinearRegression(), 1825, random_state=0)
    return make_pipeline(score, RMSTPowerPlanner(1825, 150)).fit(data[columns], outcome(data))


def analyse(trained, X):
    test = AugmentedRMST(1825, control="Lev", small_sample=True)
    return make_pipeline(FrozenEstimator(trained[:-1]), test).fit(X, outcome(TRIAL, TRIAL["rx"]))


CASES = {"few covariates": TRIAL[FEW], "age derived again": TRIAL[MANY].eval("age = age + 0.01")}


@pytest.mark.parametrize("X", CASES.values(), ids=CASES)
def test_the_analysis_its_report_and_the_review_warn_only_if_the_trial_was_in_the_training_data(X):
    columns, first = list(X), (X.head(200), outcome(TRIAL.head(200)))
    honest, contaminated = design(EARLIER, columns), design(COLON, columns)
    assert SEEN not in report(analyse(honest, X))
    assert SEEN not in " ".join(blinded_review(honest, *first, n_planned=400).warnings)
    with pytest.warns(OptimisticPlanWarning, match=SEEN):
        assert SEEN in report(analyse(contaminated, X))
    with pytest.warns(OptimisticPlanWarning, match=SEEN):
        blinded_review(contaminated, *first, n_planned=400)


@pytest.mark.parametrize("rounding", [1, 28, 182])
@pytest.mark.parametrize(("n_earlier", "n_new", "end"), [(100, 900, 1200), (3000, 200, 400)])
def test_new_subjects_who_share_visits_and_a_closing_date_are_not_taken_for_old(
    rounding, n_earlier, n_new, end
):
    rng = np.random.default_rng(0)

    def draw(n, end):
        X = EARLIER[FEW].sample(n, replace=True, random_state=rng, ignore_index=True)
        time = rounding * np.ceil(rng.exponential(3000 / (1 + X["nodes"])) / rounding)
        return X, make_outcome(np.minimum(time, end), time < end)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(5):
            score = PrognosticScore(LinearRegression(), 400, cv=2, random_state=0)
            locked = FrozenEstimator(score.fit(*draw(n_earlier, 1200)))
            make_pipeline(locked, RMSTPowerPlanner(400)).fit(*draw(n_new, end))
    assert not [warning for warning in caught if SEEN in str(warning.message)]


def test_a_saved_table_of_scores_holds_no_training_data(tmp_path):
    scores = design(EARLIER, FEW)[:-1].transform(TRIAL[FEW])
    scores.to_parquet(tmp_path / "scores.parquet")
    assert len(pickle.dumps(scores.attrs)) < 200
