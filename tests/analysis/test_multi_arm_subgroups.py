"""Subgroups of a multi-arm trial, and each arm's counts."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rmst_aug import AugmentedRMST, MultiArmRMST, make_outcome, subgroup_analysis
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import SmallSampleWarning
from tests.benchmarks import interaction
from tests.common import THREE, ignore_advice, monte_carlo

pytestmark = ignore_advice
ARMS = ["a", "b", "c", "d"]
CONTROL = np.c_[-np.ones(3), np.eye(3)]
FAMILIES = {
    "control": ("control", CONTROL),
    "pairs": ("pairs", CONTROL),
    "one": ({"any": {"a": -1, "b": 0.5, "c": 0.5}}, np.array([[-1, 0.5, 0.5, 0]])),
    "dependent": (
        {"b": {"b": 1, "a": -1}, "c": {"c": 1, "a": -1}, "gap": {"c": 1, "b": -1}},
        CONTROL[:2],
    ),
}


@pytest.fixture(scope="module")
def data():
    """Nobody is censored, so an RMST is a mean of ``kept``."""
    rng = np.random.default_rng(0)
    arm, site = rng.choice(ARMS, 600, p=[0.4, 0.2, 0.2, 0.2]), rng.choice(3, 600)
    time = rng.exponential(1 + 0.5 * (arm == "b") * site)
    return pd.DataFrame({"arm": arm, "site": site, "time": time, "kept": np.minimum(time, 1)})


def by_site(data, **options):
    y = make_outcome(data["time"], np.ones(len(data)), data["arm"])
    return subgroup_analysis(MultiArmRMST(1, control="a", **options), None, y, by=data[["site"]])


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_interaction_is_a_test_of_the_cell_means(data, family, small_sample):
    """Wald's test and Johansen's, in the usual form for independent cells."""
    contrasts, weights = FAMILIES[family]
    cells = data.groupby(["site", "arm"])["kept"]
    n, S = cells.size().to_numpy(), np.diag(cells.var(ddof=int(small_sample)) / cells.size())
    R = np.kron(np.diff(np.eye(3), axis=0), weights)
    middle, q = R.T @ np.linalg.inv(R @ S @ R.T) @ R, len(R)
    wald = cells.mean().to_numpy() @ middle @ cells.mean().to_numpy()
    A = np.sum(np.diag(S @ middle) ** 2 / (n - 1))
    expected = stats.chi2.sf(wald, q)
    if small_sample:
        expected = stats.f.sf(wald / (q + 2 * A - 6 * A / (q + 2)), q, q * (q + 2) / (3 * A))
    found = by_site(data, contrasts=contrasts, small_sample=small_sample, multiplicity=None)
    assert found.interaction["site"] == pytest.approx(expected, rel=1e-8)


def test_the_stratified_comparisons_weight_the_levels_by_size(data):
    cells, shares = data.groupby(["site", "arm"])["kept"], data.groupby("site").size() / len(data)
    means = shares @ cells.mean().unstack()
    variances = shares**2 @ (cells.var(ddof=0) / cells.size()).unstack()
    covariance = CONTROL * variances.to_numpy() @ CONTROL.T
    errors, found = np.sqrt(np.diag(covariance)), by_site(data).stratified.loc["site"]
    np.testing.assert_allclose(found["estimate"], CONTROL @ means)
    np.testing.assert_allclose(found["std_error"], errors)
    limits = abs(found["estimate"] / errors).iloc[1] * errors
    inside = stats.multivariate_normal(cov=covariance).cdf(limits, lower_limit=-limits)
    assert found["p_adjusted"].iloc[1] == pytest.approx(1 - inside, abs=2e-3)


def test_each_level_of_a_pipeline_is_its_own_analysis():
    colon = load_colon()
    X, y = colon[THREE], make_outcome(colon["time"], colon["status"], arm=colon["rx"])
    test = MultiArmRMST(1825, control="Obs", alternative="greater", alpha=0.025, small_sample=True)
    model = make_pipeline(StandardScaler(), test)
    found = subgroup_analysis(model, X, y, by=colon[["sex"]])
    found, men = pickle.loads(pickle.dumps(found)), (colon["sex"] == 1).to_numpy()
    alone, table = model.fit(X[men], y[men])[-1].summary(), found.table.xs(("sex", 1))
    assert found.table.index.names == ["variable", "level", "arm", "versus"]
    np.testing.assert_allclose(table[alone.columns], alone, rtol=1e-6)
    np.testing.assert_allclose(found.two_sided_table["lower"], found.table["lower"])
    for arm, rows in colon[men].groupby("rx", observed=True):
        events = rows.eval("status == 1 and time <= 1825").sum()
        assert set(table[f"subjects_{arm}"]) == {len(rows)}
        assert set(table[f"events_{arm}"]) == {events}
        assert f"| {events}/{len(rows)} |" in " ".join(found.report().split())


@pytest.mark.parametrize("absent", ["a", "c"])
def test_a_level_that_lacks_an_arm_is_nan(data, absent):
    with pytest.warns(SmallSampleWarning, match="An arm has no subjects where 'site' is 2"):
        found = by_site(data[(data["site"] < 2) | (data["arm"] != absent)], contrasts="pairs")
    level = found.table.xs(("site", 2))
    assert len(level) == 6 and level[["estimate", "p_adjusted"]].isna().all(axis=None)
    assert not level[f"subjects_{absent}"].any() and level["events_b"].all()
    assert found.stratified["estimate"].isna().all()
    assert repr(found).count(f"no subjects in arm '{absent}'") == 1
    assert found.report().count("not estimable") == 6
    others = by_site(data[data["site"] < 2])
    assert found.interaction["site"] == pytest.approx(others.interaction["site"])


def test_two_arms_have_counts_after_the_released_columns(data):
    data = data[data["arm"] < "c"]
    cause = 1 + (np.arange(len(data)) % 3 == 0)
    y = make_outcome(data["time"], cause, data["arm"], competing=2)
    found = subgroup_analysis(AugmentedRMST(1, control="b"), None, y, by=data[["site"]])
    events = ((data["time"] <= 1) & (cause == 1)).groupby([data["arm"], data["site"]])
    assert found.table.columns[5:7].tolist() == ["subjects", "note"]
    assert found.table.iloc[:, 7:].to_dict("list") == {
        f"{name}_{role}": counts[arm].tolist()
        for role, arm in (("control", "b"), ("treated", "a"))
        for name, counts in (("subjects", events.size()), ("events", events.sum()))
    }
    stored = replace(found, table=found.table.iloc[:, :7])
    assert "Events/subjects" in found.report() and "Events/subjects" not in stored.report()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_interaction_test_of_three_arms_keeps_its_level():
    design = interaction.Design((200,), (1, 1, 1), 0.6, contrasts="pairs")
    rows = interaction.study(design, 1000, np.random.default_rng(0), [120])
    assert rows["level"].tolist() == [monte_carlo(0.05, 1000)] * 2


def test_many_small_levels_of_four_arms_warn_even_when_corrected():
    """Ten levels with 20 in each arm: the corrected test rejects 7% of trials."""
    rng = np.random.default_rng(0)
    columns = {"arm": np.tile(ARMS, 200), "site": np.arange(800) // 80}
    data = pd.DataFrame(columns | {"time": rng.exponential(1.1, 800)})
    with pytest.warns(SmallSampleWarning, match=r"wrongly reject about 0\.0[67]"):
        by_site(data, small_sample=True, multiplicity=None)
