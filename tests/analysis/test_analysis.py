import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

from rmst_aug import AugmentedRMST, make_outcome
from rmst_aug.exceptions import (
    FewAtRiskWarning,
    FewEventsWarning,
    ImbalanceWarning,
    SmallSampleWarning,
)
from tests import plain
from tests.common import KAPPA, THREE, ignore_advice, random_trial


@ignore_advice
@pytest.mark.parametrize("variance", KAPPA)
@pytest.mark.parametrize(
    ("center", "pi", "tied"), [(True, None, True), (False, 0.5, False), (True, 0.7, True)]
)
def test_everything_matches_the_plain_version(variance, center, pi, tied):
    X, y = random_trial(70, 3, tied=tied)
    slow = plain.Analysis(X, y, 3, KAPPA[variance], center, pi)
    test = AugmentedRMST(3, variance=variance, center=center, treated_fraction=pi).fit(X, y)
    assert_allclose([test.estimate_, test.std_error_], [slow.estimate, slow.std_error])
    assert_allclose(test.augmentation_coef_, slow.c)

    summary = test.summary().loc["augmented", ["estimate", "std_error"]]
    (r0, u0, b0), (r1, u1, b1) = slow.arm(0), slow.arm(1)
    expected = {
        "control": (r0, u0),
        "treated": (r1, u1),
        "ratio": (r1 / r0, u1 / r1 - u0 / r0),
        "rmtl_ratio": ((3 - r1) / (3 - r0), u0 / (3 - r0) - u1 / (3 - r1)),
    }
    for row, (estimate, influence) in expected.items():
        assert_allclose(summary.loc[row], [estimate, np.linalg.norm(influence) / 70])

    new_X, new_y = random_trial(30, 3, seed=1, tied=tied)
    assert test.score(new_X, new_y) == pytest.approx(slow.score(new_X, new_y))
    assert_allclose(test.predict(new_X, arm=True), r1 + (new_X - X.mean(axis=0)) @ b1)
    assert_allclose(test.predict(new_X), r1 - r0 + (new_X - X.mean(axis=0)) @ (b1 - b0))

    test.set_params(small_sample=True).fit(X, y)
    assert_allclose([test.estimate_, test.std_error_, test.p_value_], slow.corrected())


@ignore_advice
def test_with_equal_arms_and_no_censoring_the_corrected_test_is_welchs():
    _, y = random_trial(40, 1)
    y = make_outcome(y["time"], np.ones(40), np.arange(40) < 20)
    capped = np.minimum(y["time"], 3)
    welch = stats.ttest_ind(capped[y["arm"]], capped[~y["arm"]], equal_var=False)
    test = AugmentedRMST(3, small_sample=True).fit(None, y)
    assert_allclose([test.p_value_, *test.conf_int_], [welch.pvalue, *welch.confidence_interval()])


@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
@pytest.mark.parametrize("margin", [0, 60])
def test_one_sided(trial, alternative, sign, margin):
    two = AugmentedRMST(1825, control="Lev").fit(trial.X[THREE], trial.y)
    one = AugmentedRMST(1825, control="Lev", alpha=0.025, alternative=alternative, margin=margin)
    one.fit(trial.X[THREE], trial.y)
    assert one.p_value_ == pytest.approx(
        stats.norm.sf((sign * 124.5172 + margin) / 46.3229), rel=1e-4
    )
    assert one.conf_int_[::sign] == (pytest.approx(two.conf_int_[::sign][0]), sign * np.inf)

    ours, both = one.summary().loc["augmented"], two.summary().loc["augmented"]
    open_ends = (ours.loc["ratio", "upper"], ours.loc["rmtl_ratio", "lower"])
    if sign == -1:
        open_ends = (ours.loc["rmtl_ratio", "upper"], ours.loc["ratio", "lower"])
    assert open_ends == (np.inf, 0)
    half = both["p_value"][["ratio", "rmtl_ratio"]] / 2
    expected = [np.nan] * 2 if margin else half if sign == 1 else 1 - half
    assert_allclose(ours["p_value"][["ratio", "rmtl_ratio"]], expected)
    assert_allclose(
        ours.loc["control", "upper"], 1329.2168 + stats.norm.isf(0.0125) * 34.4047, rtol=1e-6
    )
    assert ours["p_value"][["control", "treated"]].isna().all()


