"""Looks whose data lag behind the cut-off, or have changed since an earlier look."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, cut_at, make_outcome
from rmst_aug._sklearn.results import result_of
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.exceptions import OffPlanWarning
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from rmst_aug.simulation._analysis import BatchAnalysis
from rmst_aug.simulation._batch import Generated, TrialBatch
from tests import plain
from tests.benchmarks.incomplete import Lag, decisions
from tests.common import ignore_advice

pytestmark = ignore_advice  # each test reads the warnings from the result
TAU, N, DATES, HAZARD = 12, 800, [18, 24, 36], np.log(2) / 12


def design_for(**test):
    test = {"alternative": "greater", "alpha": 0.025} | test
    planner = RMSTPowerPlanner(TAU, 0.8, censoring=FollowUp(24, 12), **test)
    design = SequentialPlanner(planner, cutoffs=DATES, spending_times=[0.6, 0.85, 1])
    return design.fit_curves(PiecewiseExponential(HAZARD))


DESIGN = design_for()


class Trial:
    def __init__(self, lag, seed=0, ratio=1.0, dropout=0.0):
        rng, shape = np.random.default_rng(seed), (1, N)
        arm, entry = rng.integers(2, size=shape), np.sort(rng.uniform(0, 24, shape))
        time = rng.exponential(1 / HAZARD / ratio**arm)
        batch = TrialBatch(time, time > 0, arm, Generated(shape), entry=entry - entry.min())
        hazard = np.broadcast_to(dropout, 2)[arm] + 1e-12
        self.batch = batch.censored(rng.exponential(1 / hazard)).at_date(np.array([36]))
        self.entry, self.seen_on = self.batch.entry[0], lag.on(self.batch, rng)

    def data(self, date, complete=False):
        seen = (self.batch.at_date if complete else self.seen_on)(np.array([date]))
        return seen.trial(0, np.sum(self.entry <= date))[1]

    def look(self, date, previous=None, complete=False, design=DESIGN, **options):
        y = self.data(date, complete)
        dated = {"entry": self.entry[: len(y)], "cutoff": date, "previous": previous}
        return interim_analysis(design, AugmentedRMST(TAU), None, y, n_planned=N, **dated | options)


def influences(y):
    """Each subject's influence on the difference, its estimate and the events, from plain loops."""
    psi, rmst = np.zeros(N), []
    for arm, sign in ((0, 1), (1, -1)):
        rows = np.flatnonzero(y["arm"] == arm)
        sample = plain.Sample(y["time"][rows], y["event"][rows], TAU)
        psi[rows] = sign * sample.residuals() / len(rows)
        rmst.append(sample.area())
    return psi, rmst[1] - rmst[0], np.sum(y["event"] & (y["time"] <= TAU))


def boundary(correlation, earlier, spend):
    """The b at which P(below the earlier boundaries, and above b now) is ``spend``, by SciPy."""
    signs = np.append(np.ones(len(earlier)), -1)
    law = stats.multivariate_normal(cov=correlation * np.outer(signs, signs), seed=0)
    law.abseps = law.releps = 1e-7
    return optimize.brentq(lambda b: law.cdf([*earlier, -b]) - spend, 1, 5, xtol=1e-5)


@pytest.mark.parametrize("lag", [Lag(), Lag(6), Lag(0, 2), Lag(3, 1, 0.15)])
def test_the_correlation_and_the_boundary_allow_for_what_has_changed(lag):
    trial = Trial(lag, ratio=1.3)  # so that it does not cross at the first look
    first = trial.look(18)
    last = trial.look(36, first, complete=True, final=True)
    (seen, then, events_seen), (cut_back, now, events), (final, _, _) = map(
        influences, (trial.data(18), trial.data(18, True), trial.data(36, True))
    )
    errors, counts = np.linalg.norm([seen, cut_back], axis=1), np.array([events_seen, events])
    agreement = min(
        errors.min() / errors.max(),
        np.sqrt(counts.min() / counts.max()),
        1 - (then / errors[0] - now / errors[1]) ** 2 / 2,
    )
    assert (agreement < 0.99) == (lag != Lag())
    link = agreement * cut_back @ final / errors[1] / np.linalg.norm(final)
    assert last.correlation.loc[1, 2] == pytest.approx(link)
    spend, matrix = 0.025 - first.history["alpha_spent"][0], np.array([[1, link], [link, 1]])
    assert last.efficacy_z == pytest.approx(boundary(matrix, [first.efficacy_z], spend), abs=1e-3)
    below = stats.multivariate_normal(cov=matrix).cdf([first.efficacy_z, last.z])
    assert last.p_value == pytest.approx(1 - below, abs=1e-4)
    assert f"in today's data | {events} |" in last.report()


