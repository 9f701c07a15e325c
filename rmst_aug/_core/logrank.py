"""The unstratified log-rank test of two arms."""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.null_distribution import NORMAL
from rmst_aug._core.risk_sets import Ties, sort_members


def logrank(time: Array, event: Array, treated: Array, present: Array | None = None) -> Contrasts:
    """The treated arm's expected less observed events, with the hypergeometric variance.

    Like a difference in RMST, it is positive if the treated last longer. Its standard error is
    NaN if no event tells the arms apart.
    """
    source, time, event, _ = sort_members(time, event, present)
    treated = treated.take(source)
    at_risk = np.arange(time.shape[-1], 0.0, -1.0)
    fraction = np.cumsum(treated[..., ::-1], axis=-1)[..., ::-1] / at_risk
    events = Ties(time, event).pooled(event)
    expected = events * fraction
    terms = expected * (1 - fraction) * (at_risk - events) / np.maximum(at_risk - 1, 1)
    score = np.sum(expected - (event & treated), axis=-1, keepdims=True)
    variance = terms.sum(axis=-1, keepdims=True)
    return Contrasts(score, np.sqrt(np.where(variance > 0, variance, np.nan)), NORMAL, np.empty(0))
