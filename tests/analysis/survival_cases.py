"""The data on which survival_summary is compared with R. In each, arm 0 is the control."""

import numpy as np
import pandas as pd

from rmst_aug import make_outcome
from rmst_aug.datasets import load_colon

# Each arm's times, with + for a censored one, and then the landmark times.
SMALL = {
    "ties": (["1 1 2 2 2+ 3 3+ 5 5 6+", "1+ 2 2 3 3 3+ 5 6 6+ 8+"], [0, 0.5, 1, 2, 3, 5.5]),
    "exactly one half": (["1 2 3 4 5 6", "2 3 4 5 6+ 7+ 10 12+"], [3, 5, 6]),
    "one half after rounding": (["1 2 3 4 5 6 9 10 11 12 13 14", "1 2+ 3 3 7 8"], [6, 7]),
    "ends at one half": (["1 2 5+ 9+", "1.5 3 4 6+ 7+ 8+"], [2, 8]),
    "reaches zero": (["1 2 3+ 4 5", "2 4 4 7 7"], [4, 5, 7, 9]),
    "median not reached": (["1 3 4+ 5+ 6+ 7+ 8+", "2 4+ 5+ 6+ 7+ 9+ 9+"], [4, 8]),
    "no events in an arm": (["1 2 3 4+ 6", "2+ 3+ 5+ 7+", "1 4 5+ 8"], [1, 2.5, 6]),
    "no events in the control": (["2+ 3+ 5+ 7+", "1 2 3 4+ 6"], [1, 5]),
    "events only after the control ends": (["1 2 3+", "4 5 6+ 7"], [2]),
    # From its own starting value, lifelines does not find this hazard ratio.
    "a very small arm": ([" ".join(map(str, range(1, 401))), "2.5 9.5"], [5]),
    "events at time zero": (["0 0+ 1 2 4+ 5", "0 2 3+ 6 7+"], [0, 1]),
}


def small(name):
    arms, times = SMALL[name]
    rows = [(entry, arm) for arm, entries in enumerate(arms) for entry in entries.split()]
    time = [float(entry.rstrip("+")) for entry, _ in rows]
    event = [not entry.endswith("+") for entry, _ in rows]
    return make_outcome(time, event, [arm for _, arm in rows]), times, 0.05


def real(name):
    """The outcome, the landmark times and alpha."""
    from lifelines import datasets

    if name == "colon":
        data = load_colon()
        arm = pd.Categorical(data["rx"], ["Obs", "Lev", "Lev+5FU"]).codes.astype(int)
        return make_outcome(data["time"], data["status"], arm), [365, 1825, 3000], 0.05
    if name == "lung":
        data = datasets.load_lung()
        return make_outcome(data["time"], data["status"], data["sex"] - 1), [180, 365, 730], 0.1
    data = datasets.load_gbsg2()
    treated = np.asarray(data["horTh"] == "yes", dtype=int)
    return make_outcome(data["time"], data["cens"].to_numpy(), treated), [365, 1825], 0.05


REAL = ("colon", "lung", "gbsg2")


def case(name):
    return real(name) if name in REAL else small(name)