@pytest.mark.parametrize("seed", range(3))
def test_the_benchmark_takes_its_looks_as_interim_analysis_does(seed):
    trial, result = Trial(Lag(3, 2, 0.1), seed), None
    for number, date in enumerate(DATES, start=1):
        result = trial.look(date, result and result.record("continue"), number == 3, look=number)
    facts = {"duration": np.array([36]), "n_planned": np.array([N])}
    schedule = LookSchedule.of(result_of(DESIGN), N)
    analyst = BatchAnalysis(AugmentedRMST(TAU, alternative="greater", alpha=0.025))
    looks = [(18, 0), (24, 1)]
    _, bounds = decisions(schedule, analyst, looks, trial.batch, facts, trial.seen_on, False)
    assert_allclose(bounds.efficacy[0], result.history["efficacy_z"], atol=1e-6)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_the_appendix_is_enough_to_compute_the_boundary_again(alternative):
    sides = 1 if alternative == "greater" else 2
    trial, design = Trial(Lag(3, 2)), design_for(alternative=alternative, alpha=0.025 * sides)
    result = trial.look(24, trial.look(18, design=design).record("continue"), design=design)
    appendix = result.report().partition("#### Appendix")[2]
    rows = [
        list(map(float, row.split("|"))) for row in re.findall(r"Look \d \|([-\d .|]+)\|", appendix)
    ]
    (_, spent_first, first, _), (_, spent, printed, _), *correlation = rows
    law = stats.multivariate_normal(cov=correlation)
    lowest = -first if sides == 2 else -np.inf

    def excess(b):
        return law.cdf([first, np.inf], lower_limit=[lowest, b]) - (spent - spent_first) / sides

    assert optimize.brentq(excess, 1, 5) == pytest.approx(printed, abs=1e-3)
    assert printed == pytest.approx(result.efficacy_z, abs=1e-6)


@pytest.mark.parametrize("factor", [0.4, 2.0])
def test_another_endpoint_brings_a_warning_with_both_counts(factor):
    trial = Trial(Lag())
    first, y = trial.look(18).record("continue"), trial.data(36, complete=True)
    other = make_outcome(np.where(y["event"], y["time"] * factor, y["time"]), y["event"], y["arm"])
    _, other, entry = cut_at(None, other, entry=trial.entry, cutoff=24, return_entry=True)
    then = cut_at(None, other, entry=entry, cutoff=18)[1]
    count = np.sum(then["event"] & (then["time"] <= TAU))
    dated = {"entry": entry, "cutoff": 24, "previous": first}
    result = interim_analysis(DESIGN, AugmentedRMST(TAU), None, other, n_planned=N, **dated)
    expected = f"recorded {first.history['events'][0]} events by tau, but today's data have {count}"
    assert any(expected in text and "another endpoint" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("lag", "dropout", "warns"),
    [(Lag((3, 1)), 0.0, True), (Lag(3), 0.01, False), (Lag(), (0.03, 0.003), False)],
)
def test_unequal_visits_warn_and_neither_equal_visits_nor_dropouts_do(lag, dropout, warns):
    results = [Trial(lag, seed, dropout=dropout).look(18) for seed in range(8)]
    # At a crossing, unequal dropout warns too, because it cannot be told from a partial lag.
    results = [result for result in results if warns or result.decision == "continue"]
    assert len(results) >= 6
    assert all(("more current in one arm" in " ".join(r.warnings)) == warns for r in results)


def test_the_table_has_each_arms_median_lag():
    trial = Trial(Lag((3, 1)))
    y = trial.data(18)
    lag, censored = 18 - trial.entry[: len(y)] - y["time"], ~y["event"] & (y["time"] < TAU)
    medians = [np.median(lag[censored & (y["arm"] == arm)]) for arm in (0, 1)]
    assert f"dropouts: median | {medians[0]:.2f} | {medians[1]:.3f} |" in trial.look(18).report()


