"""Bring the estimators of version 0.1.0, whose pickles carry no format number, to format 2."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._inputs.curves import describe_curve
from rmst_aug._sklearn.snapshot import snapshot
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.planning._calendar import calendar_of
from rmst_aug.planning._two_arm import RMSTPowerPlanner
from rmst_aug.selection._path import Selection
from rmst_aug.selection._selector import ForwardE2Selector

_NOT_KEPT = ("This was fitted with version 0.1.0, which kept no record of its warnings.",)


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes ``state`` in format 2. The empty ``estimator`` gives only the class.

    New parameters get the values that keep the old behaviour, and the separate private attributes
    of a fit are gathered into one result.
    """
    added: dict[str, Any] = {"start": 0.0}
    if isinstance(estimator, AugmentedRMST):
        added |= {"censoring_model": None, "survival_model": "cox"}
    if (fitted := state.get("_fitted_params")) is None:
        return added | state
    if isinstance(estimator, AugmentedRMST):
        state["_result"], state["min_uncensored_"] = _comparison(state), None
    elif isinstance(estimator, RMSTPowerPlanner):
        state["_result"] = _design(state, fitted["censoring"])
    elif isinstance(estimator, ForwardE2Selector):
        state["_result"] = Selection(state.pop("_rmst"), _NOT_KEPT)
    return added | state | {"_fitted_params": snapshot(added | fitted)}


@dataclass(frozen=True)
class Estimates:
    """Two arms' estimates as format 1 stored them, with no influence function for each subject.

    ``rmst`` and ``sizes`` have shape (2,). ``covariance`` has shape (2, 2, 2): for each arm, what
    its subjects add to the covariance matrix of the two RMSTs. ``rank`` counts the covariate
    columns.
    """

    rmst: Array
    covariance: Array
    sizes: Array
    rank: int
    small_sample: bool

    def influences(self) -> ArmEstimates:
        """Return the estimates with artificial influences ψ that reproduce the stored covariance.

        An arm's part of the covariance is Σ λ v vᵀ over its two eigenvalues λ and eigenvectors v.
        Four artificial subjects with ψ = ±√(λ/2) v have that sum of ψ ψᵀ. They have no skewness, as
        the stored test assumed. Any small-sample factor n/(n − 1) is removed first, because the
        test applies it again.
        """
        factor = self.sizes / (self.sizes - 1) if self.small_sample else np.ones(2)
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance / factor[:, None, None])
        roots = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0) / 2)[:, None, :]
        psi = np.hstack([sign * root for root in roots for sign in (1, -1)])
        members = np.repeat(np.eye(2, dtype=bool), 4, axis=1)
        return ArmEstimates(self.rmst, psi, members, self.sizes, self.rank, skew_known=False)


def _comparison(state: dict[str, Any]) -> AnalysisResult:
    """Move a fitted analysis's private attributes out of ``state``, into one result."""
    plain, augmented = (state.pop(name).influences() for name in ("_unadjusted", "_augmented"))
    settings, arms, fits, adjustment, beta, shares = (
        state.pop(f"_{name}")
        for name in ("settings", "arms", "curves", "adjustment", "beta", "shares")
    )
    return AnalysisResult(
        settings, arms, fits, adjustment, plain, augmented, beta, shares, warnings=_NOT_KEPT
    )


def _design(state: dict[str, Any], censoring: Any) -> SimpleNamespace:
    """Remove a fitted planner's private attributes from ``state``, and return format 2's design."""
    plan, fit, source = state.pop("_plan"), state.pop("_fit"), state.pop("_source")
    plan.settings.calendar = calendar_of(censoring)
    texts = tuple(describe_curve(curve) for curve in state.pop("_curves") if curve is not None)
    return SimpleNamespace(source=source, plan=plan, fit=fit, curves=texts, warnings=_NOT_KEPT)
