"""Interim analyses, of one trial and of a batch."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.pipeline import make_pipeline

from rmst_aug import AugmentedRMST, cut_at, make_outcome
from rmst_aug._sklearn.results import result_of
from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import FewAtRiskWarning, OptimisticPlanWarning
from rmst_aug.sequential import interim_analysis
from rmst_aug.simulation import ReviewPlan, design_scenario
from tests import designs, plain
from tests.common import ignore_advice, monte_carlo
from tests.designs import GROWING, ONE_SIDED, design_a, simulate

pytestmark = ignore_advice
DESIGN, TEST = design_a(0.4), AugmentedRMST(18)


def whole_trials(design, n, effect=None, count=1):
    """(X, y, entry) of the first trials that simulate_trials draws with random_state=0."""
    rng = np.random.default_rng([0, 0])
    rng.integers(2**31)
    batch = result_of(design_scenario(design, effect=effect)).in_time(rng, (2**16 // n, n), n)
    return [(*batch.trial(k, n), batch.entry[k]) for k in range(count)]


def look(trial, cutoff, previous=None, design=DESIGN, analysis=TEST, **options):
    X, y, entry = trial
    options = {"n_planned": len(y), "entry": entry[entry <= cutoff], "cutoff": cutoff} | options
    return interim_analysis(
        design, analysis, *cut_at(X, y, entry=entry, cutoff=cutoff), previous=previous, **options
    )


(NULL,) = whole_trials(DESIGN, 300, effect=0)
with warnings.catch_warnings(action="ignore", category=FewAtRiskWarning):
    FIRST = look(NULL, 26)


def test_cutting_back():
    X, entry = pd.DataFrame({"x": range(4)}, index=list("abcd")), [0.1, 2, 3, 4]
    y = make_outcome([2.9, 5, 1, 1], [2, 2, 1, 1], list("ABAB"), competing=2)
    X_then, y_then = cut_at(X, y, entry=entry, cutoff=3)
    assert list(X_then.index) == list("abc")
    assert y_then.tolist() == [
        (False, 2.9, "A", True),
        (False, 1, "B", False),
        (False, 0, "A", False),
    ]


def test_a_second_look_by_hand():
    second, psi, slow = look(NULL, 34, FIRST.history), np.zeros((2, 300)), None
    for row, cutoff in zip(psi, (26, 34), strict=True):
        X, y = cut_at(*NULL[:2], entry=NULL[2], cutoff=cutoff)
        slow = plain.Analysis(X.to_numpy(), y, 18)
        row[: len(y)] = (slow.H - slow.W @ slow.c) / len(y)
    times = 1 / np.sum(psi**2, axis=1) / DESIGN.boundaries(300)["information"][3]
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt(times))
    law = stats.multivariate_normal(cov=np.corrcoef(np.hstack([psi, -psi])))
    first = stats.norm.isf(spent[0])
    bound = optimize.brentq(lambda b: 1 - law.cdf([first, b]) - spent[1], 1, 5)
    assert_allclose([FIRST.efficacy_z, second.efficacy_z], [first, bound], atol=1e-4)
    assert second.z == pytest.approx(slow.estimate / slow.std_error)
    assert_allclose(
        second.repeated_interval,
        slow.estimate + bound * slow.std_error * np.array([-1, 1]),
        atol=1e-4,
    )
    for result in (FIRST, second):
        assert result.decision == ("efficacy" if result.z > result.efficacy_z else "continue")
        assert (
            (result.p_value is None) == (result.conf_int is None) == (result.decision == "continue")
        )


def test_the_history_survives_a_csv_file_and_corrected_data():
    stored = pd.read_csv(io.StringIO(FIRST.history.to_csv()))
    pd.testing.assert_frame_equal(
        look(NULL, 34, stored).history, look(NULL, 34, FIRST.history).history
    )
    X, y, entry = NULL
    corrected = make_outcome(y["time"], y["event"] & (np.arange(300) > 20), y["arm"])
    history = look((X, corrected, entry), 34, stored).history
    assert history.loc[0, ["efficacy_z", "z"]].tolist() == pytest.approx(
        [FIRST.efficacy_z, FIRST.z]
    )


@pytest.mark.parametrize("options", [{}, {"small_sample": True}])
def test_one_look_is_the_analysis(options):
    design = design_a(0.4, information=[1], planner={"alternative": "two-sided", "alpha": 0.05})
    result = look(NULL, 54, design=design, analysis=AugmentedRMST(18, **options))
    test = AugmentedRMST(18, **options).fit(*NULL[:2])
    assert_allclose(
        [result.estimate, *result.conf_int, result.p_value],
        [test.estimate_, *test.conf_int_, test.p_value_],
    )
    assert result.decision == ("efficacy" if test.conf_int_[0] > 0 else "not shown")


def test_close_looks_and_fallen_information():
    close = look(NULL, 26.001, FIRST.history)
    assert FIRST.efficacy_z - 0.01 < close.efficacy_z <= 20
    X, y, entry = NULL
    noise = X.assign(prognosis=np.arange(300) % 7)
    fallen = look((noise, y, entry), 26.5, FIRST.history)
    assert fallen.history["information"].diff()[1] < 0
    assert (fallen.efficacy_z, fallen.history["alpha_spent"].diff()[1]) == (20, 0)
    last = look(NULL, 54, fallen.history)
    assert last.history["alpha_spent"][2] == 0.025
    assert last.efficacy_z == pytest.approx(
        look(NULL, 54, FIRST.history, final=True).efficacy_z, abs=1e-4
    )


def test_a_two_sided_test_stops_for_harm():
    design = design_a(planner={"alternative": "two-sided", "alpha": 0.05})
    result = look(whole_trials(design, 300, effect=-4)[0], 30, design=design)
    assert result.decision == "harm"
    assert result.p_value == pytest.approx(2 * stats.norm.cdf(result.z), rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: look(NULL, 15), "nobody can have been followed to tau=18. Look after"),
        (lambda: look(NULL, 25, FIRST.history), "out of order"),
        (lambda: look(NULL, 34, FIRST.history, design_a(spending="pocock")), "another design"),
        (lambda: look(NULL, 34, look(NULL, 26, final=True).history), "stopped at look 1"),
        (lambda: look(NULL, 34, FIRST.history[["look", "z"]]), "not the history"),
        (lambda: look(NULL, 34, FIRST.history.assign(efficacy_z="2,9")), "not numbers"),
        (lambda: look(NULL, 40, entry=NULL[2] + 9), "entry is after cutoff.*cut_at"),
        (lambda: look(NULL, 40, entry=NULL[2] + 1), "runs past cutoff.*cut_at"),
        (lambda: look(NULL, 40, entry=pd.to_datetime(NULL[2], unit="D")), "dates"),
        (
            lambda: cut_at(*NULL[:2], entry=NULL[2], cutoff=pd.Timestamp("2030-01-01")),
            "must be a number",
        ),
        (lambda: look(NULL, 26, analysis=AugmentedRMST(12)), "same tau and start as the design"),
        (lambda: look(NULL, 26, analysis=AugmentedRMST(18, alpha=0.01)), "leave alpha out"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "options",
    [
        {"variance_reduction": 0.5, "spending": "pocock", "futility": "pocock"},
        {"variance_reduction": 0.3, **GROWING},
        {"futility": "pocock", "spend_by": "follow-up", "efficacy_at": [2], "futility_at": [1]},
        {
            "ratio": 1.3,
            "planner": {"alternative": "two-sided", "alpha": 0.05, "treated_fraction": 0.6},
        },
    ],
    ids=["futility", "growing", "follow-up", "two-sided"],
)
def test_the_batch_decides_each_trial_as_interim_analysis_does(options):
    design = design_a(**{"ratio": 0.75} | options)
    analysis, rows = AugmentedRMST(design.planner.tau, small_sample=True), []
    for trial in whole_trials(design, 400, count=20):
        result = None
        for cutoff in design.boundaries(400)["cutoff"]:
            result = look(trial, cutoff, result and result.history, design, analysis)
            if result.decision != "continue":
                break
        rows.append(
            [
                result.look,
                result.decision,
                result.p_value,
                result.estimate,
                *(result.conf_int or [None] * 2),
            ]
        )
    expected = pd.DataFrame(
        rows, columns=["look", "decision", "p_value", "estimate", "lower", "upper"]
    )
    assert expected["look"].nunique() > 1 < expected["decision"].nunique()
    for model in (analysis, make_pipeline(analysis)):
        trials = simulate(design_scenario(design), model, n=400, n_trials=20, looks=design).trials
        assert (
            trials[["look", "decision"]].to_numpy().tolist()
            == expected.iloc[:, :2].to_numpy().tolist()
        )
        assert_allclose(trials[expected.columns[2:]], expected.iloc[:, 2:].astype(float), atol=3e-3)


@pytest.mark.parametrize("name", list(designs.MONITORED)[::3])
def test_simulated_power_and_coverage(name):
    result, promised = designs.monitored(name, null=False, n_trials=1000)
    assert (result.power, result.coverage) == (monte_carlo(promised, 1000), monte_carlo(0.95, 1000))


def test_the_level_without_independent_increments():
    assert designs.monitored(next(iter(designs.MONITORED)), null=True, n_trials=2000)[
        0
    ].power == monte_carlo(0.025, 2000)


def test_a_review_comes_before_the_looks():
    run = {"n": 400, "n_trials": 2, "looks": DESIGN}
    for when in ({"at_time": 30}, {"n_reviewed": 200}):
        with pytest.raises(ValueError, match="after the first look"):
            simulate(
                design_scenario(DESIGN), TEST, review=ReviewPlan(DESIGN, n_max=500, **when), **run
            )


def test_entry_at_a_rate():
    design = design_a(planner={"censoring": FollowUp.at_rate(12, 12)}, information=[0.6, 1])
    n = design.sample_size()
    fixed = design_a(planner={"censoring": FollowUp(n / 12, 12)}, information=[0.6, 1])
    assert_allclose(design.boundaries(n), fixed.boundaries(n), rtol=1e-7)
    result = simulate(
        design_scenario(design), AugmentedRMST(18, **ONE_SIDED), n=n, n_trials=800, looks=design
    )
    assert result.power == monte_carlo(0.8, 800)
    assert result.trials["n"].mean() == pytest.approx(design.summary()["expected_n"], rel=0.03)


def test_a_review_for_one_look_warns_and_one_for_the_design_keeps_its_information():
    design = design_a(spending="pocock", information=[0.6, 0.8, 1])
    run = {
        "scenario": design_scenario(design),
        "analysis": TEST,
        "n": 600,
        "n_trials": 30,
        "looks": design,
    }
    with pytest.warns(OptimisticPlanWarning, match="sizes the trial for one look"):
        one = simulate(review=ReviewPlan(design.planner_, at_time=24, n_max=900), **run).trials
    three = simulate(review=ReviewPlan(design, at_time=24, n_max=900), **run).trials
    factor = design.sample_size() / design.planner_.sample_size()
    assert_allclose(three["n_planned"] / one["n_planned"], factor, atol=0.005)
