"""Plans from reference data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

from rmst_aug import RMSTPowerPlanner, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.exceptions import EstimabilityWarning, NotEstimableError, SmallSampleWarning
from rmst_aug.simulation import paper_scenario
from tests import plain
from tests.common import KAPPA, THREE, ignore_advice, monte_carlo, random_trial

VARIANCE = 1397965.8 - 1165104.9 / 4  # on the colon data, with three covariates


@pytest.fixture
def fit(earlier):
    return lambda *a, **k: RMSTPowerPlanner(1825, *a, **k).fit(earlier.X[THREE], earlier.y)


@ignore_advice
@pytest.mark.parametrize("variance", KAPPA)
def test_everything_matches_the_plain_version(variance):
    (X, y), (new_X, new_y) = random_trial(80, 3, tied=True), random_trial(30, 3, 1, tied=True)
    slow = plain.Sample(y["time"], y["event"], 3, KAPPA[variance])
    m = slow.residuals()
    sigma2, e2 = np.mean(m**2) / 0.21, plain.e2(m, X, 0.7)
    planner = RMSTPowerPlanner(3, 0.3, treated_fraction=0.7, variance=variance).fit(X, y)
    assert_allclose([planner.rmst_, planner.sigma2_, planner.e2_], [slow.area(), sigma2, e2])
    n = np.array([200, 500])
    expected = [plain.power(0.3, sigma2, n), plain.power(0.3, sigma2 - 0.21 * e2, n)]
    assert_allclose(planner.power_table(n).T, expected)

    line, new_m = LinearRegression().fit(X, -m), slow.residuals(new_y["time"], new_y["event"])
    assert planner.variance_reduction_ == pytest.approx(line.score(X, -m))
    assert_allclose(planner.predict(new_X), slow.area() + line.predict(new_X))
    removed = 1 - np.sum((new_m + line.predict(new_X)) ** 2) / np.sum(new_m**2)
    assert planner.score(new_X, new_y) == pytest.approx(removed)

    planner.set_params(small_sample=True, treated_fraction=0.5).fit(X, y)
    corrected = plain.power(0.3, (sigma2 - 0.21 * e2) * 0.21 / 0.25 * 80 / 76, n - 5)
    assert_allclose(planner.predict_power(n), corrected)

    planner.set_params(
        small_sample=False, treated_fraction=0.7, censoring=stats.expon(scale=9)
    ).fit(X, y)
    terms = [
        slow.area(t) ** 2
        * slow.hazard(t)
        * (1 - slow.hazard(t)) ** (1 - 2 * KAPPA[variance])
        / (slow.survival(t - 0.01) * np.exp(-t / 9))
        for t in slow.steps
    ]
    assert_allclose([planner.sigma2_, planner.e2_], [sum(terms) / 0.21, e2])


@pytest.mark.parametrize(
    ("effect", "alternative", "margin", "distance"),
    [
        (150, "greater", 0, 150),
        (-150, "less", 0, 150),
        (0, "greater", 100, 100),
        (20, "less", 100, 80),
    ],
)
def test_one_sided(fit, effect, alternative, margin, distance):
    planner = fit(effect, alternative=alternative, margin=margin, alpha=0.025, target_power=0.9)
    n = VARIANCE * ((stats.norm.ppf(0.975) + stats.norm.ppf(0.9)) / distance) ** 2
    assert planner.sample_size() == np.ceil(n)
    assert planner.predict_power(n) == pytest.approx(0.9)
    assert planner.detectable_effect(n) == pytest.approx(effect, abs=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"small_sample": True}, {"effect_shape": ProportionalHazards(200)}]
)
def test_size_and_detectable_effect_invert_power(fit, options):
    planner = fit(150, **options)
    for step in (1, 7):
        n = planner.sample_size(step)
        assert n % step == 0
        assert planner.predict_power(n - step) < 0.8 <= planner.predict_power(n)
    for n, effect in zip([300, 600], planner.detectable_effect([300, 600]), strict=True):
        assert fit(effect, **options).predict_power(n) == pytest.approx(0.8)


def test_a_shaped_effect_on_data(fit, earlier):
    planner = fit(150, effect_shape=ProportionalHazards(delay=365))
    slow = plain.Sample(earlier.y["time"], earlier.y["event"], 1825)
    control = np.array([slow.survival(day) for day in range(1825)])
    treated = control.copy()
    treated[365:] = control[365] * (control[365:] / control[365]) ** planner.hazard_ratio_
    assert treated.sum() - control.sum() == pytest.approx(150)
    assert planner.variance_reduction_ == pytest.approx(1165104.9 / 4 / 1397965.8)
    assert fit(1e-3, effect_shape=ProportionalHazards()).sigma2_ == pytest.approx(
        1397965.8, rel=1e-5
    )


def test_protocol_facts(fit):
    planner = fit(150, treated_fraction=2 / 3)
    assert [planner.arm_sizes(n) for n in (300, 301, 302)] == [(100, 200), (100, 201), (101, 201)]
    assert planner.expected_events(305) == pytest.approx(146)  # the reference data's own count
    assert planner.summary(step=3)["n_total"] == 3 * np.ceil(386.03 * 9 / 8 / 3)


@ignore_advice
def test_table_over_horizons_and_effects(earlier, fit):
    shape = {"effect_shape": ProportionalHazards()}
    table = fit(150, **shape).sample_size_table(tau=[1400, 1825], effect=[100, 150], step=2)
    for (tau, effect), n in table.stack().items():
        planner = RMSTPowerPlanner(tau, effect, **shape).fit(earlier.X[THREE], earlier.y)
        assert n == planner.sample_size(2)
    assert fit(150).sample_size_table().to_numpy().tolist() == [[387]]


@ignore_advice
def test_the_bootstrap_interval_covers_the_true_size():
    control, censoring = PiecewiseExponential(np.log(5) / 5), stats.uniform(0, 8)
    truth = RMSTPowerPlanner(4, 0.4, censoring=censoring).fit_curves(control).sample_size()
    covered = []
    for seed in range(60):  # the covariates of scenario 1b are useless, so they change no truth
        planner = RMSTPowerPlanner(4, 0.4).fit(*paper_scenario("1b").reference(random_state=seed))
        low, high = planner.sample_size_interval(confidence=0.7, n_resamples=60, random_state=seed)
        covered.append(low <= truth <= high)
    assert np.mean(covered) == monte_carlo(0.7, 60)


def test_the_bootstrap_is_seeded_and_counts_its_failures(fit, earlier):
    first, again = (fit(150).sample_size_interval(n_resamples=50, random_state=1) for _ in range(2))
    assert first == again
    with pytest.warns(UserWarning, match="Only 1 at risk"):
        thin = RMSTPowerPlanner(earlier.y["time"].max(), 300).fit(None, earlier.y)
    with pytest.warns(EstimabilityWarning, match=r"\d+ of 200 resamples gave no plan"):
        thin.sample_size_interval(n_resamples=200, random_state=0)


def test_many_covariates_warn():
    with pytest.warns(SmallSampleWarning, match="100 subjects and 20 covariate columns"):
        RMSTPowerPlanner(3, 0.3).fit(*random_trial(100, 20))


@ignore_advice
def test_e2_past_the_variance_is_refused():
    _, y = random_trial(100, 1)
    m = plain.Sample(y["time"], y["event"], 3).residuals()
    with pytest.raises(NotEstimableError, match=r"appear to remove 1\d\d%"):
        RMSTPowerPlanner(3, 0.3, censoring=FollowUp(1, 3)).fit(m[:, None], y)


@pytest.mark.parametrize("sizes", [400, [300, 400], np.array([300, 400]), [[300], [400]]])
def test_sizes_given_to_predict_point_to_predict_power(fit, sizes):
    with pytest.raises(ValueError, match="predict_power"):
        fit(150).predict(sizes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "has no effect"),
        ({"effect": 0}, "zero effect with no margin"),
        ({"effect": -50, "alternative": "greater"}, "lies in the null hypothesis"),
        ({"effect": 60, "alternative": "less", "margin": 50}, "lies in the null hypothesis"),
        ({"effect": 500}, r"effect=500 is impossible.*between -1337 and 488"),
        ({"effect": -1400}, "impossible"),
    ],
)
def test_an_effect_that_cannot_be_planned_for(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options).sample_size()


def test_no_effect_is_detectable_with_a_handful(fit):
    with pytest.raises(ValueError, match="no effect that tau=1825 allows"):
        fit().detectable_effect(10)


def test_the_plan_does_not_follow_later_changes_to_the_data():
    X, y = random_trial(300, 2)
    frame = make_outcome(y["time"], y["event"])
    planner = RMSTPowerPlanner(3, 0.3).fit(X, frame)
    n = planner.sample_size()
    X[:], frame["time"][:] = 0, 1
    assert planner.sample_size_table().iloc[0, 0] == n
