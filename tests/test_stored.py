"""Pickles name public modules and one loader, and never the package's layout."""

import io
import pickle
from collections import Counter

import numpy as np
import pytest
from lifelines import CoxPHFitter
from scipy import stats

import rmst_aug
from rmst_aug import AugmentedRMST, EntryDates, RMSTPowerPlanner, blinded_review
from rmst_aug._compat.stored import private_definitions
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.simulation import CurveScenario, Minimization, design_scenario, paper_scenario
from tests.common import ignore_advice
from tests.released import format2, pickles


def named_in(thing):
    names = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Reader(io.BytesIO(pickle.dumps(thing))).load()
    return {name for name in names if name.startswith("rmst_aug")}


@ignore_advice
def test_a_pickle_names_one_private_thing():
    X, y, test = pickles.X, pickles.Y, AugmentedRMST(1825, control="Lev")
    design, dates = format2.monitored_design(), np.datetime64("2030-01-01") + np.arange(400) * 2
    entry, cutoff = EntryDates(dates, unit="months"), "2032-04-01"
    known = rmst_aug.cut_at(None, format2.TRIAL, entry=entry, cutoff=cutoff)
    curve = PiecewiseExponential(0.2)
    things = [
        pickles.build(),
        format2.build(),
        entry,
        paper_scenario("2a", randomization=Minimization({"V1": [0]})),
        blinded_review(design, *known, n_planned=400, entry=entry, cutoff=cutoff),
        design.report(),
        RMSTPowerPlanner(9, 1).fit_curves(stats.geom(0.1)),
        design_scenario(RMSTPowerPlanner(4, 0.3).fit_curves(curve, variance_reduction=0.2)),
        CurveScenario(curve, FollowUp(2, 3)),
        AugmentedRMST(1825, control="Lev", censoring_model=CoxPHFitter(penalizer=0.1), cv=2).fit(
            X, y
        ),
        rmst_aug.tipping_point(test, X, y, lost=~y["event"], treated=[1, 2]),
        rmst_aug.randomization_test(test, X, y, n_resamples=99),
    ]
    names = named_in(things)
    assert {name for name in names if "._" in name} == {"rmst_aug._compat.restore"}
    assert "rmst_aug.curves.FollowUp" in names


def test_a_bare_name_tells_a_private_class_from_every_other():
    counts = Counter(value.__name__ for value in private_definitions())
    assert [name for name, count in counts.items() if count > 1] == []


def test_a_later_format_is_refused():
    stored = pickle.dumps(FollowUp.at_rate(10, 12), protocol=0)
    assert pickle.loads(stored) == FollowUp.at_rate(10, 12)
    with pytest.raises(ValueError, match="format 5, from a later rmst_aug"):
        pickle.loads(stored.replace(b"I4\n", b"I5\n"))
