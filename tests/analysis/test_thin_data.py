"""The interaction test with small levels, and the warning about a margin with common events."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rmst_aug import AugmentedRMST, MultiArmRMST, RMSTPowerPlanner, make_outcome, subgroup_analysis
from rmst_aug._core.heterogeneity import LevelEffects, interaction_error_rate
from rmst_aug._core.null_distribution import at_margin
from rmst_aug.exceptions import SmallSampleWarning
from tests.benchmarks import interaction
from tests.benchmarks.sweep import Weibull
from tests.common import ignore_advice, monte_carlo
from tests.designs import ONE_SIDED


def subgroups(levels, **options):
    """Each level is its control's times and its treated arm's, all of them events."""
    parts = [(name, z, t) for name, arms in levels.items() for z in (0, 1) for t in arms[z]]
    data = pd.DataFrame(parts, columns=["site", "arm", "time"])
    y = make_outcome(data["time"], np.ones(len(data)), data["arm"])
    return subgroup_analysis(AugmentedRMST(1, **options), None, y, by=data[["site"]])


def large_levels(n=100):
    times = np.random.default_rng(0).exponential(size=(2, 2, n))
    return {"a": times[0], "b": times[1]}


@ignore_advice
@pytest.mark.parametrize("small_sample", [False, True])
def test_a_level_of_six_stays_out_of_the_interaction_test(small_sample):
    levels = large_levels() | {"tiny": ([0.10, 0.11, 0.12], [0.90, 0.91, 0.92])}
    with pytest.warns(SmallSampleWarning, match="test for 'site' leaves out level 'tiny'"):
        result = subgroups(levels, small_sample=small_sample)
    a, b = (np.minimum(levels[name], 1) for name in "ab")
    errors = np.r_[a.std(axis=1), b.std(axis=1)] / 10
    z = np.diff(a.mean(axis=1) - b.mean(axis=1))[0] / np.linalg.norm(errors)
    expected = 2 * stats.norm.sf(abs(z))
    assert result.interaction["site"] == pytest.approx(expected, rel=0.05 if small_sample else 1e-9)
    assert result.table.loc[("site", "tiny"), "estimate"] == pytest.approx(0.8)
    assert "site = tiny: Too few events for the interaction test" in repr(result)
    assert "leaves out level 'tiny'" in result.report()
    assert small_sample or "warnings in subgroup site = tiny." in result.warnings[-1]


@ignore_advice
def test_with_one_level_left_there_is_no_test():
    levels = {"a": large_levels()["a"], "rare": (np.r_[0.2, 0.5, 2:40], np.r_[0.7, 2.5:40])}
    with pytest.warns(SmallSampleWarning, match="is NaN, since fewer than two levels remain"):
        assert np.isnan(subgroups(levels).interaction["site"])


@ignore_advice
def test_a_level_that_few_see_the_window_of_stays_out():
    early = np.linspace(0.01, 0.4, 30)
    levels = large_levels() | {"early": (np.r_[early, 0.6], np.r_[early + 0.003, 0.9])}
    with pytest.warns(SmallSampleWarning, match="leaves out level 'early'"):
        subgroups(levels, start=0.5)


@ignore_advice
def test_a_large_effect_keeps_no_level_out():
    levels = large_levels() | {"cured": (np.linspace(0.01, 1.5, 60), np.linspace(2, 3, 60))}
    result = subgroups(levels)
    assert result.interaction["site"] < 1e-3
    assert not any("leaves out" in message for message in result.warnings)


@ignore_advice
def test_many_modest_levels_warn_and_the_advice_helps():
    levels = dict(enumerate(np.random.default_rng(0).exponential(size=(8, 2, 20))))
    with pytest.warns(SmallSampleWarning, match="test for 'site' would wrongly reject about 0.0"):
        subgroups(levels)
    assert not any("interaction" in text for text in subgroups(levels, small_sample=True).warnings)


def test_the_foreseen_error_rate_of_q_is_that_of_normal_samples():
    samples = np.random.default_rng(0).normal(size=(10_000, 5, 15))
    means, weights = samples.mean(axis=-1), stats.sem(samples, axis=-1) ** -2
    pooled = np.average(means, axis=1, weights=weights, keepdims=True)
    rejects = np.sum(weights * (means - pooled) ** 2, axis=1) > stats.chi2.isf(0.05, 4)
    ones = np.ones((5, 1, 1, 1))
    levels = LevelEffects(np.zeros((5, 1)), ones[:, 0], ones, np.full((5, 1), 14), np.zeros(5))
    foreseen = interaction_error_rate(levels, False, 0.05)
    assert rejects.mean() == monte_carlo(foreseen, 10_000)


@ignore_advice
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_interaction_test_keeps_its_level_beside_a_level_of_six():
    rows = interaction.study(interaction.DESIGNS[0], 1500, np.random.default_rng(0), [6])
    assert rows["level"].tolist() == [monte_carlo(0.05, 1500)] * 2


def test_tilting_a_risk_gives_the_binomial_skewness():
    sizes, risks = np.array([50, 100]), np.array([0.3, 0.1])
    found = at_margin((np.arange(100) < 30) * 1.0, np.array([-1.0, 1.0]), sizes, -0.2)
    variance, skewness = stats.binom.stats(sizes, risks, moments="vs")
    third = skewness * variance**1.5 / sizes**3
    expected = (third[1] - third[0]) / np.sum(variance / sizes**2) ** 1.5
    assert 6 * found.shift == pytest.approx(expected, rel=1e-3)


@ignore_advice
@pytest.mark.parametrize("kind", [AugmentedRMST, MultiArmRMST])
def test_a_wide_margin_with_common_events_warns_where_the_arms_come_out_alike(kind):
    """At this margin, a hazard ratio of 2.13, the uncorrected test rejects 4% of trials."""
    control, worse = Weibull(0.93, 1, 4), Weibull(0.93, 1, 4, 2.13)
    margin = np.mean(control.sf(np.arange(4) / 4) - worse.sf(np.arange(4) / 4))
    time = np.concatenate([control.isf((np.arange(n) + 0.5) / n) for n in (39, 77)])
    y = make_outcome(time, np.ones(116), np.repeat([0, 1], [39, 77]))
    with pytest.warns(SmallSampleWarning, match=r"wrongly reject about 0\.0(3[5-9]|4)"):
        kind(1, margin=margin, **ONE_SIDED).fit(None, y)
    planner = RMSTPowerPlanner(1, 0.0, margin=margin, treated_fraction=2 / 3, **ONE_SIDED)
    with pytest.warns(SmallSampleWarning, match=r"wrongly reject about 0\.0(3[5-9]|4)"):
        planner.fit_curves(control).predict_power(116)
