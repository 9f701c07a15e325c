"""How long to wait after the last entry, on the planned calendar or on the real one."""

from collections.abc import Sequence
from dataclasses import replace

from scipy.optimize import brentq

from rmst_aug._core.calendar import Entries
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._model import Model


def shortest_follow_up(plan: Model, n: int, min_estimable: float) -> float:
    if plan.settings.calendar is None:
        raise ValueError(
            "Timing needs a study calendar. Set censoring=FollowUp(accrual, follow_up) and fit "
            "again; any follow_up that works will do, since it is searched over."
        )
    plan.size()
    calendar = plan.settings.calendar.for_size(n)
    tau, target = plan.settings.tau, plan.settings.target_power

    def after(follow_up: float) -> Model:
        return plan.on(replace(calendar, follow_up=follow_up)).checked()

    def surplus(follow_up: float) -> float:
        then = after(follow_up)
        return min(then.power(n) - target, then.estimable_probability(n) - min_estimable)

    # Waiting longer than tau adds nothing, and the first subject must reach tau.
    best, earliest = after(tau), max(tau - calendar.accrual, 0.0)
    if best.power(n) < target:
        raise NotEstimableError(
            f"No follow-up will do: with the last entrant followed to tau, {n} subjects have power "
            f"{best.power(n):.3f}, short of {target:g}. It takes at least {best.size()} subjects."
        )
    if best.estimable_probability(n) < min_estimable:
        raise NotEstimableError(
            f"No follow-up will do: with the last entrant followed to tau, the RMST is estimable "
            f"with chance {best.estimable_probability(n):.3f}, short of min_estimable={min_estimable:g}."
            " Choose an earlier tau or more subjects."
        )
    tolerance = 1e-10 * tau
    if surplus(earliest) >= 0:
        return earliest
    return min(float(brentq(surplus, earliest, tau, xtol=tolerance)) + 2 * tolerance, tau)


def as_entered(plan: Model, entries: Entries, date: float) -> Model:
    """The plan of a trial with those entries, all of them in by that date of analysis."""
    n, settings = entries.times.size, plan.settings.on_fixed_calendar()
    return replace(plan, settings=settings, uncensored=lambda t: entries.before(t, date) / n)


def earliest_analysis(
    aims: Sequence[tuple[Model, float]], entries: Entries, today: float, min_estimable: float
) -> float | None:
    """The first date, from the last entry on, at which each plan has its power; None if never."""
    n, last, tau = entries.times.size, float(entries.times[-1]), aims[0][0].settings.tau

    def enough(date: float) -> bool:
        plans = [(as_entered(plan, entries, date), target) for plan, target in aims]
        return all(
            plan.leaves_variance and plan.power(n) >= target - 1e-9 for plan, target in plans
        ) and (plans[0][0].estimable_probability(n) >= min_estimable)

    early, late = max(last, today, tau), max(last + tau, today)  # waiting longer adds nothing
    if enough(early):
        return early
    if not enough(late):
        return None
    while late - early > 1e-7 * tau:  # in steps, with each entry, so by halving
        middle = (early + late) / 2
        early, late = (early, middle) if enough(middle) else (middle, late)
    return late
