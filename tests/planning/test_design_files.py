"""A design that is saved as JSON, and opened later."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter, WeibullFitter
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rmst_aug import (
    ForwardE2Selector,
    MultiArmPlanner,
    RMSTPowerPlanner,
    blinded_review,
    cut_at,
    load_design,
    make_outcome,
    save_design,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.datasets import load_colon
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.planning._files.document import checksum
from rmst_aug.sequential import HwangShihDeCani, SequentialPlanner
from rmst_aug.simulation import design_scenario
from tests.common import THREE, ignore_advice
from tests.sequential.trials import GROWING, HAZARD_18, design_18, look, planner_for, trial

COLON = load_colon().query("rx == 'Obs'")
X, Y = COLON[THREE], make_outcome(COLON["time"] / 100, COLON["status"])
CAUSES = make_outcome(Y["time"], COLON["status"] * (1 + (COLON["age"] > 72)), competing=2)
STEPS, CALENDAR = KaplanMeierFitter().fit(Y["time"], Y["event"]), FollowUp(36, 18, (0.02, 0.01))
DATA = trial(500, 36, HAZARD_18 * 0.7, 0.75)
# Written by version 0.3.0: the review of a 2:1 design with looks, on the colon trial's controls.
FORMAT_1 = Path(__file__).with_name("design_format_1.json")


def reviewed(design, cutoff=22, **options):
    known = cut_at(None, DATA[0], entry=DATA[1], cutoff=cutoff)
    return blinded_review(design, *known, n_planned=500, **options).planner


DESIGNS = {
    "two curves": lambda: RMSTPowerPlanner(
        18, censoring=FollowUp.at_rate([9, 20], 12, breaks=[6])
    ).fit_curves(
        PiecewiseExponential([0.05, 0.03], [4]),
        stats.weibull_min(1.1, scale=40),
        variance_reduction=0.1,
    ),
    "steps": lambda: RMSTPowerPlanner(18, 1.5, censoring=STEPS).fit_curves(STEPS),
    "discrete": lambda: RMSTPowerPlanner(18, 1.5, censoring=stats.expon(scale=90)).fit_curves(
        stats.geom(0.05)
    ),
    "data": lambda: RMSTPowerPlanner(18, 1.5, small_sample=True, treated_fraction=2 / 3).fit(X, Y),
    "an array": lambda: RMSTPowerPlanner(np.float64(18), 1.5, start=3).fit(X.to_numpy(float), Y),
    "competing": lambda: planner_for(18, CALENDAR).fit(None, CAUSES),
    "arms": lambda: MultiArmPlanner(
        RMSTPowerPlanner(18, censoring=FollowUp(36, 18, (0.02, 0, 0.01))),
        hazard_ratios=(0.7, 0.6),
        allocation=pd.Series({1: 1, 0: 2, 2: 1}),
    ).fit(X, Y),
    "looks": lambda: design_18(0.2, information=np.array([0.7, 1]), futility=HwangShihDeCani(-2)),
    "growing": lambda: SequentialPlanner(planner_for(18, CALENDAR), **GROWING).fit(X, Y),
    "review": lambda: reviewed(design_18(**GROWING), lost=np.zeros(305, bool)),
    "review, tail": lambda: reviewed(design_18(cutoffs=[30, 54]), 15, tail=STEPS),
    "review, competing": lambda: (
        blinded_review(
            planner_for(18, CALENDAR, hold="ratio").fit(X, CAUSES), X, CAUSES, n_planned=900
        ).planner
    ),
}


@pytest.fixture
def again(tmp_path):
    def saved_and_loaded(design):
        save_design(design, tmp_path / "design.json")
        return load_design(tmp_path / "design.json")

    return saved_and_loaded


@ignore_advice
@pytest.mark.parametrize("name", DESIGNS)
def test_a_loaded_design_gives_the_same_table_and_report(name, again):
    design = DESIGNS[name]()
    loaded = pickle.loads(pickle.dumps(again(again(design))))
    assert loaded.report() == design.report()
    for table in (lambda d: d.power_table([500, 900]), lambda d: d.sample_size_table(effect=None)):
        pd.testing.assert_frame_equal(table(loaded), table(design), rtol=1e-9)


@ignore_advice
def test_it_serves_a_review_and_the_looks(again):
    design = design_18(cutoffs=[28, 40, 54], futility="obrien-fleming")
    kept, loaded = reviewed(design), again(reviewed(again(design)))
    first = look(kept, DATA, 28)
    assert look(loaded, DATA, 40, first).report() == look(kept, DATA, 40, first).report()


def test_what_needs_the_subjects_says_that_they_were_not_saved(again):
    design = RMSTPowerPlanner(18, 1.5).fit(X, Y)
    loaded = again(design)
    assert loaded.score(X, Y) == pytest.approx(design.score(X, Y))
    for call in (
        loaded.sample_size_interval,
        lambda: loaded.sample_size_table(tau=15),
        lambda: design_scenario(loaded),
    ):
        with pytest.raises(ValueError, match="not saved"):
            call()


def test_of_a_pipeline_it_keeps_the_planner_and_its_columns(again):
    design = make_pipeline(ForwardE2Selector(18), RMSTPowerPlanner(18, 1.5)).fit(
        COLON[["sex", *THREE]], Y
    )
    with pytest.warns(RMSTWarning, match="not saved.*ForwardE2Selector.*nodes"):
        loaded = again(design)
    assert list(loaded.feature_names_in_) == list(design[0].get_feature_names_out())
    assert loaded.sample_size() == design[-1].sample_size()
    assert "were not saved" in loaded.report()


def test_whoever_loads_a_pipelines_design_is_told_of_its_steps(tmp_path):
    design = make_pipeline(StandardScaler(), RMSTPowerPlanner(18, 1.5)).fit(COLON[THREE], Y)
    for call, arguments in ((save_design, [design]), (load_design, [])):
        with pytest.warns(RMSTWarning, match="not saved.*StandardScaler"):
            call(*arguments, tmp_path / "design.json")


def test_a_saved_review_keeps_the_size_that_it_settled_on(again):
    known = cut_at(None, DATA[0], entry=DATA[1], cutoff=22)
    planner = RMSTPowerPlanner(18, 2.5, censoring=FollowUp(36, 18))
    review = blinded_review(planner, *known, n_planned=900, allow_decrease=False)
    with pytest.warns(RMSTWarning, match="settled on 900"):
        loaded = again(review)
    assert loaded.n_total_ == 900 > loaded.sample_size()
    assert "settled on 900" in loaded.report()
    assert not hasattr(loaded.fit(None, Y), "n_total_")


class Own:
    def sf(self, time):
        return np.exp(-time / 20)


@ignore_advice
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: RMSTPowerPlanner(18, 1.5, regressor=LinearRegression()).fit(X, Y),
            "regressor, which is LinearRegression",
        ),
        (lambda: design_18(information=[0.7, 1], spending=lambda t, total: t * total), "spending"),
        (lambda: RMSTPowerPlanner(18, 1.5).fit_curves(Own()), "control, which is Own"),
        (lambda: RMSTPowerPlanner(18, 1.5, censoring=Own()).fit(X, Y), "censoring, which is Own"),
        (
            lambda: RMSTPowerPlanner(18, 1.5).fit_curves(
                WeibullFitter().fit(Y["time"], Y["event"])
            ),
            "WeibullFitter",
        ),
        (lambda: RMSTPowerPlanner(18, 1.5), "not fitted"),
    ],
)
def test_what_json_cannot_hold_is_refused_by_name(make, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        save_design(make(), tmp_path / "design.json")
    assert not list(tmp_path.iterdir())


def test_a_file_of_format_1():
    design, shape = load_design(FORMAT_1), ProportionalHazards(hazard_ratio=0.7, hold="ratio")
    assert design.planner.effect_shape == shape
    assert design.sample_size() == np.ceil(json.loads(FORMAT_1.read_bytes())["size_needed"])
    assert "nodes (numeric)" in design.report()


def resealed(text, **changes):
    content = json.loads(text) | changes
    del content["checksum"]
    return json.dumps(content | {"checksum": checksum(content)})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:900], "damaged"),
        (lambda text: "[1, 2]", "no design file"),
        (lambda text: text.replace('"tau": 18', '"tau": 17'), "edited"),
        (lambda text: text.replace('"alpha"', '"level"'), "edited"),
        (lambda text: text.replace('"format": 1', '"format": 99'), "format 99, from a newer"),
        (lambda text: resealed(text, planner={"kind": "print"}), "invalid entry: 'print'"),
        (
            lambda text: resealed(
                text,
                planner={"kind": "scipy.stats", "name": "describe", "arguments": [], "options": {}},
            ),
            "invalid entry: 'describe'",
        ),
    ],
)
def test_a_file_that_cannot_be_trusted(edit, message, tmp_path):
    (path := tmp_path / "design.json").write_text(edit(FORMAT_1.read_text(encoding="utf-8")))
    with pytest.raises(ValueError, match=message):
        load_design(path)


def test_spelling_does_not_matter_and_a_changed_answer_warns(tmp_path):
    text, path = FORMAT_1.read_text(encoding="utf-8"), tmp_path / "design.json"
    path.write_text(json.dumps(json.loads(text), sort_keys=True), encoding="utf-16")
    assert load_design(path).sample_size() == load_design(FORMAT_1).sample_size()
    path.write_text(resealed(text, size_needed=500))
    with pytest.warns(RMSTWarning, match="needed 500.00 subjects"):
        load_design(path)
