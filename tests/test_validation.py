import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

from rmst_aug import make_outcome, validation
from rmst_aug.validation._reference_values import expected
from tests import plain
from tests.common import ignore_advice, random_trial


def test_colon_agrees_with_lifelines_and_survrm2(trial):
    table = validation.check_kaplan_meier(trial.y, 1825)
    assert table["agrees"].all()
    assert table.loc["Lev", "rmst_lifelines"] == pytest.approx(expected("colon_analysis")[0])


@ignore_advice
def test_ties_events_at_zero_and_a_curve_that_ends():
    assert validation.check_kaplan_meier(random_trial(200, 1, tied=True)[1], 3)["agrees"].all()
    table = validation.check_kaplan_meier(make_outcome([0, 0, 1, 1, 2], [1, 0, 1, 0, 1]), 5)
    assert table.loc["all", "agrees"]


def test_a_wrong_curve_is_noticed(trial, monkeypatch):
    honest = validation._kaplan_meier.fit_kaplan_meier

    def drops_the_first_event(time, event, *args, **kwargs):
        return honest(time, event & (time > time[event].min()), *args, **kwargs)

    monkeypatch.setattr(validation._kaplan_meier, "fit_kaplan_meier", drops_the_first_event)
    assert sorted(validation.check_kaplan_meier(trial.y, 1825)["agrees"]) == [False, True]


def test_folds_match_the_plain_version():
    _, y = random_trial(90, 1, tied=True)
    table = validation.cross_validate_kaplan_meier(y, 3, cv=KFold(3))
    for row, parts in zip(table.itertuples(), KFold(3).split(y), strict=True):
        train, test = (plain.Sample(y["time"][p], y["event"][p], 3) for p in parts)
        held_out = train.residuals(test.time, test.event)
        assert_allclose([row.rmst_train, row.rmst_test], [train.area(), test.area()])
        assert row.sigma2_train == pytest.approx(4 * np.mean(train.residuals() ** 2))
        assert row.sigma2_test == pytest.approx(4 * np.mean(held_out**2))
        gap = max(abs(train.survival(t) - test.survival(t)) for t in np.arange(0, 3.1, 0.5))
        assert row.curve_gap == pytest.approx(gap)


def test_a_fold_that_ends_before_tau_has_no_rmst():
    y = make_outcome(np.arange(1, 61), np.arange(60) % 2 == 0)
    table = validation.cross_validate_kaplan_meier(y, 30, cv=KFold(3))
    assert list(table["rmst_test"].isna()) == [True, False, False]
    assert table["sigma2_test"].notna().all()
