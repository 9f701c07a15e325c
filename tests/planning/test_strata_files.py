"""A design from strata in a design file, in its report's code, and in a multi-arm plan."""

import re

import pytest
from lifelines import KaplanMeierFitter, WeibullFitter
from pandas.testing import assert_frame_equal
from scipy.stats import weibull_min

from rmst_aug import MultiArmPlanner, RMSTPowerPlanner, load_design, save_design
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import design_scenario

TIMES = [2, 5, 9, 14, 20, 30]
WITH_CURE = Mixture([PiecewiseExponential(0), weibull_min(1.3, scale=20)], [0.3, 0.7])
CONTROL = Mixture({"low": WITH_CURE, "high": PiecewiseExponential(0.1)}, [0.6, 0.4])


def with_growing_tau(control):
    looks = {"cutoffs": [20, 36], "taus": [10, 24], "spending_times": [0.5, 1]}
    design = SequentialPlanner(RMSTPowerPlanner(24, censoring=FollowUp(24, 12)), **looks)
    treated = control.with_hazard_ratio([0.6, 0.8])
    return design.fit_curves(control, treated, variance_reduction="strata")


@pytest.mark.parametrize(
    "control", [CONTROL, Mixture([WITH_CURE, KaplanMeierFitter().fit(TIMES)], [0.6, 0.4])]
)
def test_a_design_file_holds_mixtures(control, tmp_path):
    design = with_growing_tau(control)
    save_design(design, tmp_path / "design.json")
    loaded = load_design(tmp_path / "design.json")
    assert_frame_equal(loaded.boundaries(), design.boundaries())
    assert loaded.report() == design.report()
    (X, y), (X_loaded, y_loaded) = (
        design_scenario(each).sample(50, random_state=0) for each in (design, loaded)
    )
    assert_frame_equal(X_loaded, X)
    assert y_loaded.tolist() == y.tolist()


def test_a_design_file_holds_a_mixture_as_the_censoring(tmp_path):
    design = RMSTPowerPlanner(24, 2, censoring=WITH_CURE).fit_curves(CONTROL)
    save_design(design, tmp_path / "design.json")
    assert load_design(tmp_path / "design.json").sigma2_ == design.sigma2_


def test_a_stratum_that_a_file_cannot_hold_is_refused(tmp_path):
    design = with_growing_tau(Mixture([WITH_CURE, WeibullFitter().fit(TIMES)], [0.6, 0.4]))
    with pytest.raises(ValueError, match=r"cannot hold control, which is lifelines\.WeibullFitter"):
        save_design(design, tmp_path / "design.json")


def test_the_reports_code_adjusts_for_the_strata():
    design = with_growing_tau(CONTROL)
    (code,) = re.findall(r"^```python\n(.*?)^```", design.report(), re.M | re.S)
    exec(code, names := {})
    assert_frame_equal(names["design"].boundaries(), design.boundaries())


def test_a_multi_arm_plan_refuses_two_mixtures_by_name():
    design = MultiArmPlanner(RMSTPowerPlanner(24), [2, 2])
    with pytest.raises(ValueError, match='cannot use variance_reduction="strata"'):
        design.fit_curves(CONTROL, CONTROL.with_hazard_ratio(0.7), variance_reduction="strata")
