import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from rmst_aug import RMSTPowerPlanner
from rmst_aug._core import ranks
from rmst_aug.simulation import design_scenario
from tests.common import THREE, random_trial


def test_the_linked_list_finds_the_donors_that_the_plain_search_does():
    X, y = random_trial(400, 1, tied=True)
    searched = ranks.LatentRanks(y["time"], y["event"], X[:, 0], 3, search=True)
    walked = ranks.LatentRanks(y["time"], y["event"], X[:, 0], 3)
    assert_allclose(np.sort(walked._donors), np.sort(searched._donors))
    assert_allclose(walked._top, searched._top)


def test_equal_scores_still_give_uniform_ranks():
    y, rng = np.sort(random_trial(400, 1)[1], order="time"), np.random.default_rng(0)
    drawn = ranks.LatentRanks(y["time"], y["event"], np.zeros(400), 3).draw(
        np.arange(40_000) % 400, rng
    )
    assert stats.kstest(drawn, "uniform").pvalue > 0.001


def test_rounding_errors_in_tied_scores_do_not_change_the_donors():
    (X, y), rng = random_trial(400, 1), np.random.default_rng(0)
    score = np.round(X[:, 0] * 3) / 10
    exact, noisy = (
        ranks.LatentRanks(y["time"], y["event"], score + noise * rng.normal(size=400), 3)
        for noise in (0, 1e-15)
    )
    assert_allclose(noisy._donors, exact._donors)


def test_a_designs_trials_do_not_depend_on_how_numpy_orders_ties(earlier, monkeypatch):
    planner = RMSTPowerPlanner(1825, 150).fit(earlier.X[THREE], earlier.y)
    _, here = design_scenario(planner).sample(20_000, random_state=0)
    # Another processor's partition is as valid as this one, which takes the last of equals first.
    monkeypatch.setattr(np, "argpartition", lambda a, kth: np.lexsort((-np.arange(a.size), a)))
    _, elsewhere = design_scenario(planner).sample(20_000, random_state=0)
    assert here.tolist() == elsewhere.tolist()
