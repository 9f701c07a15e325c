"""The variance reduction of a design whose two curves are mixtures of baseline strata."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._core.strata import variance_removed
from rmst_aug._inputs.curves import Curve
from rmst_aug._inputs.parameters import check_number
from rmst_aug._inputs.strata import Stratum, matched_strata
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import DesignModel

STRATA = "strata"
_OPTION = 'variance_reduction="strata"'
# A variance reduction above this is 100%, within the numerical error of the step curves.
_NEARLY_ALL = 1 - 1e-5


def check_variance_reduction(value: Any) -> float | str:
    """Return ``variance_reduction`` as a fraction or as the word "strata", or raise."""
    if isinstance(value, str) and value == STRATA:
        return STRATA
    return check_number('variance_reduction, unless it is "strata",', value, 0, 1, closed=True)


def baseline_strata(control: Curve, treated: Curve | None) -> list[tuple[Stratum, Stratum]]:
    """Return a (control, treated) pair for each stratum, or raise unless both are mixtures."""
    if treated is None:
        raise ValueError(
            f"{_OPTION} needs a Mixture for each of two arms, because the reduction depends on "
            "the effect within each stratum. Leave out effect and effect_shape, and call "
            f"fit_curves(control, control.with_hazard_ratio(ratio), {_OPTION}). A MultiArmPlanner "
            'cannot use "strata": give it a number, such as the variance_reduction_ of a two-arm '
            "plan."
        )
    if control.mixture is None or treated.mixture is None:
        role = "control" if control.mixture is None else "treated"
        raise ValueError(
            f"{_OPTION} needs a Mixture for each arm, and the {role} curve is not one. Give "
            "rmst_aug.curves.Mixture(curves, weights) with a curve for each stratum, or give "
            "variance_reduction as a number."
        )
    return matched_strata(control.mixture, treated.mixture)


def is_cured(curve: Curve, tau: float) -> bool:
    """Return whether the curve is still above 0.999 at 100 times tau, as for cured subjects.

    A hazard such as 1e-9 is a common way to write cure, so the curve need not be exactly 1.
    """
    return bool(curve.sf(np.array([min(100 * tau, curve.end)]))[0] > 0.999)


@dataclass(frozen=True)
class StratumCurves:
    """The step curve of each stratum in each of two arms, and the strata's weights."""

    control: list[StepCurve]
    treated: list[StepCurve]
    weights: Array

    @classmethod
    def of(
        cls, control: Curve, treated: Curve | None, tau: float, steps: Callable[[Curve], StepCurve]
    ) -> "StratumCurves":
        """Return the strata of two mixtures, or raise if one of them is a cured stratum.

        A stratum counts as cured if it has almost no events, or if its label refers to cure.
        ``steps`` turns a curve into its step curve up to ``tau``.
        """
        pairs = baseline_strata(control, treated)
        for pair in pairs:
            if any(is_cured(stratum.curve, tau) for stratum in pair):
                raise ValueError(
                    f"{_OPTION} counts only strata that are known at baseline, but stratum "
                    f"{pair[0].label!r} has a hazard of 0, or almost 0, so it is cured. Nobody "
                    "knows at baseline who will be cured, so the analysis cannot adjust for it. "
                    "Leave out variance_reduction. Or, if there are baseline strata too, make "
                    "each one's curve a Mixture of the cured and the others."
                )
            if re.search(r"(?<![a-z])(un)?cured?(?![a-z])", str(pair[0].label).lower()):
                raise ValueError(
                    f"{_OPTION} counts only strata that are known at baseline, but the name of "
                    f"stratum {pair[0].label!r} refers to cure. Nobody knows at baseline who will "
                    "be cured, so the analysis cannot adjust for it. Leave out variance_reduction. "
                    "If the stratum really is known at baseline, give it another name."
                )
        return cls(
            [steps(in_control.curve) for in_control, _ in pairs],
            [steps(in_treated.curve) for _, in_treated in pairs],
            np.array([in_control.weight for in_control, _ in pairs]),
        )

    def variance_removed(self, tau: float, treated_fraction: float) -> float:
        """Return what adjusting for the stratum subtracts from n times the variance at ``tau``.

        It is π(1 − π) Var_s{θ_1s/π + θ_0s/(1 − π)}, where π is the treated fraction, and θ_zs is
        the RMST of stratum s in arm z (docs/method.md, "Strata"). ``tau`` may be earlier than the
        curves' own horizon.
        """
        control, treated = (
            np.array([curve.restricted_to(tau).rmst for curve in arm])
            for arm in (self.control, self.treated)
        )
        return variance_removed(control, treated, self.weights, treated_fraction)

    def adjust(self, model: DesignModel) -> DesignModel:
        """Return the two-arm model with an analysis that adjusts for these strata."""
        removed = self.variance_removed(model.settings.tau, model.allocation[1])
        if model.has_variance and removed > _NEARLY_ALL * model.sigma2.item():
            raise NotEstimableError(
                "The strata would remove all of the variance, because the time up to "
                f"tau={model.settings.tau:g} does not vary within any of them. Check that each "
                "stratum's curve is in tau's unit."
            )
        # The analysis estimates a coefficient for each stratum but the first.
        return replace(
            model, gain=CovariateGain(rank=len(self.weights) - 1), removed_by_strata=removed
        )

    def rho_by_horizon(self, model: DesignModel) -> Array:
        """Return ρ at each look's horizon, with the shape (looks,).

        ρ is the fraction of the variance without censoring that the strata remove.
        """
        covariance, _ = model.look_covariance()
        return np.array(
            [
                self.variance_removed(tau, model.allocation[1]) / covariance.without_censoring(tau)
                for tau in model.rules.taus
            ]
        )