@pytest.mark.parametrize(("lag", "warns"), [(Lag(3), True), (Lag(0, 3), True), (Lag(), False)])
def test_at_a_margin_even_an_equal_lag_warns(lag, warns):
    result = Trial(lag, dropout=0.02).look(24, design=design_for(margin=0.5))
    assert ("non-inferiority margin" in " ".join(result.warnings)) == warns


@pytest.mark.parametrize(("lag", "warns"), [(Lag(0, (2, 4)), True), (Lag(), False)])
def test_a_crossing_with_late_reports_must_be_confirmed(lag, warns):
    result = Trial(lag, ratio=0.4).look(24, look=2)
    assert result.decision == "efficacy"
    assert ("reported late" in " ".join(result.warnings)) == warns


@pytest.mark.parametrize(("lag", "ratio"), [(Lag(0, (0, 40)), 1.5), (Lag(), 0.5)])
def test_the_overrun_says_whether_the_stopping_look_still_crosses(lag, ratio):
    trial = Trial(lag, ratio=ratio)
    overrun = trial.look(20, trial.look(18), complete=True, final=True)
    psi, difference, _ = influences(trial.data(18, complete=True))
    verdict = "still cross" if ratio < 1 else "**no longer cross**"
    assert f"{verdict} its boundary (z = {difference / np.linalg.norm(psi):.3f}" in overrun.report()


def look_with_stale_records(fractions, ratio=1.0, design=DESIGN):
    """In each arm, that fraction of the survivors were last seen up to 12 months ago."""
    trial, rng = Trial(Lag(), ratio=ratio), np.random.default_rng(1)
    y = trial.data(18)
    is_stale = ~y["event"] & (rng.random(len(y)) < np.array(fractions)[y["arm"]])
    time = y["time"] - is_stale * rng.uniform(0, np.minimum(y["time"], 12))
    y, dated = (
        make_outcome(time, y["event"], y["arm"]),
        {"entry": trial.entry[: len(y)], "cutoff": 18},
    )
    return interim_analysis(design, AugmentedRMST(TAU), None, y, n_planned=N, **dated)


def test_a_lag_in_under_half_of_the_subjects_warns_although_the_medians_are_zero():
    one_arm = look_with_stale_records((0.4, 0))
    assert "more current in one arm" in " ".join(one_arm.warnings)
    assert "Recent entrants: median | 0.00 | 0.00 |" in one_arm.report()
    at_margin = look_with_stale_records((0.4, 0.4), design=design_for(margin=0.3))
    assert "even a lag that is equal" in " ".join(at_margin.warnings)
    assert not look_with_stale_records((0.4, 0.4)).warnings
    crossing = look_with_stale_records((0.15, 0), ratio=0.4)
    assert crossing.decision == "efficacy" and "more current" in " ".join(crossing.warnings)


def test_conditional_power_after_a_crossing_says_that_it_needs_the_committees_action():
    crossing = Trial(Lag(), ratio=0.4).look(18)
    with pytest.warns(OffPlanWarning, match="no action is recorded"):
        assert crossing.conditional_power_at(-3) == 1
    assert crossing.record("continue").conditional_power_at(-3) < 1


def test_a_p_value_that_disagrees_with_the_boundary_is_explained_wherever_it_is_shown():
    trial = Trial(Lag(3, 1, 0.15), ratio=1.3)  # a harmful treatment does not stop for efficacy
    history = trial.look(24, trial.look(18).history).history
    complete = trial.data(36, complete=True)

    def final_look(factor):
        """Shorten the control arm's times by this factor, which moves z smoothly."""
        time = complete["time"] * np.where(complete["arm"] == 0, factor, 1)
        y = make_outcome(time, complete["event"], complete["arm"])
        dated = {"entry": trial.entry, "cutoff": 36, "previous": history}
        return interim_analysis(DESIGN, AugmentedRMST(TAU), None, y, n_planned=N, **dated)

    def distance_to_boundary(factor):
        look = final_look(factor)
        return look.z - look.efficacy_z

    at_boundary = optimize.brentq(distance_to_boundary, 0.5, 1, xtol=1e-7)
    looks = [final_look(at_boundary + step) for step in (-1e-5, 1e-5)]
    disagree = [(look.p_value < 0.025) != (look.decision == "efficacy") for look in looks]
    assert sorted(disagree) == [False, True]
    for look, disagrees in zip(looks, disagree, strict=True):
        for text in (str(look), look.report()):
            assert ("disagree narrowly" in " ".join(text.split())) == disagrees
