"""A blinded review in words."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from rmst_aug._inputs.curves import describe_curve
from rmst_aug._sklearn.pipelines import holds_score, selects
from rmst_aug._sklearn.results import result_of
from rmst_aug._text import code, phrases, steps
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, bullets, joined, number
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._assumptions_report import describe_basis
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._diagnostics import SAFE_PROBABILITY
from rmst_aug.planning._effects import StatedRatios
from rmst_aug.planning._follow_up_needed import shortest_follow_up
from rmst_aug.planning._report import describe_aim, describe_method
from rmst_aug.planning._review.diagnostics import at_planned_pace, censoring_adds, listed
from rmst_aug.planning._review.forecast import Forecast
from rmst_aug.planning._review.parts import DesignParts

_CHOSEN_AGAIN = "reselected on these data, which tends to undersize the trial"


def review_record(
    result: Any, design: FittedDesign, forecast: Forecast | None
) -> tuple[str, dict[str, str]]:
    settings, added = design.settings, censoring_adds(design.model)
    lines = {"Sample size": f"{result.n_total}, with power {result.power:.3f}"}
    if forecast is not None:
        lines["Final analysis"] = _describe_final_date(result, forecast, ReportOptions(result))
    lines |= {
        "Needed": f"{result.n_required}, {_describe_interval(result)}",
        "Planned": f"{result.n_planned}, with power {result.power_at_planned:.3f}",
        "Target": f"power {settings.target_power:g} for a difference of "
        f"{listed(design.model.effects, '.6g')} at tau = {settings.tau:g}",
        "Limits": _describe_limits(result),
        "Data": f"{result.events} events by tau, {result.at_risk} at risk at tau",
        "Covariates": (", ".join(result.covariates) or "none")
        + f" ({_CHOSEN_AGAIN})" * result.reselected,
        "Variance": f"sigma2 = {_numbers(result.sigma2)}, e2 = {_numbers(result.e2)} "
        f"({result.variance_reduction:.1%} removed)",
        "Censoring": f"as in these data, where it adds {added:.0%} to sigma2",
    }
    if settings.censoring is not None:
        lines["Censoring"] = (
            f"projected to {describe_curve(DesignParts.of(result.planner).censoring)}"
        )
    if result.tail is not None:
        lines["Assumed tail"] = _describe_tail(result, design, ReportOptions(result))
    if settings.calendar is not None:
        hazard = f"hazard {listed(settings.calendar.dropout, '.3g')}"
        lines["Dropout"] = f"{hazard}, estimated from the subjects flagged as lost"
        if result.dropout is None:
            lines["Dropout"] = f"{hazard} is assumed; pass lost= to estimate it"
    if design.inherited is not None:
        lines |= _describe_effects(result, design.inherited, forecast, ReportOptions(result))
    if forecast is None and (wait := _describe_follow_up(result, design, ReportOptions(result))):
        lines["Follow-up needed"] = wait
    lines |= {f"Warning {k}": message for k, message in enumerate(result.warnings, start=1)}
    return f"Blinded review of {result.n_reviewed} subjects", lines


def review_report(
    result: Any, design: FittedDesign, forecast: Forecast | None, context: ReportOptions
) -> Markdown:
    control, *treated = design.model.arm_sizes(result.n_total)
    looks = design.settings.rules is not None
    answer = (
        f"The new total is **{result.n_total}** subjects ({control} control, "
        f"{joined(list(map(str, treated)))} treated), with a power of "
        f"{result.power:.1%}{' over all the looks' if looks else ''}."
    )
    if forecast is not None:
        answer += f" The final analysis: {_describe_final_date(result, forecast, context)}."
    part = "all" if result.n_reviewed == result.n_enrolled else f"{result.n_reviewed} of the"
    basis = (
        f"The sample size was estimated again from {part} {result.n_enrolled} subjects enrolled, "
        f"pooled without their arms. The {result.n_planned} subjects planned would give a power of "
        f"{result.power_at_planned:.1%}. Limits on the size: {_describe_limits(result)}."
    )
    lines = describe_basis(design, result.n_total, result.steps, context)
    if design.settings.calendar is not None:
        learnt = (
            "estimated from the subjects lost so far"
            if result.dropout is not None
            else "assumed, not estimated"
        )
        lines.append(f"That dropout is {learnt}.")
    if result.reselected:
        lines.append(f"The covariates were {_CHOSEN_AGAIN}.")
    if result.tail is not None:
        lines.append(f"Assumed curve beyond the data: {_describe_tail(result, design, context)}.")
    appendix = [
        f"The target power needs {result.n_required} subjects, {_describe_interval(result)}."
    ]
    if design.inherited is not None:
        effects = _describe_effects(result, design.inherited, forecast, context)
        appendix += [f"{title}: {line}." for title, line in effects.items()]
    if forecast is None and (wait := _describe_follow_up(result, design, context)):
        appendix.append(f"Follow-up needed: {wait}.")
    additions = ["the interval for the size", *["the interim looks"] * looks]
    text = phrases.assemble(
        "Blinded sample size review",
        [answer, basis, describe_aim(design, context), bullets(lines)],
        [*steps.warnings_of(result.steps), *design.warnings, *result.warnings],
        describe_method(design, result.steps, additions),
        _repeat(result, design, forecast),
    )
    return phrases.with_appendix(text, "other sizes and dates", [bullets(appendix)])


def _repeat(result: Any, design: FittedDesign, forecast: Forecast | None) -> str:
    names = ("n_planned", "step", "n_max", "n_enrolled", "allow_decrease")
    rules = {name: getattr(result, name) for name in names}
    if result.tail is not None:
        rules["tail"] = code.curve_source(describe_curve(result.tail), "tail")
    if forecast is not None:
        dated = isinstance(forecast.cutoff, pd.Timestamp)
        rules["entry"] = code.supplied("entry", "the subjects' dates of entry")
        rules["cutoff"] = f"{forecast.cutoff:%Y-%m-%d}" if dated else forecast.cutoff
    made, (_, fit) = code.source(result.planner), design.data("report")
    if any(map(holds_score, result.steps)):
        fitted = code.supplied("fitted_steps", "the design's steps, as they were fitted at design")
        made = code.call(make_pipeline, fitted, made)
        rules |= {"reselect": True} if result.reselected else {}
    elif result.steps and (result.reselected or not any(map(selects, result.steps))):
        made = code.call(make_pipeline, *result.steps, made)
    elif result.steps:
        made = code.call(
            make_pipeline, code.supplied("selection", "the design's steps, as fitted then"), made
        )
        if all(hasattr(step, "path_") for step in result.steps):  # the columns say it all
            result, made = replace(result, steps=()), code.source(result.planner)
    if design.settings.rules is not None and design.settings.rules.growing:
        made = code.supplied("fitted_design", "the SequentialPlanner, as fitted at design")
    named = hasattr(result.planner, "feature_names_in_")
    review = code.call(
        "blinded_review", code.Source("design"), code.Source("X"), code.Source("y"), **rules
    )
    needs = review.needs | {"from rmst_aug import blinded_review"}
    lines = [
        *steps.typed_columns(result.steps, fit.adjustment.encoder, named),
        code.assigned("design", made),
        code.assigned("review", replace(review, needs=needs)),
    ]
    return code.block("X and y are the subjects reviewed, without their arms.", lines)


def _describe_interval(result: Any) -> str:
    try:
        return "with 95% interval {} to {}".format(*result.n_interval)
    except NotEstimableError as error:
        return f"with no interval ({_as_clause(str(error))})"


def _as_clause(message: str) -> str:
    """Return the first sentence of an error's message, to stand inside another sentence."""
    sentence = message.partition(". ")[0].removesuffix(".")
    return sentence[0].lower() + sentence[1:]


