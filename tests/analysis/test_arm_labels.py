"""Whatever names arms is read by its labels, and messages about arms are English."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rmst_aug import (
    AugmentedRMST,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    make_outcome,
    restricted_mean,
)
from rmst_aug.exceptions import FewEventsWarning, ImbalanceWarning, RMSTWarning, SmallSampleWarning
from rmst_aug.selection._selector import ForwardE2Selector
from rmst_aug.simulation import CurveScenario, ResampledScenario
from tests.analysis.test_multiarm import COLON, Y, fit
from tests.common import THREE, ignore_advice
from tests.designs import exponential

RATIOS = {"Lev": 6, "Lev+5FU": 7, "Obs": 5}


@pytest.mark.parametrize("allocation", [RATIOS, pd.Series(RATIOS), pd.Series([5, 6, 7])])
def test_an_allocation_is_read_by_its_labels_if_it_has_any(allocation):
    expected = fit(allocation=[5, 6, 7]).summary()
    assert_allclose(fit(allocation=allocation).summary(), expected)
    assert not np.allclose(fit(allocation=[6, 7, 5]).summary(), expected)


def test_a_default_index_names_numbered_arms():
    y = make_outcome(Y["time"], Y["event"], COLON["rx"].map({"Lev": 0, "Lev+5FU": 1, "Obs": 2}))
    test = MultiArmRMST(1825, control=2, allocation=pd.Series([6, 7, 5])).fit(COLON[THREE], y)
    assert_allclose(test.summary(), fit(allocation=[5, 6, 7]).summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"allocation": pd.Series({"Lev": 1, "Lev+5FU": 1, "obs": 1})}, "Did you mean 'Obs'"),
        ({"allocation": {"Lev": 1, "Obs": 1}}, r"no part to 'Lev\+5FU'"),
        ({"allocation": pd.Series(1, ["Lev", "Lev", "Obs"])}, "names arm 'Lev' twice"),
        ({"allocation": [1]}, "1 entry for 3 arms"),
        ({"contrasts": {"a": pd.Series({"Lev5FU": 1, "Obs": -1})}}, r"Did you mean 'Lev\+5FU'"),
        ({"contrasts": pd.Series({"Lev": 1, "Obs": -1})}, "unless a dict of weights"),
        ({"control": "OBS"}, "Did you mean 'Obs'"),
        ({"multiplicity": "stepdown"}, "Did you mean 'step-down'"),
    ],
)
def test_labels_are_checked_against_the_data(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_a_kept_column_has_near_misses(earlier):
    with pytest.raises(ValueError, match="Did you mean 'nodes'"):
        ForwardE2Selector(1825, keep=["Nodes"]).fit(earlier.X, earlier.y)


@pytest.mark.parametrize("user", ["planner", "curves", "resampled"])
def test_where_arms_have_no_names_labels_are_not_dropped_in_silence(user, earlier):
    curve = exponential(0.5)

    def sizes(allocation):
        if user == "planner":
            design = MultiArmPlanner(RMSTPowerPlanner(1), [0.1, 0.1], allocation=allocation)
            return design.fit_curves(curve).arm_sizes(18_000)
        if user == "curves":
            scenario = CurveScenario(curve, [curve] * 2, allocation=allocation)
        else:
            options = {"tau": 1825, "effect": [0, 0], "allocation": allocation}
            scenario = ResampledScenario(earlier.X[THREE], earlier.y, **options)
        return np.bincount(scenario.sample(18_000, random_state=0)[1]["arm"])

    assert_allclose(sizes(pd.Series({2: 7, 0: 5, 1: 6})), [5000, 6000, 7000], atol=250)
    with pytest.warns(RMSTWarning, match="by position, with 'Lev' as the control"):
        assert_allclose(sizes(pd.Series(RATIOS)), [6000, 7000, 5000], atol=250)
    with pytest.raises(ValueError, match="Give a list, the control first"):
        sizes(RATIOS)


@pytest.mark.parametrize(
    ("columns", "words"),
    [(0, "no covariates the"), (1, "1 covariate column the"), (2, "2 covariate columns the")],
)
@ignore_advice
def test_columns_are_counted_in_english(columns, words):
    rng = np.random.default_rng(0)
    y = make_outcome(rng.exponential(size=30), np.ones(30), np.arange(30) % 2)
    with pytest.warns(SmallSampleWarning, match=f"With 30 subjects and {words}"):
        AugmentedRMST(0.7).fit(rng.normal(size=(30, columns)) if columns else None, y)


@pytest.mark.parametrize(
    ("labels", "words"),
    [([0], "group 0"), ([0, 1], "groups 0 and 1"), (["a", "b", "c"], "'a', 'b' and 'c'")],
)
def test_groups_are_listed_in_english(labels, words):
    arm = np.repeat(labels, 30)
    time = np.tile(np.arange(1, 31), len(labels)) + np.linspace(0, 0.5, arm.size)
    y = make_outcome(time, np.ones(arm.size), arm)
    with pytest.warns(FewEventsWarning, match=f"by tau in {words}, a group's own"):
        restricted_mean(y, tau=10)


def test_fractions_are_listed_in_english():
    with pytest.warns(ImbalanceWarning, match=r"fractions 0\.6, 0\.2 and 0\.2, but they are 0\.3"):
        fit(allocation=[3, 1, 1])


def test_labelled_effects_are_not_read_by_position_in_silence():
    def powers(effects):
        design = MultiArmPlanner(RMSTPowerPlanner(1), effects).fit_curves(exponential(0.5))
        return design.summary(1500)["power_each"]

    assert powers(pd.Series({2: 0.04, 1: 0.05})) == powers([0.05, 0.04])
    with pytest.warns(RMSTWarning, match="with 'high' as the first treated arm"):
        powers(pd.Series({"high": 0.05, "low": 0.04}))
