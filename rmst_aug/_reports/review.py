"""A blinded review in words."""

from contextlib import suppress
from typing import Any

import numpy as np

from rmst_aug._design.advice import SAFE_CHANCE
from rmst_aug._design.review import at_planned_pace
from rmst_aug._design.timing import shortest_follow_up
from rmst_aug._reports import common
from rmst_aug._reports.design import describe_aim, describe_basis
from rmst_aug._reports.text import Markdown, bullets, code, document, number
from rmst_aug._results import result_of
from rmst_aug.curves import FollowUp, calendar_of
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.inputs.curves import describe_curve

_CHOSEN_AGAIN = "reselected on these data, which tends to undersize the trial"


def review_record(result: Any) -> tuple[str, dict[str, str]]:
    planner = result.planner
    lines = {
        "Sample size": f"{result.n_total}, with power {result.power:.3f}",
        "Needed": "{}, with 95% interval {} to {}".format(result.n_required, *result.n_interval),
        "Planned": f"{result.n_planned}, with power {result.power_at_planned:.3f}",
        "Target": f"power {planner.target_power:g} for a difference of {planner.effect_:.6g} "
        f"at tau = {planner.tau:g}",
        "Limits": _describe_limits(result),
        "Data": f"{result.events} events by tau, {result.at_risk} at risk at tau",
        "Covariates": (", ".join(result.covariates) or "none")
        + f" ({_CHOSEN_AGAIN})" * result.reselected,
        "Variance": f"sigma2 = {number(result.sigma2)}, e2 = {number(result.e2)} "
        f"({result.variance_reduction:.1%} removed)",
        "Censoring": _describe_censoring(result),
    }
    if result.tail is not None:
        lines["Assumed tail"] = _describe_tail(result)
    if isinstance(planner.censoring, FollowUp):
        lines["Dropout"] = _describe_dropout(result)
        lines["Follow-up needed"] = _describe_follow_up(result)
    for number_, message in enumerate(result.warnings, start=1):
        lines[f"Warning {number_}"] = message
    return f"Blinded review of {result.n_reviewed} subjects", lines


def review_report(result: Any) -> Markdown:
    control, treated = result.planner.arm_sizes(result.n_total)
    text = (
        f"{describe_aim(result.planner)} The sample size was re-estimated from "
        f"{result.n_reviewed} of {result.n_enrolled} enrolled subjects, pooled without their arms. "
        f"The {result.n_planned} subjects planned would give a power of "
        f"{result.power_at_planned:.3f}. The re-estimated total is **{result.n_total}** subjects "
        f"({control} control, {treated} treated), with a power of {result.power:.3f}."
    )
    lines = [*describe_basis(result.planner), f"Limits: {_describe_limits(result)}."]
    if result.reselected:
        lines.append(f"The covariates were {_CHOSEN_AGAIN}.")
    if result.tail is not None:
        lines.append(
            f"Assumed tail, {code(describe_curve(result.tail))}: {_describe_tail(result)}."
        )
    if isinstance(result.planner.censoring, FollowUp):
        lines.append(f"Follow-up needed: {_describe_follow_up(result)}.")
    rules = ("n_planned", "step", "n_max", "n_enrolled", "allow_decrease")
    lines.append(f"Rules: {', '.join(code(f'{r}={getattr(result, r)}') for r in rules)}.")
    paragraphs = [text, bullets(lines), common.ASSUMPTIONS, common.CITATION]
    return document("Blinded sample size review", paragraphs)


def _describe_limits(result: Any) -> str:
    if result.capped:
        return f"n_max = {result.n_max} cut the answer short; the target needs {result.n_required}"
    if result.n_total > result.n_required:
        held = not result.allow_decrease and result.n_planned == result.n_total
        reason = "no decrease is allowed" if held else f"{result.n_enrolled} are enrolled"
        return f"{result.n_required} would reach the target, but {reason}"
    return "none set" if result.n_max is None else f"within n_max = {result.n_max}"


def _describe_censoring(result: Any) -> str:
    if result.planner.censoring is not None:
        return f"projected to {describe_curve(result.planner.censoring)}"
    plan = result_of(result.planner).plan
    inflation = plan.one_arm / plan.control.variance(np.ones_like, plan.kappa) - 1
    advice = "; if follow-up is still under way, set censoring= on the planner"
    return f"as in these data, where it adds {inflation:.0%} to sigma2" + advice * int(
        inflation > 0.05
    )


def _describe_dropout(result: Any) -> str:
    if result.dropout is not None:
        return f"hazard {result.dropout:.3g}, estimated from the subjects flagged as lost"
    assumed = result.planner.censoring.dropout
    return f"hazard {assumed:.3g} is assumed, not estimated; pass lost= to learn it from the data"


def _describe_tail(result: Any) -> str:
    if not result.tail_share:
        return "not used, since the data reach tau"
    last = result_of(result.planner).fit.kaplan_meier.last_censored
    return f"{result.tail_share:.1%} of the variance rests on it, from time {number(last)} to tau"


def _describe_follow_up(result: Any) -> str:
    needed = result.follow_up_needed
    if needed is None:
        return f"no follow-up will do for {result.n_total} subjects"
    calendar = result.planner.censoring.for_size(result.n_total)
    text = (
        f"{number(needed, 3)} after the last entry ({calendar.follow_up:g} planned), assuming "
        f"that accrual lasts {calendar.accrual:.4g}"
    )
    paced = at_planned_pace(result_of(result.planner).plan, result.n_planned)
    if paced is not None and result.n_total != result.n_planned:
        with suppress(NotEstimableError):
            wait = shortest_follow_up(paced, result.n_total, SAFE_CHANCE)
            end = calendar_of(result.planner.censoring).at_same_pace(result.n_planned)
            text += (
                f"; {number(wait, 3)} if it ends at {end.for_size(result.n_total).accrual:.4g}, "
                "as it would at the planned pace"
            )
    return text