def _describe_effects(
    result: Any, stated: StatedRatios, forecast: Forecast | None, context: ReportOptions
) -> dict[str, str]:
    """Return the size, and any date, for the design's difference and for its hazard ratio."""
    lines, table = {}, result.effects
    for position, (name, (effect, power, needed, *_)) in enumerate(table.iterrows()):
        effect = joined(list(map(context.time, np.ravel(effect))))
        text = f"the design assumed {effect}"
        if name == "ratio":
            text = f"{listed(stated.ratios, 'g')} makes a difference of {effect} in these data"
        if np.isnan(power):
            reason = table.attrs.get("left_out", {}).get(name, "So few events leave no room for it")
            text += f"; its size is left out, because {_as_clause(reason)}"
        else:
            size = f"the target needs {needed:.0f}" if np.isfinite(needed) else "no size suffices"
            text += f"; for that, {result.n_total} subjects give a power of {power:.1%}, and {size}"
            text += "" if forecast is None else _date_for_effect(forecast, position, name, context)
        title = "Hazard ratio" if name == "ratio" else "Difference"
        lines[f"{title} (held)" if stated.held == (name == "ratio") else title] = text
    return lines


def _date_for_effect(forecast: Forecast, position: int, name: str, context: ReportOptions) -> str:
    if name in vars(forecast).get("left_out", ()):  # a review from 0.3.0 has no such field
        return f"; its date is left out, because {_as_clause(forecast.left_out[name])}"
    date = forecast.by_effect[position]
    return f"; the target power is reached {'on no date' if date is None else context.when(date)}"


