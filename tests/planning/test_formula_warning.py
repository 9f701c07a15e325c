"""The one warning about the formula's power."""

import pickle
import re
import warnings

import pytest

import rmst_aug
from rmst_aug import MultiArmPlanner, RMSTPowerPlanner
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import OptimisticPlanWarning, PowerFormulaWarning, SmallSampleWarning
from rmst_aug.sequential import SequentialPlanner
from rmst_aug.simulation import calibrate_size

ONE_SIDED = {"alpha": 0.025, "alternative": "greater", "small_sample": True}
SHAPED = RMSTPowerPlanner(18, effect_shape=ProportionalHazards(), small_sample=True)
LOOKS = RMSTPowerPlanner(18, 3, censoring=FollowUp(30, 20), small_sample=True)
# name: the design, the control's hazard, the reason, and the class that released versions raised
DOUBTED = {
    "local": (RMSTPowerPlanner(18, 3, **ONE_SIDED), 0.17, "local formula", OptimisticPlanWarning),
    "looks": (SequentialPlanner(LOOKS, cutoffs=[42, 50]), 0.12, "local", OptimisticPlanWarning),
    "goal": (
        MultiArmPlanner(SHAPED, [3.6] * 3, allocation=[2, 1, 1, 1], goal="all"),
        0.05,
        "standard errors as known",
        OptimisticPlanWarning,
    ),
    "tiny": (RMSTPowerPlanner(18, 8), 0.17, "fewer than 15", SmallSampleWarning),
}


def heard(name, ignored=()):
    design, hazard = DOUBTED[name][:2]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", PowerFormulaWarning)
        for category in ignored:
            warnings.filterwarnings("ignore", category=category)
        design.fit_curves(PiecewiseExponential(hazard)).sample_size()
    return caught


@pytest.mark.parametrize("name", DOUBTED)
def test_a_filter_on_a_released_class_acts_as_it_did(name):
    design, _, reason, released = DOUBTED[name]
    (other,) = {OptimisticPlanWarning, SmallSampleWarning} - {released}
    (warning,) = heard(name, [other])
    assert reason in str(warning.message)
    assert warning.category.__name__ == "PowerFormulaWarning"
    assert isinstance(pickle.loads(pickle.dumps(warning.message)), released)
    assert not heard(name, [released])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", category=released)
        with pytest.raises(released, match=reason):
            design.sample_size()


@pytest.mark.filterwarnings("ignore::rmst_aug.exceptions.RMSTWarning")
@pytest.mark.parametrize("name", DOUBTED)
def test_the_call_in_the_warning_runs(name):
    (warning,) = heard(name)
    code = re.search(r"calibrate_size\(design, (.*)\), where", str(warning.message))[1]
    design, analysis = DOUBTED[name][0], eval(code, vars(rmst_aug).copy())
    assert analysis.small_sample == (name != "tiny")
    result = calibrate_size(design, analysis, n_trials=200, random_state=0)
    assert result.power == pytest.approx(0.8, abs=0.12)


def test_every_reason_is_in_one_warning():
    design = MultiArmPlanner(RMSTPowerPlanner(18, small_sample=True), [4, 4], goal="all")
    with pytest.warns(PowerFormulaWarning, match="The local formula.*goal=") as caught:
        design.fit_curves(PiecewiseExponential(0.17)).sample_size()
    assert len(caught) == 1
