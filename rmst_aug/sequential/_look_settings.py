"""Prepare a look's spending time, and the effect under which it spends beta.

Real and simulated trials share these two functions, and then ``_boundaries.take_look``.
"""

from collections.abc import Callable

import numpy as np

from rmst_aug._core import Array, Values
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug.sequential._boundaries import LookSettings
from rmst_aug.sequential._futility import FutilityEffect
from rmst_aug.sequential._progress import FollowUpProgress, spending_time
from rmst_aug.sequential._which_look import LookPosition


def futility_effect_at(
    progress: FollowUpProgress,
    place: LookPosition,
    final: bool,
    fit_pooled: Callable[[], tuple[KaplanMeier, Array]],
) -> FutilityEffect:
    """Return the rule for the effect size that this look assumes when it spends beta.

    ``fit_pooled`` returns the Kaplan-Meier fit of both arms together, and its residuals. To save
    time in simulations, it is called only at an interim look that spends beta.
    """
    if final or not progress.schedule.rules.spends_beta(place.kind):
        return FutilityEffect()
    return FutilityEffect.of(progress, *fit_pooled())


def prepare_look(
    progress: FollowUpProgress,
    place: LookPosition,
    final: bool,
    taus: Array,
    std_error: Values,
    futility: FutilityEffect,
    reviewed_effect: Values = 1.0,
) -> LookSettings:
    """Return the look's spending time and its assumed effects, for one trial or for a batch.

    The information fraction is 1 / SE², divided by the planned final information. The difference
    assumed for beta spending is null + c × (planned difference − null), where the fraction c comes
    from ``futility``.

    ``place`` says which planned look this is. At the ``final`` look, ``take_look`` spends all the
    remaining alpha, whatever the spending time here.

    ``taus`` has the horizon of each look so far, and ``std_error`` is today's. In a simulation,
    ``reviewed_effect`` is each trial's effect after its blinded review, as a fraction of the
    planned one. It caps c, and the information needed is divided by its square.
    """
    schedule, null = progress.schedule, progress.schedule.rules.hypothesis.null
    information_fraction = reviewed_effect**2 * std_error**-2.0 / schedule.information[-1]
    time = spending_time(
        schedule, place.planned, progress.date, progress.fraction, information_fraction
    )
    effect_fraction = np.minimum(futility.kept(std_error), reviewed_effect)
    effects = null + (schedule.effect_at(taus) - null) * np.expand_dims(effect_fraction, -1)
    time = np.broadcast_to(time, np.shape(std_error))
    return LookSettings(place.kind, final, time, effects, extra=place.planned is None)
