"""How long to wait after the last entry."""

from dataclasses import replace

from scipy.optimize import brentq

from rmst_aug._design.plan import Plan
from rmst_aug.exceptions import NotEstimableError


def shortest_follow_up(plan: Plan, n: int, min_estimable: float) -> float:
    if plan.settings.calendar is None:
        raise ValueError(
            "Timing needs a study calendar. Set censoring=FollowUp(accrual, follow_up) and fit "
            "again; any follow_up that works will do, since it is searched over."
        )
    plan.size()
    calendar = plan.settings.calendar.for_size(n)
    tau, target = plan.settings.tau, plan.settings.target_power

    def after(follow_up: float) -> Plan:
        return plan.on(replace(calendar, follow_up=follow_up)).checked()

    def surplus(follow_up: float) -> float:
        then = after(follow_up)
        return min(then.power(n) - target, then.estimable_chance(n) - min_estimable)

    # Waiting longer than tau adds nothing, and the first subject must reach tau.
    best, earliest = after(tau), max(tau - calendar.accrual, 0.0)
    if best.power(n) < target:
        raise NotEstimableError(
            f"No follow-up will do: with the last entrant followed to tau, {n} subjects have power "
            f"{best.power(n):.3f}, short of {target:g}. It takes at least {best.size()} subjects."
        )
    if best.estimable_chance(n) < min_estimable:
        raise NotEstimableError(
            f"No follow-up will do: with the last entrant followed to tau, the RMST is estimable "
            f"with chance {best.estimable_chance(n):.3f}, short of min_estimable={min_estimable:g}."
            " Choose an earlier tau or more subjects."
        )
    tolerance = 1e-10 * tau
    if surplus(earliest) >= 0:
        return earliest
    return min(float(brentq(surplus, earliest, tau, xtol=tolerance)) + 2 * tolerance, tau)
