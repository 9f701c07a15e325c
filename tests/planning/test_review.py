import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from rmst_aug import ForwardE2Selector, RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import ChangedCovariatesWarning, FewAtRiskWarning, NotEstimableError
from tests import designs, plain
from tests.common import THREE, random_trial

FULL = FollowUp(2, 3)


@pytest.fixture
def review(trial):
    def run(planner=None, columns=THREE, **rules):
        planner = planner or RMSTPowerPlanner(1825, 150)
        return blinded_review(
            planner, trial.X[columns][:200], trial.y[:200], **{"n_planned": 390, **rules}
        )

    return run


@pytest.mark.parametrize(
    ("rules", "n", "words"),
    [
        ({"step": 10}, 400, "none set"),
        ({"n_planned": 500}, 391, "none set"),
        ({"n_planned": 495, "step": 10, "allow_decrease": False}, 495, "no decrease is allowed"),
        ({"n_enrolled": 423, "step": 10}, 430, "423 are enrolled"),
        ({"n_max": 380}, 380, "maximum of 380 holds it below the 391 needed"),
        ({"n_max": 395, "step": 10}, 395, "at most 395"),
    ],
)
def test_limits(review, rules, n, words):
    result = review(**rules)
    assert (result.n_total, result.capped, result.power >= 0.8) == (n, n < 391, n >= 391)
    assert words in repr(result)


def test_the_record(review, trial):
    result, y = review(), trial.y[:200]
    assert result.events == np.sum(y["event"] & (y["time"] <= 1825))
    assert result.at_risk == np.sum(y["time"] >= 1825)
    assert result.power_at_planned == pytest.approx(
        plain.power(150, 1295205.6 - result.e2 / 4, 390)
    )
    assert review(RMSTPowerPlanner(1825, 300)).n_total == 200


@pytest.mark.parametrize(
    "rules",
    [{"n_max": 150}, {"n_max": 380, "allow_decrease": False}, {"n_enrolled": 100}, {"step": 0}],
)
def test_limits_that_cannot_hold(review, rules):
    with pytest.raises(ValueError, match="must be a whole number of at least"):
        review(**rules)


@pytest.mark.filterwarnings("ignore:.*may be noise")
def test_a_fitted_selector_keeps_its_covariates(review, earlier, trial):
    design = make_pipeline(ForwardE2Selector(1825), RMSTPowerPlanner(1825, 150)).fit(
        earlier.X, earlier.y
    )
    kept, again = (review(design, list(trial.X), reselect=flag) for flag in (False, True))
    assert (kept.n_total, kept.covariates, kept.reselected) == (391, tuple(THREE), False)
    fresh = ForwardE2Selector(1825).fit(trial.X[:200], trial.y[:200]).get_feature_names_out()
    assert again.covariates == tuple(fresh) != kept.covariates
    assert "reselected" in repr(again)
    assert "reselected" not in repr(kept)
    assert design[-1].sample_size() == 387  # the design itself is untouched
    unfitted = make_pipeline(ForwardE2Selector(1825), RMSTPowerPlanner(1825, 150))
    assert review(unfitted, list(trial.X)).reselected


def test_a_search_with_a_nested_selector(review, earlier, trial):
    columns = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["differ", "extent"]),
        (ForwardE2Selector(1825, n_features_to_select=1), ["age", "nodes"]),
    )
    search = GridSearchCV(make_pipeline(columns, RMSTPowerPlanner(1825, 150)), {}, cv=2)
    result = review(search.fit(earlier.X, earlier.y), list(trial.X))
    assert (result.n_total, result.reselected) == (391, False)


def test_other_covariates_than_the_designs_warn(review, earlier):
    planner = RMSTPowerPlanner(1825, 150).fit(earlier.X[THREE], earlier.y)
    with pytest.warns(ChangedCovariatesWarning):
        review(planner, ["age", "nodes"])


def test_designs_from_curves_and_shapes_are_reviewed_as_pooled(review):
    control, treated = PiecewiseExponential(3.6e-4), PiecewiseExponential(2.3e-4)
    design = RMSTPowerPlanner(1825).fit_curves(control, treated, variance_reduction=0.5)
    assert review(design).n_total == review(RMSTPowerPlanner(1825, design.effect_)).n_total
    assert review(RMSTPowerPlanner(1825, 150, effect_shape=ProportionalHazards())).n_total == 391


def test_immature_data_are_projected_to_the_final_analysis():
    projected, as_complete = designs.immature_reviews(300).mean(axis=0)
    assert projected == pytest.approx(527, rel=0.03)
    assert as_complete == pytest.approx(687, rel=0.03)


