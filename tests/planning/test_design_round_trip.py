"""Saving a loaded design gives the same file again, and that file is strict JSON.

To cover a new kind of value, add it to the table of choices for its parameter, or add a design to
``NAMED_DESIGNS``. Every choice is tried once alone, and Hypothesis then combines them.
"""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rmst_aug import (
    ForwardE2Selector,
    MultiArmPlanner,
    RMSTPowerPlanner,
    blinded_review,
    load_design,
    save_design,
)
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential, ProportionalHazards
from rmst_aug.sequential import HwangShihDeCani, KimDeMets, SequentialPlanner
from tests.common import ignore_advice
from tests.planning.test_design_files import CAUSES, DESIGNS, STEPS, X, Y
from tests.released import format3

SITES = X.assign(site=pd.Categorical(np.resize(["INF", "Zürich", "-inf"], len(X))))

# The first choice of each table is the one used while another table's choices are tried.
CHOICES = {
    "basis": {
        "data": lambda planner: planner.fit(X, Y),
        "no covariates": lambda planner: planner.fit(None, Y),
        "an array": lambda planner: planner.fit(X.to_numpy(float), Y),
        "categories": lambda planner: planner.fit(SITES, Y),
        "competing events": lambda planner: planner.fit(X, CAUSES),
        "scaled": lambda planner: make_pipeline(StandardScaler(), planner).fit(X, Y),
        "selected": lambda planner: make_pipeline(ForwardE2Selector(18), planner).fit(X, Y),
        "pieces": lambda planner: planner.fit_curves(PiecewiseExponential([0.05, 0.03], [4])),
        "steps": lambda planner: planner.fit_curves(STEPS, variance_reduction=0.2),
        "strata": lambda planner: planner.fit_curves(
            Mixture({"low": PiecewiseExponential(0.03), "high": stats.expon(scale=9)}, [0.6, 0.4])
        ),
        "unbounded": lambda planner: planner.fit_curves(stats.truncnorm(-2, np.inf, 24, 12)),
    },
    "effect": {
        "ratio": {"effect_shape": ProportionalHazards(hazard_ratio=0.7)},
        "held ratio": {"effect_shape": ProportionalHazards(2, hazard_ratio=0.6, hold="ratio")},
        "difference": {"effect": 1.0},
        "margin": {"effect": 0.5, "margin": 0.5, "alternative": "greater", "small_sample": True},
    },
    "censoring": {
        "calendar": FollowUp(36, 18),
        "dropout": FollowUp(36, 18, 0.01),
        "at a rate": FollowUp.at_rate([15, 30], 18, breaks=[6]),
    },
    "layout": {
        "two arms": lambda planner: planner,
        "unequal arms": lambda planner: planner.set_params(treated_fraction=2 / 3),
        "three arms": lambda planner: MultiArmPlanner(
            planner.set_params(effect_shape=None), hazard_ratios=[0.7, 0.6], allocation=(2, 1, 1)
        ),
        "looks": lambda planner: SequentialPlanner(planner, information=[0.8, 1]),
        "futility": lambda planner: SequentialPlanner(
            planner.set_params(alternative="greater"),
            information=[0.8, 1],
            spending=HwangShihDeCani(-4),
            futility=HwangShihDeCani(-2),
        ),
        "stated futility": lambda planner: SequentialPlanner(
            planner, information=[0.7, 0.85, 1], spending=KimDeMets(3), futility=[None, 0.5]
        ),
    },
    "review": {
        "none": None,
        "free": {},
        "capped": {"n_max": 400},
        "no decrease": {"n_planned": 5000, "allow_decrease": False},
    },
}
REVIEW_DATA = {
    "competing events": (X, CAUSES),
    "categories": (SITES, Y),
    "an array": (X.to_numpy(float), Y),
}
DEFAULTS = {name: next(iter(table)) for name, table in CHOICES.items()}
NAMED_DESIGNS = DESIGNS


def made_from(names):
    chosen = {table: CHOICES[table][name] for table, name in names.items()}
    planner = RMSTPowerPlanner(18, censoring=chosen["censoring"], **chosen["effect"])
    design = chosen["basis"](chosen["layout"](planner))
    if chosen["review"] is None:
        return design
    data = REVIEW_DATA.get(names["basis"], (X, Y))
    return blinded_review(design, *data, **{"n_planned": 400} | chosen["review"])


def not_json(constant):
    raise AssertionError(f"RFC 8259 has no {constant}.")


def check_round_trip(design):
    with tempfile.TemporaryDirectory() as folder:
        first, second = Path(folder, "first.json"), Path(folder, "second.json")
        save_design(design, first)
        save_design(pickle.loads(pickle.dumps(load_design(first))), second)
        text = first.read_text(encoding="utf-8")
        json.loads(text, parse_constant=not_json)
        assert second.read_text(encoding="utf-8") == text


@ignore_advice
@pytest.mark.parametrize(("table", "name"), [(t, name) for t in CHOICES for name in CHOICES[t]])
def test_each_choice(table, name):
    check_round_trip(made_from(DEFAULTS | {table: name}))


@ignore_advice
@settings(max_examples=25)
@given(st.fixed_dictionaries({name: st.sampled_from(list(t)) for name, t in CHOICES.items()}))
def test_any_combination_of_choices(names):
    check_round_trip(made_from(names))


@ignore_advice
@pytest.mark.parametrize("name", NAMED_DESIGNS)
def test_each_named_design(name):
    check_round_trip(NAMED_DESIGNS[name]())


@ignore_advice
def test_every_kind_of_design_that_was_released():
    for design in format3.designs().values():
        check_round_trip(design)
