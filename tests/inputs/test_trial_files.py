"""What files and arithmetic do to a trial's data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, make_outcome
from rmst_aug.exceptions import RepeatedSubjectsWarning
from rmst_aug.simulation import ResampledScenario, paper_scenario, simulate_trials
from tests.common import ignore_advice, random_trial
from tests.designs import simulate

X, Y = random_trial(400, 2)
TIME, EVENT, ARM = Y["time"], Y["event"], Y["arm"] * 1.0


def numbers(time, tau=3, event=EVENT, arm=ARM, X=X, **options):
    y = make_outcome(time, event, arm)
    test = AugmentedRMST(tau, **options).fit(X, y)
    planner = RMSTPowerPlanner(tau, 0.1 * tau).fit(X, y)
    review = blinded_review(planner, X, y, n_planned=400)
    return [test.estimate_, test.std_error_, test.score(X, y), planner.sigma2_, review.e2]


@ignore_advice
@pytest.mark.parametrize(
    "form", [np.asarray, pd.Series, lambda v: pd.Series(v).map("{:.7g}".format)]
)
def test_the_zero_of_a_transport_file(form):
    def as_read(values):
        return form(np.where(values == 0, 16.0**-65, values))

    time = np.append(0, TIME[1:].round(3))
    table = pd.DataFrame({"x": X[:, 0].round(3), "flag": X[:, 1] > 1, "never": 0.0}) * 1.0
    read = pd.DataFrame({name: as_read(column.to_numpy()) for name, column in table.items()})
    assert make_outcome(as_read(time), as_read(EVENT * 1.0))["time"][0] == 0
    assert_allclose(
        numbers(
            as_read(time), 3, as_read(EVENT * 1.0), as_read(ARM), read, control=0, center=False
        ),
        numbers(time, X=table, center=False),
    )


def test_a_reversed_flag_gets_advice_that_keeps_its_direction():
    flag = pd.Series(1 - EVENT, name="CNSR")
    for derived in (flag == 0, flag != 0):
        for value in (None, 0):
            with pytest.raises(ValueError, match="True could mean either") as error:
                make_outcome(TIME, derived, event_value=value)
            assert "event_value=" not in str(error.value)
    assert (make_outcome(TIME, flag == 0, event_value=True)["event"] == EVENT).all()
    with pytest.raises(ValueError, match=r"as 1 - flag does.*event_value=1\. Only if"):
        make_outcome(TIME, 1 - flag)


@pytest.mark.parametrize(
    ("labels", "proposed"), [(("LIVING", "DECEASED"), ["DECEASED"]), (("WELL", "RELAPSED"), [])]
)
def test_only_a_known_word_is_proposed_as_the_event(labels, proposed):
    with pytest.raises(ValueError, match="Say which value") as error:
        make_outcome(TIME, np.take(labels, EVENT))
    assert [v for v in labels if f"event_value={v!r}" in str(error.value)] == proposed


@pytest.mark.parametrize(("yes", "blank"), [("Y", ""), ("Y", None), (b"Y", b" "), (1, np.nan)])
def test_a_flag_that_is_blank_for_no_is_to_be_recoded(yes, blank):
    flag = pd.Series([yes if event else blank for event in EVENT])
    with pytest.raises(ValueError, match="recode the blanks") as error:
        make_outcome(TIME, flag, event_value=yes)
    advice = str(error.value).rpartition("column")[2].partition(" gives")[0]
    assert (eval(f"flag{advice}") == EVENT).all()
    with pytest.raises(ValueError, match="recode the blanks"):
        RMSTPowerPlanner(3).fit(flag.to_frame("DIABFL"), Y)


def test_repeated_subjects():
    table = pd.DataFrame({"time": TIME, "event": EVENT, "x": X[:, 0]})
    other = table.assign(time=TIME * 0.9)
    for ids in (
        pd.Index(np.arange(400), name="id"),
        [f"s{k}" for k in range(400)],
        np.arange(7, 407),
    ):
        both = pd.concat([table.set_axis(ids), other.set_axis(ids)])
        with pytest.warns(RepeatedSubjectsWarning, match="more than once"):
            make_outcome(both["time"], both["event"])
    for options in ({}, {"ignore_index": True}):
        twice = pd.concat([table, table], **options)
        with pytest.warns(RepeatedSubjectsWarning):
            make_outcome(twice["time"], twice["event"])
    both = pd.concat([table, other])
    with pytest.warns(RepeatedSubjectsWarning):  # only the covariates give it away
        RMSTPowerPlanner(3).fit(both[["x"]], make_outcome(both["time"], both["event"]))
    for cut in (200, 150):
        restarted = pd.concat([table[:cut], table[cut:].reset_index(drop=True)])
        assert RMSTPowerPlanner(3).fit(restarted[["x"]], restarted).rmst_ < 3


@pytest.mark.parametrize(("kind", "origin"), [(np.float64, 0), (np.float64, 1022), (np.float32, 0)])
def test_ties_that_arithmetic_has_split(kind, origin):
    time = np.minimum(np.ceil(TIME * 4) / 4, 3)
    event, entry = EVENT & (TIME < 3), np.random.default_rng(0).uniform(origin, origin + 5, 400)
    split = (entry.astype(kind) + time.astype(kind)) - entry.astype(kind)
    split[time == 3] = np.nextafter(kind(3), 0)
    assert np.unique(split[time < 3]).size > np.unique(time).size
    assert_allclose(numbers(split, event=event), numbers(time, event=event), rtol=2e-6)


@ignore_advice
def test_float32_times_reach_tau():
    tau = 182 / 30.4375
    time, event = np.minimum(TIME, tau), EVENT & (tau > TIME)
    single = time.astype(np.float32)
    assert float(single.max()) < tau
    assert_allclose(numbers(single, tau, event), numbers(time, tau, event), rtol=1e-5)
    y = make_outcome(single, event, ARM)
    assert (
        simulate(lambda n, rng: (None, y), AugmentedRMST(tau), n=400, n_trials=1).n_not_estimable
        == 0
    )
    assert RMSTPowerPlanner(3, 0.3).fit(None, y).sample_size_table(tau=tau).shape == (1, 1)
    assert ResampledScenario(None, y, tau=tau).true_difference(tau) == 0


def test_two_fields_with_a_numeric_event():
    def fields(**columns):
        return np.rec.fromarrays(list(columns.values()), names=list(columns))

    expected = RMSTPowerPlanner(3).fit(None, Y).sigma2_
    for y in (fields(status=EVENT * 1, days=TIME), fields(days=TIME, died=EVENT * 1.0)):
        assert RMSTPowerPlanner(3).fit(None, y).sigma2_ == expected
    for y in (fields(CNSR=1 - EVENT, AVAL=TIME), fields(arm=ARM, days=TIME), fields(a=ARM, b=ARM)):
        with pytest.raises(ValueError, match=r"make_outcome|event_value"):
            RMSTPowerPlanner(3).fit(None, y)


@pytest.mark.parametrize(
    "call",
    [
        lambda: simulate_trials(paper_scenario("1a"), AugmentedRMST(5), n=10**10, n_trials=1),
        lambda: simulate_trials(paper_scenario("1a"), AugmentedRMST(5), n=9, n_trials=10**10),
        lambda: paper_scenario("1a").sample(10**10),
        lambda: paper_scenario("1a").reference(10**10),
        lambda: paper_scenario("1a", n_noise=5000).sample(10**7),
        lambda: RMSTPowerPlanner(3, 0.3).fit(X, Y).sample_size_interval(n_resamples=10**10),
        lambda: AugmentedRMST(3).fit(np.full((400, 6000), 2.0), Y),
    ],
)
def test_limits_on_size(call):
    with pytest.raises(ValueError, match=r"limit (is|of) [\d,]+"):
        call()
