"""The tipping point where the plain reading fails: after interim looks, and at a large δ."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad

from rmst_aug import (
    AugmentedRMST,
    RMSTPowerPlanner,
    make_outcome,
    randomization_test,
    tipping_point,
)
from rmst_aug._core.estimand import RestrictedMean, members_of
from rmst_aug._core.losses import Losses
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import FewEventsWarning
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from tests.common import ignore_advice

pytestmark = ignore_advice


def first_look(ratio, **test):
    planner = RMSTPowerPlanner(18, 1.5, censoring=FollowUp(36, 18), **test)
    design = SequentialPlanner(planner, cutoffs=[27, 54]).fit_curves(PiecewiseExponential(0.06))
    rng, entry = np.random.default_rng(0), np.arange(400) / 15
    arm = rng.integers(2, size=400)
    ends = [27 - entry, rng.exponential(1 / (0.06 * ratio**arm)), rng.exponential(25, 400)]
    y = make_outcome(np.min(ends, axis=0), np.argmin(ends, axis=0) == 1, arm)
    when = {"n_planned": 540, "entry": entry, "cutoff": 27, "look": 1}
    look = interim_analysis(design, AugmentedRMST(18), None, y, **when)
    return look, y, np.argmin(ends, axis=0) == 2


@pytest.mark.parametrize("test", [{}, {"alternative": "greater", "alpha": 0.025}])
def test_after_looks_the_result_tips_at_the_boundary(test):
    look, y, lost = first_look(0.4, **test)
    found = tipping_point(look, None, y, lost=lost)
    z = found.landmarks["z"]
    assert [z[1.0], z[found.tipping_point]] == pytest.approx([look.z, look.efficacy_z], abs=1e-3)
    ends = found.landmarks.loc[1.0, ["lower_two_sided", "upper_two_sided"]]
    assert list(ends) == pytest.approx(look.repeated_interval, abs=1e-3)
    assert f"look 1, z = {look.efficacy_z:.3f}" in found.report()


def test_a_look_is_not_checked_as_if_it_were_the_only_one():
    look, y, lost = first_look(0.4)
    with pytest.raises(TypeError, match="interim_analysis itself"):
        tipping_point(look.analysis, None, y, lost=lost)
    with pytest.raises(TypeError, match="earlier looks"):
        randomization_test(look.analysis, None, y)
    with pytest.raises(ValueError, match="its own data"):
        tipping_point(look, None, y[:300], lost=lost[:300])
    look, y, lost = first_look(1.0)
    with pytest.raises(ValueError, match="no claim"):
        tipping_point(look, None, y, lost=lost)


def few_events(rng, n):
    arm, time, loss = np.arange(n) % 2, rng.exponential(25, n), rng.exponential(5, n)
    return np.minimum(time, loss), time < loss, arm


def test_the_bias_at_a_large_delta_is_foreseen():
    def truth(rate):
        def alive(t):
            return np.exp(-0.24 * t) + 0.2 * (np.exp(-rate * t) - np.exp(-0.24 * t)) / (0.24 - rate)

        return quad(alive, 0, 4)[0]

    rng, deltas, errors, foreseen = np.random.default_rng(0), np.array([1.0, 30.0]), [], []
    for _ in range(1000):
        time, event, arm = few_events(rng, 200)
        losses = Losses(RestrictedMean(4), time, event, ~event, members_of(arm, 2), False)
        errors.append(losses.arm(1, deltas).rmst - [truth(0.04 * delta) for delta in deltas])
        foreseen.append(losses.bias(1, deltas))
    # The Monte Carlo error is under 0.006.
    assert np.mean(errors, axis=0)[1] > 0.04
    assert np.mean(foreseen, axis=0) == pytest.approx(np.mean(errors, axis=0), abs=0.025)


@pytest.mark.parametrize(("n", "warns"), [(200, True), (20_000, False)])
def test_a_large_delta_warns_if_events_are_few(n, warns):
    time, event, arm = few_events(np.random.default_rng(0), n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FewEventsWarning)
        found = tipping_point(
            AugmentedRMST(4), None, make_outcome(time, event, arm), lost=~event, treated=[1, 60]
        )
    assert any("so high a hazard" in message for message in found.warnings) == warns
