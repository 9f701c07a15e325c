"""A blinded review in words."""

from typing import Any

import numpy as np

from rmst_aug._reports import common
from rmst_aug._reports.design import describe_aim, describe_basis
from rmst_aug._reports.text import Markdown, bullets, code, document, number
from rmst_aug.curves import FollowUp
from rmst_aug.inputs.curves import describe_curve

_CHOSEN_AGAIN = "reselected on these data, which tends to undersize the trial"


def review_record(result: Any) -> tuple[str, dict[str, str]]:
    planner = result.planner
    lines = {
        "Sample size": f"{result.n_total}, with power {result.power:.3f}",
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
        lines["Follow-up needed"] = _describe_follow_up(result)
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
    plan = result.planner._plan
    inflation = plan.one_arm / plan.control.variance(np.ones_like, plan.kappa) - 1
    advice = "; if follow-up is still under way, set censoring= on the planner"
    return f"as in these data, where it adds {inflation:.0%} to sigma2" + advice * int(
        inflation > 0.05
    )


def _describe_tail(result: Any) -> str:
    if not result.tail_share:
        return "not used, since the data reach tau"
    last = result.planner._fit.kaplan_meier.last_censored
    return f"{result.tail_share:.1%} of the variance rests on it, from time {number(last)} to tau"


def _describe_follow_up(result: Any) -> str:
    needed = result.follow_up_needed
    if needed is None:
        return f"no follow-up will do for {result.n_total} subjects"
    planned = result.planner.censoring.follow_up
    return f"{number(needed, 3)} after the last entry ({planned:g} planned)"
