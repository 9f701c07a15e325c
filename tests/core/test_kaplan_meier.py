import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmst_aug._core.kaplan_meier import fit_kaplan_meier
from tests import plain
from tests.common import random_trial


def test_six_subjects_with_a_tie():
    # Times 1, 2, 2, 3+, 4, 6+ and tau = 5.
    #   t  Y  d  λ    S after  A(t)
    #   1  6  1  1/6  5/6      5/6 + 2(1/2) + 1/4 = 25/12
    #   2  5  2  2/5  1/2      5/4
    #   4  2  1  1/2  1/4      1/4
    # RMST = 1 + 25/12. Greenwood's w = 6A/(Y − d) = 5/2, 5/2, 3/2, so wλ = 5/12, 1, 3/4,
    # which add up to 5/12, 17/12, 13/6. The variance is ΣA²d/(Y(Y − d)).
    time, event = np.array([1.0, 2, 2, 3, 4, 6]), np.array([1, 1, 1, 0, 1, 0], dtype=bool)
    fit, m = fit_kaplan_meier(time, event, 5)
    assert fit.curve.rmst == pytest.approx(37 / 12)
    assert_allclose(m, [25 / 12, 13 / 12, 13 / 12, -17 / 12, -2 / 3, -13 / 6])
    assert np.mean(m**2) / 6 == pytest.approx((25 / 12) ** 2 / 30 + (5 / 4) ** 2 * 2 / 15 + 1 / 32)


@pytest.mark.parametrize("kappa", [0, 0.5, 1])
@pytest.mark.parametrize("tied", [False, True])
def test_residuals_match_the_plain_version(kappa, tied):
    _, y = random_trial(80, 1, tied=tied)
    time, event = y["time"], y["event"]
    fit, m = fit_kaplan_meier(time[:50], event[:50], 3, kappa)
    slow = plain.Sample(time[:50], event[:50], 3, kappa)
    assert_allclose(m, slow.residuals(), atol=1e-12)
    assert fit.curve.variance(fit.censoring_survival, kappa) == pytest.approx(np.mean(m**2))

    new_time = np.append(time, [0, 0.25, 3, 3, 99])
    new_event = np.append(event, [True, True, True, False, True])
    assert_allclose(
        fit.residuals(new_time, new_event), slow.residuals(new_time, new_event), atol=1e-12
    )


def test_nelson_aalen_is_the_papers_first_variance():
    _, y = random_trial(60, 1, tied=True)
    slow = plain.Sample(y["time"], y["event"], 3)
    expected = sum(slow.area(t) ** 2 / (slow.at_risk(t) / 60) * slow.hazard(t) for t in slow.steps)
    assert np.mean(fit_kaplan_meier(y["time"], y["event"], 3, 0.5)[1] ** 2) == pytest.approx(
        expected
    )


def test_an_outsider_past_a_curve_that_reached_zero_has_no_own_weight():
    time, event, new = np.array([1.0, 2, 2]), np.ones(3, dtype=bool), np.array([1.5, 2, 2.5])
    expected = plain.Sample(time, event, 3).residuals(new, event)
    assert_allclose(fit_kaplan_meier(time, event, 3)[0].residuals(new, event), expected)


def test_a_batch_with_unequal_members_matches_the_plain_version():
    trials = np.stack([random_trial(30, 1, seed, tied=seed % 2)[1] for seed in range(4)])
    member = trials["arm"].copy()
    member[3] = False
    fit, m = fit_kaplan_meier(trials["time"], trials["event"], 3, 0.5, member)
    assert not m[~member].any()
    assert not fit.estimable[3]
    for k in range(3):
        slow = plain.Sample(trials["time"][k, member[k]], trials["event"][k, member[k]], 3, 0.5)
        assert fit.curve.rmst[k] == pytest.approx(slow.area())
        assert_allclose(m[k, member[k]], slow.residuals(), atol=1e-12)
