"""Open what earlier releases pickled.

Format 1 is version 0.1.0, and carries no number. Its private classes are where they were,
and a field added since has a default on its class. What is left to do is here.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rmst_aug.analysis as analysis
from rmst_aug._analysis.comparison import Comparison
from rmst_aug._analysis.selection import Selection
from rmst_aug._analysis.settings import AnalysisSettings
from rmst_aug._base import FORMAT
from rmst_aug._calendar import calendar_of
from rmst_aug._design.design import Design
from rmst_aug._snapshot import snapshot
from rmst_aug.core import Array, augmentation
from rmst_aug.core.augmentation import Influences
from rmst_aug.inputs import curves
from rmst_aug.inputs.curves import describe_curve
from rmst_aug.inputs.distributions import parametric
from rmst_aug.planning import RMSTPowerPlanner
from rmst_aug.selection import ForwardE2Selector
from rmst_aug.sequential import SequentialPlanner

_NOT_KEPT = ("This was fitted with version 0.1.0, which kept no record of its warnings.",)


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """The attributes that an estimator stored as ``state`` has today."""
    stored = state.pop("_format", 1)
    if stored > FORMAT:
        raise ValueError(f"This pickle has format {stored}, from a later rmst_aug. Upgrade it.")
    if isinstance(estimator, SequentialPlanner):
        state = {"spend_by": "information", "efficacy_at": None, "futility_at": None} | state
    if stored == FORMAT:
        return state
    added: dict[str, Any] = {"start": 0.0}
    if isinstance(estimator, analysis.AugmentedRMST):
        added |= {"censoring_model": None, "survival_model": "cox"}
    if (fitted := state.get("_fitted_params")) is None:
        return added | state
    if isinstance(estimator, analysis.AugmentedRMST):
        state["_result"], state["min_uncensored_"] = _comparison(state), None
    elif isinstance(estimator, RMSTPowerPlanner):
        state["_result"] = _design(state, fitted["censoring"])
    elif isinstance(estimator, ForwardE2Selector):
        state["_result"] = Selection(state.pop("_rmst"), _NOT_KEPT)
    return added | state | {"_fitted_params": snapshot(added | fitted)}


@dataclass(frozen=True)
class _Estimates:
    """Format 1 kept each arm's part of the covariance, and not each subject's share."""

    rmst: Array
    covariance: Array
    sizes: Array
    rank: int
    small_sample: bool

    def influences(self) -> Influences:
        """Shares ±ψ that give the same covariance, and no skewness, as the stored test had."""
        factor = self.sizes / (self.sizes - 1) if self.small_sample else np.ones(2)
        size, direction = np.linalg.eigh(self.covariance / factor[:, None, None])
        roots = direction * np.sqrt(np.maximum(size, 0) / 2)[:, None, :]
        psi = np.hstack([sign * root for root in roots for sign in (1, -1)])
        members = np.repeat(np.eye(2, dtype=bool), 4, axis=1)
        return Influences(self.rmst, psi, members, self.sizes, self.rank, skew_known=False)


def _comparison(state: dict[str, Any]) -> Comparison:
    plain, augmented = (state.pop(name).influences() for name in ("_unadjusted", "_augmented"))
    settings, arms, fits, adjustment, beta, shares = (
        state.pop(f"_{name}")
        for name in ("settings", "arms", "curves", "adjustment", "beta", "shares")
    )
    return Comparison(
        settings, arms, fits, adjustment, plain, augmented, beta, shares, warnings=_NOT_KEPT
    )


def _design(state: dict[str, Any], censoring: Any) -> Design:
    plan, fit = state.pop("_plan"), state.pop("_fit")
    settings = replace(plan.settings, calendar=calendar_of(censoring))
    plan = replace(plan, settings=settings)
    texts = tuple(describe_curve(curve) for curve in state.pop("_curves") if curve is not None)
    return Design(state.pop("_source"), plan, fit and replace(fit, plan=plan), texts, _NOT_KEPT)


# What format 1 names, and that are no longer there.
vars(augmentation)["Estimates"] = _Estimates
vars(analysis)["_Settings"] = AnalysisSettings
vars(curves)["_parametric"] = parametric
