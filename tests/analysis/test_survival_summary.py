"""survival_summary against R's survival 3.5-3, and its result.

survival_values_from_r.json holds R's values for the data of survival_cases.py, from:

    fit <- survfit(Surv(time, status) ~ 1, one_arm, conf.type = "log-log", conf.int = 1 - alpha)
    summary(fit)$table; summary(fit, times = times)
    summary(survfit(Surv(time, 1 - status) ~ 1, one_arm))$table["median"]
    coxph(Surv(time, status) ~ treated, two_arms, control = coxph.control(eps = 1e-11))
    survdiff(Surv(time, status) ~ treated, two_arms)

A null is R's NA, a time beyond follow-up, or a coefficient that coxph warned may be infinite.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rmst_aug import make_outcome, report, survival_summary
from rmst_aug.exceptions import FewAtRiskWarning, FewEventsWarning
from tests.analysis.survival_cases import REAL, SMALL, case
from tests.common import ignore_advice

FROM_R = json.loads((Path(__file__).parent / "survival_values_from_r.json").read_text())


def tables(result):
    return {
        "summary": result.summary(),
        "landmarks": result.landmarks,
        "comparisons": result.comparisons,
    }


@ignore_advice
@pytest.mark.filterwarnings("error::lifelines.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", [*REAL, *SMALL])
def test_it_gives_the_values_of_r(name):
    y, times, alpha = case(name)
    for title, table in tables(survival_summary(y, times=times, alpha=alpha)).items():
        assert_allclose(table.to_numpy(float), np.array(FROM_R[name][title], float), rtol=1e-6)


def test_the_tables_are_labelled_with_the_control_first(trial):
    result = survival_summary(trial.y, times=[1825, 365], control="Lev+5FU")
    assert list(result.summary().index) == ["Lev+5FU", "Lev"]
    assert list(result.summary()) == [
        *("subjects", "events", "censored"),
        *("median", "median_lower", "median_upper", "median_follow_up"),
    ]
    assert list(result.landmarks) == ["survival", "lower", "upper"]
    assert list(result.comparisons) == ["hazard_ratio", "lower", "upper", "logrank_p_value"]
    assert_allclose(result.landmarks.loc["Lev", 365], FROM_R["colon"]["landmarks"][3])
    forward = survival_summary(trial.y[::-1], control="Lev").comparisons.loc["Lev+5FU"]
    ratio, lower, upper, p_value = result.comparisons.loc["Lev"]
    assert_allclose(forward, [1 / ratio, 1 / upper, 1 / lower, p_value], rtol=1e-6)


def test_one_group_has_no_comparisons(earlier):
    without_arm = make_outcome(earlier.y["time"], earlier.y["event"])
    for y, label in ((earlier.y, "Obs"), (without_arm, "all")):
        result = survival_summary(y)
        assert_allclose(result.summary().loc[label], FROM_R["colon"]["summary"][0])
        assert result.comparisons.empty and result.landmarks.empty
        assert "azard ratio" not in result.report() + repr(result)


def test_an_event_at_a_landmark_counts_despite_rounding():
    y = make_outcome([0.1 + 0.2, 0.5, 0.7 + 0.1, 0.7 + 0.1], [1, 1, 0, 0])  # above 0.3, below 0.8
    assert_allclose(survival_summary(y, times=[0.3, 0.8]).landmarks["survival"], [3 / 4, 1 / 2])


def test_what_cannot_be_estimated_is_explained():
    for name, reason in (
        ("no events in an arm", "arm 1 has no events"),
        ("no events in the control", "arm 0 has no events"),
        ("events only after the control ends", "every event in arm 1 comes after"),
    ):
        with pytest.warns(FewEventsWarning, match=reason):
            result = survival_summary(case(name)[0])
        assert reason in result.warnings[0] and reason in result.report()
        assert "nan" not in result.report() + repr(result)
    with pytest.warns(FewAtRiskWarning, match="arm 0 ends at 6, so its survival at 7 "):
        assert "beyond follow-up" in survival_summary(case("ties")[0], times=7).report()
    with pytest.warns(FewEventsWarning, match="no hazard ratio and log-rank p-value"):
        result = survival_summary(make_outcome([4, 5, 6, 7], [False] * 4, [0, 1, 0, 1]))
    assert result.comparisons.isna().all(axis=None)


def test_bad_input_is_refused(trial, earlier):
    for options, message in (
        ({}, "Say which is the control"),
        ({"control": "lev"}, "not one of the arms"),
        ({"control": "Lev", "times": [-1]}, "Each of times"),
        ({"control": "Lev", "alpha": 95}, "alpha"),
    ):
        with pytest.raises(ValueError, match=message):
            survival_summary(trial.y, **options)
    with pytest.raises(ValueError, match="Unknown arm"):
        survival_summary(earlier.y, control="Lev")
    with pytest.raises(ValueError, match="cannot take competing events"):
        survival_summary(make_outcome([4, 5, 6, 7], [1, 2, 0, 1], [0, 1, 0, 1], competing=2))


def test_the_result_reports_prints_and_pickles(trial):
    settings = np.geterr()
    original = survival_summary(trial.y, times=[365], control="Lev", alpha=0.1)
    assert np.geterr() == settings
    result = pickle.loads(pickle.dumps(original))
    text = result.report(endpoint="overall survival", unit="days")
    assert text == report(original, endpoint="overall survival", unit="days")
    assert "**descriptive**" in text and "Median in days (90% interval)" in text
    assert result.warnings == () and len(repr(result).splitlines()) <= 5
    assert "hazard ratio" in result._repr_html_()
    exec(text.split("```")[1].removeprefix("python"), names := {"y": trial.y})
    for title, table in tables(names["result"]).items():
        pd.testing.assert_frame_equal(table, tables(result)[title])
    changed = result.summary()
    changed.iloc[0, 0] = 0
    assert result.summary().iloc[0, 0] == 294
