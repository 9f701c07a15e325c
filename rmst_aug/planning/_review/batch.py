"""The review of many simulated trials at once."""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.span import CovariateSpan, capacity
from rmst_aug.planning._dropout import with_dropout_seen
from rmst_aug.planning._effects import allows_effects, with_stated_effects
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._sources import sample_model


def required_sizes(
    settings: PlannerSettings,
    time: Array,
    event: Array,
    values: Array,
    present: Array | None,
    lost: Array | None,
) -> Array:
    """Return the size that a blinded review requires in each of many trials, and the effect used.

    ``time`` and ``event`` have the shape (trials, subjects), and so do the masks ``present``, of
    the subjects who are in the review, and ``lost``, of those who dropped out. ``values`` holds the
    encoded covariates of each trial.

    The result has the shape (2, trials). Row 0 is the size, before rounding and limits. Row 1 is
    the RMST difference of the first comparison. Both are NaN for a trial whose data
    ``blinded_review`` would refuse. See "The review" in docs/method.md.
    """
    fit, residuals = settings.estimand.fit(time, event, present)
    usable = fit.estimable & fit.varies
    if settings.censoring is not None:
        usable &= ~fit.immature
    with np.errstate(all="ignore"):  # in the trials that are not usable
        gain = CovariateGain.estimate(
            residuals, CovariateSpan(values, settings.adjuster.center, present)
        )
        model = sample_model(settings, fit, fit.curve.compact(), gain, pooled=True)
        model = with_stated_effects(with_dropout_seen(model, time, lost, present))
        usable &= (gain.rank <= capacity(fit.n)) & model.has_variance & model.leaves_variance
        usable &= allows_effects(model) & model.is_detectable
        sizes_and_effects = np.broadcast_arrays(model.required, model.stated_effects[..., 0])
        return np.where(usable, sizes_and_effects, np.nan)
