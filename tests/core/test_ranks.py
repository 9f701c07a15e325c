import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from rmst_aug.core import ranks
from tests.common import random_trial


def test_the_linked_list_finds_the_donors_that_the_plain_search_does(monkeypatch):
    X, y = random_trial(400, 1, tied=True)
    searched = ranks.LatentRanks(y["time"], y["event"], X[:, 0], 3)
    monkeypatch.setattr(ranks, "_SEARCHED", 0)
    walked = ranks.LatentRanks(y["time"], y["event"], X[:, 0], 3)
    assert_allclose(np.sort(walked._donors), np.sort(searched._donors))
    assert_allclose(walked._top, searched._top)


def test_equal_scores_still_give_uniform_ranks(monkeypatch):
    monkeypatch.setattr(ranks, "_SEARCHED", 0)
    y, rng = np.sort(random_trial(400, 1)[1], order="time"), np.random.default_rng(0)
    drawn = ranks.LatentRanks(y["time"], y["event"], np.zeros(400), 3).draw(
        np.arange(40_000) % 400, rng
    )
    assert stats.kstest(drawn, "uniform").pvalue > 0.001
