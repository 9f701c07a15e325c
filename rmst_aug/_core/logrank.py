"""The unstratified log-rank test of two arms."""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.null_distribution import NORMAL
from rmst_aug._core.risk_sets import Ties, sort_members


def logrank(time: Array, event: Array, treated: Array, present: Array | None = None) -> Contrasts:
    """Return the log-rank score, expected minus observed events in the treated arm, and its SE.

    At a time with d events among Y subjects at risk, of whom the fraction p is treated, the
    expected number is dp. The hypergeometric variance is dp(1 − p)(Y − d)/(Y − 1). Both are summed
    over all event times (Therneau and Grambsch, 2000). The arguments have the shape (...,
    subjects), and only the subjects marked in ``present`` count.

    Like a difference in RMST, the score is positive if the treated survive longer. The standard
    error is NaN if the variance is 0.
    """
    positions, time, event, _ = sort_members(time, event, present)
    treated = treated.take(positions)
    at_risk = np.arange(time.shape[-1], 0.0, -1.0)
    treated_fraction = np.cumsum(treated[..., ::-1], axis=-1)[..., ::-1] / at_risk
    events = Ties(time, event).pooled(event)
    expected = events * treated_fraction
    variance_terms = (
        expected * (1 - treated_fraction) * (at_risk - events) / np.maximum(at_risk - 1, 1)
    )
    score = np.sum(expected - (event & treated), axis=-1, keepdims=True)
    variance = variance_terms.sum(axis=-1, keepdims=True)
    return Contrasts(score, np.sqrt(np.where(variance > 0, variance, np.nan)), NORMAL, np.empty(0))
