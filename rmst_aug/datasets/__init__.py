"""Public trial data for examples and tests."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_colon"]

_COVARIATES = ["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent"]


def load_colon() -> pd.DataFrame:
    """Return the overall survival data of a trial of adjuvant chemotherapy for colon cancer.

    The trial is that of Laurie et al. (1989) and Moertel et al. (1990). The data are
    ``colon`` from Terry Therneau's R package survival 3.5-3, under the LGPL, version 2 or
    later. Of its 929 death records, this gives the 888 that have all eight covariates.

    Returns
    -------
    colon : DataFrame of shape (888, 16)
        In order of ``id``, under R's column names. ``time`` is in days, ``status`` is 1
        for a death, and ``rx`` is ``"Obs"``, ``"Lev"`` or ``"Lev+5FU"``. The covariates
        are ``sex`` (1 = male), ``age``, ``obstruct``, ``perfor``, ``adhere``, ``nodes``,
        and the categoricals ``differ`` (1 = well to 3 = poorly differentiated) and
        ``extent`` (1 = submucosa, 2 = muscle, 3 = serosa, 4 = contiguous structures).

    References
    ----------
    Laurie et al. (1989). Journal of Clinical Oncology 7, 1447-1456.

    Therneau and Grambsch (2000). Modeling Survival Data. Springer.

    Examples
    --------
    >>> from rmst_aug.datasets import load_colon
    >>> load_colon().shape
    (888, 16)
    """
    with files(__name__).joinpath("colon.csv").open("rb") as source:
        records = pd.read_csv(source)
    # Each subject has two records: etype 1 is recurrence, and etype 2 is death.
    deaths = records[records["etype"] == 2].dropna(subset=_COVARIATES)
    deaths = deaths.sort_values("id").reset_index(drop=True)
    deaths = deaths.astype({"nodes": "int64", "differ": "int64"})
    for name in ("differ", "extent"):
        deaths[name] = pd.Categorical(deaths[name], ordered=True)
    return deaths
