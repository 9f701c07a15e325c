"""How long to wait after the last entry."""

from dataclasses import replace

from scipy.optimize import brentq

from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import DesignModel


class NoFollowUpSuffices(NotEstimableError):
    """The subjects are too few, however long they are followed."""


def with_follow_up(model: DesignModel, follow_up: float) -> DesignModel:
    return model.with_settings(calendar=replace(model.calendar, follow_up=follow_up))


def shortest_follow_up(model: DesignModel, n: int, min_estimable: float) -> float:
    """``model`` has one look, and is on the calendar of n."""
    tau, target, accrual = model.settings.tau, model.settings.target_power, model.calendar.accrual
    model.size()

    def surplus(follow_up: float) -> float:
        then = with_follow_up(model, follow_up).checked()
        return min(then.power(n) - target, then.estimable_probability(n) - min_estimable)

    # Waiting longer than tau adds nothing, and the first subject must reach tau.
    best, earliest = with_follow_up(model, tau).checked(), max(tau - accrual, 0.0)
    if best.power(n) < target:
        raise NoFollowUpSuffices(
            f"No follow-up will do: with the last entrant followed to tau, {n} subjects have power "
            f"{best.power(n):.3f}, short of {target:g}. It takes at least {best.size()} subjects."
        )
    if best.estimable_probability(n) < min_estimable:
        raise NoFollowUpSuffices(
            f"No follow-up will do: with the last entrant followed to tau, the RMST is estimable "
            f"with probability {best.estimable_probability(n):.3f}, short of "
            f"min_estimable={min_estimable:g}. Choose an earlier tau or more subjects."
        )
    tolerance = 1e-10 * tau
    if surplus(earliest) >= 0:
        return earliest
    return min(float(brentq(surplus, earliest, tau, xtol=tolerance)) + 2 * tolerance, tau)
