"""Every pair of options works, or is refused by name. The table in the manual says which."""

import re
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from rmst_aug import (
    AugmentedRMST,
    MultiArmPlanner,
    MultiArmRMST,
    RMSTPowerPlanner,
    blinded_review,
    cut_at,
    make_outcome,
    report,
    subgroup_analysis,
)
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.plotting import HorizonDisplay
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from tests.common import ROOT, ignore_advice

SHARED = {
    "window": {"start": 0.5},
    "small_sample": {"small_sample": True},
    "margin": {"margin": 0.1, "alternative": "greater"},
    "regressor": {"regressor": LinearRegression(), "cv": 2, "random_state": 0},
    "variance": {"variance": "martingale"},
    "unequal": {"treated_fraction": 0.6},
}
ANALYSING = {"censoring_model", "subgroups", "horizons"}
PLANNING = {"rate", "hazard_ratio", "review", "tail"}
OPTIONS = [*SHARED, "competing", "arms", "looks", *sorted(ANALYSING), *sorted(PLANNING)]
# Each pair that is refused, and a word that its message must hold.
REFUSED = {
    ("variance", "competing"): "competing",
    ("variance", "censoring_model"): "censoring_model",
    ("unequal", "arms"): "allocation=",
    ("competing", "censoring_model"): "competing",
    ("competing", "tail"): "competing",
    ("arms", "looks"): "MultiArm",
    ("arms", "horizons"): "MultiArm",
    ("arms", "hazard_ratio"): "hazard_ratio",
}
N = 360


def trial(chosen, competing):
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(N, 1)), np.arange(N) % (3 if "arms" in chosen else 2)
    time, limit = rng.exponential(2.5 * np.exp(X[:, 0] / 2)), rng.uniform(0, 12, N)
    status = (time <= limit) * rng.choice([1, 1, 1, 2], N)
    time = np.minimum(time, limit)
    y = (
        make_outcome(time, status, arm, competing=2)
        if competing
        else make_outcome(time, status == 1, arm)
    )
    options = {key: value for name in chosen for key, value in SHARED.get(name, {}).items()}
    return SimpleNamespace(X=X, y=y, options=options, entry=np.linspace(0, 12, N))


def design_for(chosen, data):
    calendar = FollowUp.at_rate(30, 2) if "rate" in chosen else FollowUp(12, 2)
    ratio = 0.55 if "hazard_ratio" in chosen else None
    effect = {
        "effect": None if ratio else 0.2,
        "effect_shape": ProportionalHazards(hazard_ratio=ratio),
    }
    design = RMSTPowerPlanner(2, censoring=calendar, **effect, **data.options)
    if "arms" in chosen:
        design = MultiArmPlanner(design, [0.2, 0.2])
    if "looks" in chosen:
        design = SequentialPlanner(design, information=[0.6, 1])
    return design.fit(data.X, data.y)


def planned(chosen, data):
    design = design_for(chosen, data)
    if not {"review", "tail"} & chosen:
        return design, design.predict_power(400)
    X, y, tail = data.X, data.y, None
    if "tail" in chosen:
        X, y, tail = *cut_at(X, y, entry=np.zeros(N), cutoff=1.5), PiecewiseExponential(0.3)
    review = blinded_review(design, X, y, n_planned=400, tail=tail)
    return review, review.power_at_planned


def analysed(chosen, data):
    robust = {"censoring_model": "cox"} if "censoring_model" in chosen else {}
    analysis = (MultiArmRMST if "arms" in chosen else AugmentedRMST)(2, **data.options, **robust)
    if "subgroups" in chosen:
        result = subgroup_analysis(
            analysis, data.X, data.y, by=pd.DataFrame({"early": data.entry < 6})
        )
        return result, result.table["estimate"].sum(skipna=False)
    if "horizons" in chosen:
        display = HorizonDisplay.from_estimator(
            analysis.fit(data.X, data.y), data.X, data.y, taus=[1, 2]
        )
        return analysis, display.simultaneous["upper" if "margin" not in chosen else "lower"].sum()
    if "looks" in chosen:
        known = cut_at(data.X, data.y, entry=data.entry, cutoff=12)
        result = interim_analysis(
            design_for(chosen, data), analysis, *known, n_planned=N, entry=data.entry, cutoff=12
        )
        return result, result.z
    return analysis, analysis.fit(data.X, data.y).summary()["estimate"].sum(skipna=False)


def meet(pair):
    """Planning never meets analysing, and the three ways to repeat an analysis stand alone."""
    chosen = set(pair)
    return (
        not (chosen & ANALYSING and chosen & PLANNING)
        and len(chosen & {"subgroups", "horizons", "looks"}) < 2
    )


@ignore_advice
@pytest.mark.parametrize("pair", list(filter(meet, combinations(OPTIONS, 2))), ids="+".join)
def test_a_pair_works_or_is_refused_by_name(pair):
    chosen = set(pair)
    stages = [planned] * (not chosen & ANALYSING) + [analysed] * (not chosen & PLANNING)
    for stage in stages:
        if pair in REFUSED:
            with pytest.raises((ValueError, TypeError), match=REFUSED[pair]):
                stage(chosen, trial(chosen, "competing" in chosen))
            continue
        result, figure = stage(chosen, trial(chosen, "competing" in chosen))
        assert np.isfinite(figure) and "nan" not in report(result)
        if "competing" in chosen:  # taking them as censoring would give another answer
            assert figure != pytest.approx(stage(chosen, trial(chosen, False))[1], rel=1e-7)
        if "window" in chosen:
            assert figure != pytest.approx(
                stage(chosen, trial(chosen - {"window"}, "competing" in chosen))[1]
            )


def test_the_manual_lists_the_refusals():
    page = (ROOT / "docs" / "estimands.md").read_text(encoding="utf-8")
    page = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", page)  # keep only the text of each link
    rows = [
        line.split("|")[1:-1] for line in page.partition("## What works with what")[2].splitlines()
    ]
    header, _, *body = [[cell.strip() for cell in row] for row in rows if row]
    names = {
        "Competing events": "competing",
        "More than two arms": "arms",
        "Interim looks": "looks",
        "`censoring_model`": "censoring_model",
        "A `variance` other than Greenwood's": "variance",
        "`treated_fraction`, which states the allocation": "unequal",
        "A planner's `hazard_ratio`": "hazard_ratio",
        "A blinded review": "review",
        "A review's `tail`": "tail",
        "Subgroups": "subgroups",
        "`HorizonDisplay`": "horizons",
    }
    listed = {
        frozenset((names[row[0]], names[title]))
        for row in body[: len(names) - 1]  # the later rows have tests beside their own code
        for title, cell in zip(header[1:], row[1:], strict=True)
        if cell.startswith("No")
    }
    assert listed == set(map(frozenset, REFUSED))