def test_predictions_and_score_on_the_training_rows(trial):
    test = AugmentedRMST(1825, control="Lev").fit(trial.X[THREE], trial.y)
    assert test.predict(trial.X[THREE]).mean() == pytest.approx(124.5172, abs=1e-4)
    removed = 1 - (46.3229 / np.hypot(35.40729091, 33.63683497)) ** 2
    assert test.score(trial.X[THREE], trial.y) == pytest.approx(removed, abs=1e-5)
    assert test.variance_reduction_ == pytest.approx(removed, abs=1e-5)
    assert list(test.augmentation_coef_.index)[:3] == ["nodes", "differ_2", "differ_3"]
    assert test.arms_ == ("Lev", "Lev+5FU")
    with pytest.raises(ValueError, match="Unknown arm 'Obs'"):
        test.predict(trial.X[THREE], arm="Obs")


def test_no_covariates(trial):
    for X in (None, trial.X[[]], np.empty((583, 0))):
        test = AugmentedRMST(1825, control="Lev").fit(X, trial.y)
        assert (test.score(X, trial.y), test.variance_reduction_) == (0, 0)
        assert_allclose(test.summary().loc["augmented"], test.summary().loc["unadjusted"])
    assert_allclose(test.predict(X), 129.05681249)


def test_results_never_lag_behind_parameters(trial):
    test = AugmentedRMST(1825, control="Lev").fit(None, trial.y)
    with pytest.raises(NotFittedError, match="alpha was changed"):
        test.set_params(alpha=0.01).summary()
    with pytest.raises(ValueError, match="beyond the follow-up"):
        test.set_params(tau=9999).fit(None, trial.y)
    assert not hasattr(test, "estimate_")


def test_few_at_risk_warns_at_the_callers_line(trial):
    with pytest.warns(FewAtRiskWarning, match=r"Only \d at risk at tau=3000 in arm 'Lev") as caught:
        AugmentedRMST(3000, control="Lev").fit(None, trial.y)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("n", "q"), [(100, 10), (400, 1), (400, 20), (500, 5)])
def test_the_small_sample_warning_follows_the_widening(n, q, recwarn):
    X, y = random_trial(n, q)
    widths = [np.ptp(AugmentedRMST(2, small_sample=on).fit(X, y).conf_int_) for on in (False, True)]
    warned = [w for w in recwarn if w.category is SmallSampleWarning]
    assert len(warned) == (widths[1] / widths[0] > 1.03) == (n < 50 * q)


def test_an_arm_without_events():
    y = make_outcome(
        [5] * 20 + [1, 2] * 4 + [5] * 12, [0] * 20 + [1] * 8 + [0] * 12, [1] * 20 + [0] * 20
    )
    with pytest.warns(FewEventsWarning, match="no events before tau=4 in arm 1"):
        test = AugmentedRMST(4, small_sample=True).fit(None, y)
    with pytest.warns(FewEventsWarning) as caught:
        summary = test.summary().loc["augmented", "estimate"]
    assert "A ratio is NaN" in str(caught[-1].message)
    assert_allclose(summary, [3, 4, 1, 4 / 3, np.nan])


def test_imbalance_warns():
    X, y = random_trial(400, 2)
    dose = y["arm"] ^ (np.arange(400) < 8)
    with pytest.warns(ImbalanceWarning, match="'x2', predict the arm"):
        AugmentedRMST(3, small_sample=True).fit(np.column_stack([X, dose]), y)
    with pytest.warns(ImbalanceWarning, match="treated_fraction=0.3"):
        AugmentedRMST(3, treated_fraction=0.3, small_sample=True).fit(X, y)