def test_the_follow_up_needed():
    X, y = random_trial(300, 1)
    result = blinded_review(RMSTPowerPlanner(3, 0.25, censoring=FULL), X, y, n_planned=400, step=50)
    then = RMSTPowerPlanner(3, 0.25, censoring=FollowUp(2, result.follow_up_needed)).fit(X, y)
    assert then.predict_power(result.n_total) == pytest.approx(0.8)
    capped = blinded_review(
        RMSTPowerPlanner(3, 0.25, censoring=FULL), X, y, n_planned=300, n_max=300
    )
    assert capped.follow_up_needed is None
    assert "no follow-up is long enough" in repr(capped)


def test_an_assumed_tail():
    # Everyone is followed to 2. With no later censoring either, σ̃²/4 is the variance of
    # min(T, 3) when those alive at 2 go on at hazard 1/2, and e₂ comes from its covariance.
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    time = rng.exponential(2 * np.exp(x))
    seen, alive = np.minimum(time, 2), time > 2
    y, tail = make_outcome(seen, ~alive), PiecewiseExponential([9, 0.5], [1])
    more, more2 = (
        integrate.quad(lambda t, k=k: k * t ** (k - 1) * np.exp(-t / 2), 0, 1)[0] for k in (1, 2)
    )
    expected = seen + alive * more
    variance = expected.var() + alive.mean() * (more2 - more**2)

    planner = RMSTPowerPlanner(3, 0.25, censoring=FULL)
    result = blinded_review(planner, x[:, None], y, n_planned=400, tail=tail)
    assert result.sigma2 == pytest.approx(4 * variance)
    assert result.e2 == pytest.approx(plain.e2(expected - expected.mean(), x[:, None]))
    assert result.tail_share == pytest.approx(1 - seen.var() / variance)
    assert f"{result.tail_share:.1%} of the variance rests on it" in repr(result)

    with pytest.raises(NotEstimableError, match=r"Nobody has reached.*ends at 2\.0.*tail="):
        blinded_review(planner, None, y, n_planned=400)
    with pytest.raises(ValueError, match="tail needs censoring="):
        blinded_review(RMSTPowerPlanner(3, 0.25), None, y, n_planned=400, tail=tail)
    assert "not used" in repr(
        blinded_review(planner.set_params(tau=2), None, y, n_planned=400, tail=tail)
    )


def test_a_lone_last_event_does_not_pass_for_mature_data():
    _, y = random_trial(200, 1)
    time, event = np.minimum(y["time"], 2), y["event"] & (y["time"] <= 2)
    lone = np.arange(200) == np.argmax(time)
    ends_at_zero = make_outcome(time + 0.01 * lone, event | lone)
    planner, tail = RMSTPowerPlanner(3, 0.25, censoring=FULL), PiecewiseExponential(0.3)
    with pytest.raises(NotEstimableError, match="Nobody has reached tau=3"):
        blinded_review(planner, None, ends_at_zero, n_planned=400)
    both = (ends_at_zero, make_outcome(time, event))
    with_it, without = (blinded_review(planner, None, y, n_planned=400, tail=tail) for y in both)
    assert (with_it.sigma2, with_it.tail_share) == (without.sigma2, without.tail_share)

    with pytest.warns(FewAtRiskWarning, match=r"falls from 0\.\d\d to 0 at time 2\.01"):
        RMSTPowerPlanner(3, 0.25).fit(None, ends_at_zero)
    nobody_is_left = make_outcome(time, np.ones(200))
    assert blinded_review(planner, None, nobody_is_left, n_planned=400).sigma2 == pytest.approx(
        4 * time.var()
    )


def test_the_arm_changes_nothing_in_design_or_review(trial):
    def numbers(y):
        design = make_pipeline(ForwardE2Selector(1825, cv=3), RMSTPowerPlanner(1825, 150)).fit(
            trial.X, y
        )
        again = blinded_review(design, trial.X, y, n_planned=400, reselect=True)
        return design[0].path_.to_dict(), design[-1].e2_, design.score(trial.X, y), repr(again)

    time, event, arm = (trial.y[name] for name in ("time", "event", "arm"))
    blind = numbers(make_outcome(time, event))
    assert numbers(trial.y) == blind
    assert numbers(make_outcome(time, event, np.random.default_rng(0).permutation(arm))) == blind
    assert (
        numbers(pd.DataFrame({"time": time, "event": event, "arm": None}, trial.X.index)) == blind
    )
