"""Warn when a blinded review would overstate what a design's own strata remove."""

from dataclasses import replace

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._inputs.curves import Curve
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import OptimisticPlanWarning
from rmst_aug.planning._effects import allows_effects, with_differences
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._sources import CurveSource, curve_steps

_SHORTFALL = 0.02  # the loss of power that is worth a warning


def warn_if_pooling_misleads(source: CurveSource, planned: DesignModel) -> None:
    """Warn if the review would undersize a trial that is exactly as its design assumed.

    Pooled data weight each arm's differences between the strata by that arm's allocation, but the
    trial's variance weights them the other way round. With unequal arms the two agree only if the
    strata differ alike in both arms, and blinded data cannot show whether they do.
    """
    if is_quiet() or not planned.is_detectable:
        return
    planned = planned.with_settings(rules=None)
    pooled = _as_a_review_sees_it(source, planned)
    if not allows_effects(pooled):
        return
    n_needed, n_at_review = planned.size(), pooled.size()
    if (power := planned.power(n_at_review)) < planned.settings.target_power - _SHORTFALL:
        warn(
            "In this design the strata differ more in one arm than in the other, which pooled data "
            "cannot show. If the design's curves are true, a blinded review finds a size that is "
            f"about {1 - n_at_review / n_needed:.0%} too small, and the power is {power:.2f}, not "
            f"{planned.settings.target_power:.2f}.",
            OptimisticPlanWarning,
            remedy=(
                "Multiply the size that the review requires by "
                f"{n_needed / n_at_review:.2f}, or at least set allow_decrease=False."
            ),
        )


def _as_a_review_sees_it(source: CurveSource, planned: DesignModel) -> DesignModel:
    """Return the model that a review would fit to a very large sample from the design's curves.

    The pooled curve is (1 − π)S₀ + πS₁, for the treated fraction π. The strata explain the variance
    Σ w_s (θ_s − θ̄)², where stratum s has the weight w_s and the pooled RMST θ_s, and θ̄ = Σ w_s
    θ_s. See "Strata" in docs/method.md.
    """
    settings, treated_fraction = planned.settings, planned.allocation[1]
    strata = source.stratum_curves(settings)
    control, treated = (
        np.array([curve.rmst for curve in arm]) for arm in (strata.control, strata.treated)
    )
    pooled_rmsts = (1 - treated_fraction) * control + treated_fraction * treated
    deviations = pooled_rmsts - np.average(pooled_rmsts, weights=strata.weights)
    explained = np.average(deviations**2, weights=strata.weights)

    def survival(time: Array) -> Array:
        assert source.treated is not None
        return (1 - treated_fraction) * source.control.sf(
            time
        ) + treated_fraction * source.treated.sf(time)

    pooled = replace(
        planned,
        sample=curve_steps(Curve("pooled", survival), settings),
        gain=CovariateGain(observed=explained, explained=explained, rank=planned.gain.rank),
        pooled=True,
        removed_by_strata=0.0,
    )
    return with_differences(pooled, planned.stated_effects.tolist())