def _describe_final_date(result: Any, forecast: Forecast, context: ReportOptions) -> str:
    last = context.when(forecast.last_entry)
    pace = f"the last entry is {last}, at the pace seen so far"
    if result.n_total == result.n_enrolled:
        pace = f"the last entry was {last}"
    if result.n_total != result.n_planned and not result_of(result).settings.at_rate:
        pace += ", though the planner's calendar keeps the design's accrual period"
    if forecast.final_cutoff is not None:
        return f"the target power is reached {context.when(forecast.final_cutoff)}; {pace}"
    which = ""
    if len(forecast.by_effect) > 1 and any(date is not None for date in forecast.by_effect):
        which = " for the difference" if forecast.by_effect[0] is None else " for the hazard ratio"
    return f"the target power is reached on no date{which}, however long the follow-up; {pace}"


def _numbers(values: Any) -> str:
    return joined(list(map(number, np.ravel(values))))


def _describe_limits(result: Any) -> str:
    if result.capped:
        return f"the maximum of {result.n_max} holds it below the {result.n_required} needed"
    if result.n_total > result.n_required:
        held = not result.allow_decrease and result.n_planned == result.n_total
        reason = "no decrease is allowed" if held else f"{result.n_enrolled} are enrolled"
        return f"{result.n_required} would reach the target, but {reason}"
    limits = [f"at least the {result.n_planned} planned"] * (not result.allow_decrease)
    limits += [f"at most {result.n_max}"] * (result.n_max is not None)
    return " and ".join(limits) or "none set"


def _describe_tail(result: Any, design: FittedDesign, context: ReportOptions) -> str:
    if not result.tail_share:
        return "not used, since the data reach tau"
    last = context.time(design.data("tail")[1].kaplan_meier.last_censored)
    return f"{result.tail_share:.1%} of the variance rests on it, from time {last} to tau"


def _describe_follow_up(result: Any, design: FittedDesign, context: ReportOptions) -> str:
    calendar, n = design.settings.calendar, result.n_total
    if calendar is None or design.settings.rules is not None:
        return ""
    try:
        needed = result.follow_up_needed
    except NotEstimableError as error:
        return f"left out, because {_as_clause(str(error))}"
    if needed is None:
        return f"no follow-up will do for {n} subjects"

    def rounded(time: float) -> str:
        return context.stated(float(number(time, 3)))

    text = (
        f"{rounded(needed)} after the last entry ({calendar.follow_up:g} planned), assuming that "
        f"accrual lasts {rounded(calendar.for_size(n).accrual)}"
    )
    paced = at_planned_pace(design.model, result.n_planned)
    if paced is not None and n != result.n_planned:
        end = calendar.at_same_pace(result.n_planned).for_size(n).accrual
        with suppress(NotEstimableError):
            wait = shortest_follow_up(paced.at(n), n, SAFE_PROBABILITY)
            text += (
                f"; {rounded(wait)} if it ends at {rounded(end)}, as it would at the planned pace"
            )
    return text
