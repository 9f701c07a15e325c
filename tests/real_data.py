"""Public data sets from scikit-survival and lifelines, with their baseline columns as they are."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines import datasets as from_lifelines
from sksurv import datasets as from_sksurv

from rmst_aug import make_outcome


class DataSet(NamedTuple):
    X: pd.DataFrame
    time: np.ndarray
    event: np.ndarray
    tau: float
    factors: tuple[str, str]  # two columns by which a trial might stratify

    def take(self, rows):
        """Return X and y of those rows."""
        X = self.X.iloc[rows].reset_index(drop=True)
        return X, make_outcome(self.time[rows], self.event[rows])


# name: (loader, tau, columns that are not known at baseline, stratification factors)
_SKSURV = {
    "whas500": (from_sksurv.load_whas500, 730, ["los"], ("gender", "chf")),
    "gbsg2": (from_sksurv.load_gbsg2, 1400, [], ("menostat", "tgrade")),
    "flchain": (from_sksurv.load_flchain, 3000, ["chapter"], ("sex", "mgus")),
    "aids": (from_sksurv.load_aids, 250, ["tx", "txgrp"], ("strat2", "sex")),
    "veterans": (from_sksurv.load_veterans_lung_cancer, 180, [], ("Celltype", "Prior_therapy")),
}
NAMES = [*_SKSURV, "rossi"]


@cache
def load(name):
    if name == "rossi":
        data = from_lifelines.load_rossi()
        time, event = data.pop("week").to_numpy(float), data.pop("arrest").to_numpy(bool)
        return DataSet(data.astype(float), time, event, 50, ("wexp", "mar"))
    loader, tau, later, factors = _SKSURV[name]
    X, y = loader()
    X = X.drop(columns=later)
    X = X.fillna(X.median(numeric_only=True))  # only flchain's creatinine has gaps
    event, time = (y[field] for field in y.dtype.names)
    return DataSet(X, time, event, tau, factors)
