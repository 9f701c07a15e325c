"""The outcome's time, left among the covariates in another form."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from rmst_aug import AugmentedRMST, PrognosticScore, RMSTPowerPlanner, make_outcome
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import PostBaselineWarning
from tests.common import ignore_advice

TRIAL = load_colon().query("rx != 'Obs'")
TIME, Y = TRIAL["time"], make_outcome(TRIAL["time"], TRIAL["status"], arm=TRIAL["rx"])
FORMS = {
    "months": (TIME / 30.4375).round(1),
    "from day 0": TIME - 1,
    "logarithm": np.log(TIME),
    "time lost": 1825 - TIME.clip(upper=1825),
}


@ignore_advice
@pytest.mark.parametrize("column", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    "estimator",
    [
        AugmentedRMST(1825, control="Lev"),
        RMSTPowerPlanner(1825),
        PrognosticScore(LinearRegression(), 1825),
    ],
    ids=["analysis", "planner", "score"],
)
def test_the_time_in_another_form_is_named(estimator, column):
    with pytest.warns(PostBaselineWarning, match="'leaked' puts the subjects"):
        estimator.fit(TRIAL[["nodes", "age"]].assign(leaked=column), Y)


@ignore_advice
def test_an_entry_date_that_determines_the_censoring_times_is_a_baseline_covariate():
    rng = np.random.default_rng(0)
    entry, time = rng.uniform(0, 2, 2000), rng.exponential(100, 2000)
    y = make_outcome(np.minimum(time, 4 - entry), time < 4 - entry, np.arange(2000) % 2)
    assert "order of their" not in " ".join(AugmentedRMST(3).fit(entry[:, None], y).warnings)
