"""Find how long a trial must go on after its last subject enters."""

from dataclasses import replace

from scipy.optimize import brentq

from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import DesignModel


class NoFollowUpSuffices(NotEstimableError):
    """The subjects are too few, however long they are followed."""


def with_follow_up(model: DesignModel, follow_up: float) -> DesignModel:
    """Return the model whose final analysis is ``follow_up`` after the last entry."""
    return model.with_settings(calendar=replace(model.calendar, follow_up=follow_up))


def shortest_follow_up(model: DesignModel, n: int, min_estimable: float) -> float:
    """Return the shortest follow-up after the last entry that is enough for n subjects.

    It must give the target power, and a probability of at least ``min_estimable`` that the RMST can
    be estimated. Both rise with the follow-up, so a root search finds it. ``model`` must have one
    look, and the accrual period of n subjects. If even a follow-up of tau is not enough,
    ``NoFollowUpSuffices`` is raised.
    """
    tau, target, accrual = model.settings.tau, model.settings.target_power, model.calendar.accrual
    model.size()  # raises if the effect is missing, or lies in the null hypothesis

    def surplus(follow_up: float) -> float:
        """Return the smaller excess over the two requirements; it is negative if one fails."""
        candidate = with_follow_up(model, follow_up).checked()
        return min(candidate.power(n) - target, candidate.estimable_probability(n) - min_estimable)

    # Waiting longer than tau adds nothing, and the first subject must reach tau.
    fully_followed, earliest = with_follow_up(model, tau).checked(), max(tau - accrual, 0.0)
    if fully_followed.power(n) < target:
        raise NoFollowUpSuffices(
            f"No follow-up is long enough. With the last entrant followed to tau, {n} subjects "
            f"have power {fully_followed.power(n):.3f}, short of {target:g}. It takes at least "
            f"{fully_followed.size()} subjects."
        )
    if fully_followed.estimable_probability(n) < min_estimable:
        raise NoFollowUpSuffices(
            "No follow-up is long enough. With the last entrant followed to tau, the RMST is "
            f"estimable with probability {fully_followed.estimable_probability(n):.3f}, short of "
            f"min_estimable={min_estimable:g}. Choose an earlier tau or more subjects."
        )
    tolerance = 1e-10 * tau
    if surplus(earliest) >= 0:
        return earliest
    # Twice the tolerance is added, so that the answer is on the side of the root that is enough.
    return min(float(brentq(surplus, earliest, tau, xtol=tolerance)) + 2 * tolerance, tau)
