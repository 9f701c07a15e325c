"""Designs, and trials drawn without the package, for the tests of trials that leave their plan."""

import numpy as np
import pytest
from scipy import integrate

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, cut_at, make_outcome
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from tests.designs import ONE_SIDED

HAZARD_18 = np.log(2) / 12
THREE_DATES = {"cutoffs": [28, 35, 54]}
GROWING = {"cutoffs": [24, 36, 54], "taus": [12, 15, 18], "spending_times": [0.3, 0.6, 1]}


def hazard_for(risk):
    return -np.log1p(-risk) / 36


def planner_for(tau, calendar, ratio=0.7, hold="difference", **options):
    shape = ProportionalHazards(hazard_ratio=ratio, hold=hold)
    return RMSTPowerPlanner(tau, censoring=calendar, effect_shape=shape, **ONE_SIDED | options)


def design_18(gain=0.0, planner=None, **looks):
    """tau = 18, a control median of 12 and a hazard ratio of 0.7."""
    design = SequentialPlanner(planner_for(18, FollowUp(36, 18), **planner or {}), **looks)
    return design.fit_curves(PiecewiseExponential(HAZARD_18), variance_reduction=gain)


def design_36(hold="difference", target=0.8, **looks):
    """tau = 36, a 20% risk and a hazard ratio of 0.7, for 2,400 subjects."""
    planner = planner_for(36, FollowUp(48, 24), hold=hold, target_power=target)
    design = SequentialPlanner(planner, information=[0.6, 0.8, 1], **looks)
    return design.fit_curves(PiecewiseExponential(hazard_for(0.2)))


def trial(n, accrual, hazard=HAZARD_18, ratio=1.0):
    """(y, entry) with no chance in it: each arm's times are quantiles, dealt out evenly."""
    arm, level = np.arange(n) % 2, ((np.arange(n) // 2 + 1) * 0.6180339887498949) % 1
    time = -np.log(level) / hazard / ratio**arm + 1e-4 * arm  # no ties, even with no effect
    return make_outcome(time, np.ones(n), arm), np.linspace(0, accrual, n)


def look(design, data, cutoff, previous=None, X=None, analysis=None, **options):
    y, entry = data
    X, known, entry = cut_at(X, y, entry=entry, cutoff=cutoff, return_entry=True)
    analysis = analysis or AugmentedRMST(design.planner.tau)
    options = {"n_planned": len(y), "previous": getattr(previous, "history", previous)} | options
    return interim_analysis(design, analysis, X, known, entry=entry, cutoff=cutoff, **options)


def difference(hazard, ratio, tau):
    return -np.expm1(-hazard * ratio * tau) / hazard / ratio + np.expm1(-hazard * tau) / hazard


def variance(hazard, ratio, tau, followed):
    """Of the difference at 1:1, where ``followed(t)`` subjects can be followed to t."""
    time = np.linspace(0, tau, 4001)[:-1]
    terms = sum(
        2 * (np.exp(-h * time) - np.exp(-h * tau)) ** 2 / h * np.exp(h * time)
        for h in (hazard, hazard * ratio)
    )
    return integrate.trapezoid(terms / followed(time), time)


def on_date(entry, cutoff):
    return lambda time: np.sum(entry[:, None] <= cutoff - time, axis=0)


# For tests that go straight to a later look.
skipping = pytest.mark.filterwarnings("ignore:.*no previous was given")
