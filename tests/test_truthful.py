"""Messages, reports and the manual say how an input was read, and Python finds our source."""

import importlib
import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from sklearn.exceptions import NotFittedError

from rmst_aug import (
    AugmentedRMST,
    MultiArmPlanner,
    RMSTPowerPlanner,
    cut_at,
    from_adam,
    make_outcome,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.planning._diagnostics import _TOTAL_SHORTFALL, SHORTFALL
from rmst_aug.sequential import SequentialPlanner
from tests.common import ROOT, ignore_advice, random_trial
from tests.test_package import PUBLIC

X, Y = random_trial(200, 2)
LAYOUTS = {
    "two arms": lambda planner: planner,
    "three arms": lambda planner: MultiArmPlanner(planner, [planner.effect] * 2),
    "looks": lambda planner: SequentialPlanner(planner, information=[0.8, 1]),
}


@pytest.mark.parametrize("path", PUBLIC)
def test_python_finds_the_source_of_every_public_name(path):
    module = importlib.import_module(f"rmst_aug{path}")
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            assert re.search(rf"^(class|def) {name}\b", inspect.getsource(value), re.MULTILINE)
            assert pickle.loads(pickle.dumps(value)) is value


def test_the_advice_about_a_subject_whom_adsl_lacks_fits_the_call():
    adtte = pd.DataFrame({"USUBJID": ["a", "b"], "AVAL": [31, 95], "CNSR": [0, 1]})
    adsl = pd.DataFrame({"USUBJID": ["a"], "ITTFL": ["Y"]})
    with pytest.raises(ValueError, match="choose subjects with population="):
        from_adam(adtte, adsl)
    with pytest.raises(ValueError, match=r"lacks subject 'b'.*a row for every subject") as error:
        from_adam(adtte, adsl, population="ITTFL")
    assert "population=" not in str(error.value)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: AugmentedRMST(3, margin=np.float64(-0.09)).fit(X, Y), "is -0.09."),
        (lambda: AugmentedRMST(3, margin=np.float64(0.5)).fit(X, Y), "margin=0.5 needs"),
        (lambda: AugmentedRMST(3, alternative=np.str_("up")).fit(X, Y), "is 'up'."),
        (lambda: AugmentedRMST(3, center=np.int64(2)).fit(X, Y), "is 2."),
        (lambda: AugmentedRMST(3, control=np.int64(7)).fit(X, Y), "control=7 is"),
        (lambda: AugmentedRMST([np.float32(3), np.True_]).fit(X, Y), "is [3.0, True]."),
        (lambda: make_outcome([1, 2], [0, 1], event_value=np.int64(3)), "event_value=3 never"),
        (lambda: cut_at(X, Y, entry=np.zeros(200), cutoff=np.float64("nan")), "is nan."),
        (
            lambda: AugmentedRMST(3).fit(X, Y).set_params(tau=np.float64(2)).summary(),
            "from 3 to 2.0 after",
        ),
    ],
)
def test_messages_show_plain_numbers(call, text):
    with pytest.raises(ValueError, match=re.escape(text)):
        call()


@ignore_advice
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("alternative", "margin"), [("greater", 1.38), ("less", 0.4)])
def test_a_report_states_the_margin_as_a_hazard_ratio(layout, alternative, margin):
    def rmst(ratio):
        return -np.expm1(-36 * 0.0015 * ratio) / (0.0015 * ratio)

    difference = -margin if alternative == "greater" else margin
    expected = brentq(lambda ratio: rmst(ratio) - rmst(1) - difference, 0.01, 10)
    test = {"alternative": alternative, "margin": margin, "alpha": 0.025}
    design = LAYOUTS[layout](RMSTPowerPlanner(36, 0.0, censoring=FollowUp(48, 36), **test))
    text = design.fit_curves(PiecewiseExponential(0.0015)).report(unit="months")
    assert f"margin of {margin} months is a difference in RMST" in text
    assert f"equals a hazard ratio of {expected:.2f}." in text


@ignore_advice
def test_a_margin_that_no_hazard_ratio_reaches():
    # The controls lose 0.95 months, so no treatment can gain 1.38.
    shape = ProportionalHazards(hazard_ratio=1)
    design = RMSTPowerPlanner(36, effect_shape=shape, alternative="less", margin=1.38)
    assert "no hazard ratio gives" in design.fit_curves(PiecewiseExponential(0.0015)).report()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_size_given_as_the_step_warns(layout):
    design = LAYOUTS[layout](RMSTPowerPlanner(18, 1.0, censoring=FollowUp(36, 18)))
    least = design.fit_curves(PiecewiseExponential(0.05)).sample_size()
    with pytest.warns(RMSTWarning, match=r"reads 300 as step.*summary\(300\)"):
        assert design.sample_size(300) == np.ceil(least / 300) * 300
    assert design.sample_size(step=300) == np.ceil(least / 300) * 300
    assert design.sample_size(20) == np.ceil(least / 20) * 20


def test_after_set_params_attributes_stay_and_methods_refuse_as_the_manual_says():
    analysis = AugmentedRMST(3).fit(X, Y)
    before = analysis.conf_int_
    assert analysis.set_params(alpha=0.1).conf_int_ == before
    for method in (analysis.summary, analysis.report):
        with pytest.raises(NotFittedError, match="alpha was changed"):
            method()
    assert np.ptp(analysis.fit(X, Y).conf_int_) / np.ptp(before) == pytest.approx(
        1.644854 / 1.959964
    )


def test_the_manual_has_the_shortfalls_at_which_the_code_warns():
    text = " ".join((ROOT / "docs" / "arms.md").read_text(encoding="utf-8").split())
    assert f"the power for your goal is overstated by more than {SHORTFALL}." in text
    assert f"a single comparison is overstated by more than {_TOTAL_SHORTFALL}." in text
