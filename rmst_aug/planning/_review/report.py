"""A blinded review in words: the short record that it prints, and its full report.

Throughout, ``result`` is the ``ReviewResult``, ``design`` is the planner's fit to the pooled data,
and ``forecast`` has the predicted dates, or is None if the review was given no entry dates.
"""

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
from rmst_aug.planning._review.effects import NO_ROOM_FOR_DIFFERENCE
from rmst_aug.planning._review.forecast import Forecast
from rmst_aug.planning._review.parts import DesignParts

_CHOSEN_AGAIN = "reselected on these data, which tends to undersize the trial"


def review_record(
    result: Any, design: FittedDesign, forecast: Forecast | None
) -> tuple[str, dict[str, str]]:
    """Return the title and the labelled lines that a ``ReviewResult`` shows when it is printed."""
    settings, added_by_censoring = design.settings, censoring_adds(design.model)
    covariates = ", ".join(result.covariates) or "none"
    if result.reselected:
        covariates += f" ({_CHOSEN_AGAIN})"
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
        "Covariates": covariates,
        "Variance": f"sigma2 = {_numbers(result.sigma2)}, e2 = {_numbers(result.e2)} "
        f"({result.variance_reduction:.1%} removed)",
        "Censoring": f"as in these data, where it adds {added_by_censoring:.0%} to sigma2",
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
    if forecast is None and (
        follow_up := _describe_follow_up(result, design, ReportOptions(result))
    ):
        lines["Follow-up needed"] = follow_up
    lines |= {f"Warning {k}": message for k, message in enumerate(result.warnings, start=1)}
    return f"Blinded review of {result.n_reviewed} subjects", lines


def review_report(
    result: Any, design: FittedDesign, forecast: Forecast | None, context: ReportOptions
) -> Markdown:
    """Return the review's report as Markdown: the new size, its basis, and an appendix."""
    control, *treated = design.model.arm_sizes(result.n_total)
    has_looks = design.settings.rules is not None
    answer = (
        f"The new total is **{result.n_total}** subjects ({control} control, "
        f"{joined(list(map(str, treated)))} treated), with a power of "
        f"{result.power:.1%}{' over all the looks' if has_looks else ''}."
    )
    if forecast is not None:
        answer += f" The final analysis: {_describe_final_date(result, forecast, context)}."
    reviewed = "all" if result.n_reviewed == result.n_enrolled else f"{result.n_reviewed} of the"
    basis = (
        f"The sample size was estimated again from {reviewed} {result.n_enrolled} subjects "
        f"enrolled, pooled without their arms. The {result.n_planned} subjects planned would give "
        f"a power of {result.power_at_planned:.1%}. Limits on the size: "
        f"{_describe_limits(result)}."
    )
    lines = describe_basis(design, result.n_total, result.steps, context)
    if design.settings.calendar is not None:
        origin = (
            "estimated from the subjects lost so far"
            if result.dropout is not None
            else "assumed, not estimated"
        )
        lines.append(f"The dropout rate is {origin}.")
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
    if forecast is None and (follow_up := _describe_follow_up(result, design, context)):
        appendix.append(f"Follow-up needed: {follow_up}.")
    additions = ["the interval for the size"]
    if has_looks:
        additions.append("the interim looks")
    text = phrases.assemble(
        "Blinded sample size review",
        [answer, basis, describe_aim(design, context), bullets(lines)],
        [*steps.warnings_of(result.steps), *design.warnings, *result.warnings],
        describe_method(design, result.steps, additions),
        _code_to_repeat(result, design, forecast),
    )
    return phrases.with_appendix(text, "other sizes and dates", [bullets(appendix)])


def _code_to_repeat(result: Any, design: FittedDesign, forecast: Forecast | None) -> str:
    """Return a block of code that calls ``blinded_review`` with the same design and options."""
    names = ("n_planned", "step", "n_max", "n_enrolled", "allow_decrease")
    options = {name: getattr(result, name) for name in names}
    if result.tail is not None:
        options["tail"] = code.curve_source(describe_curve(result.tail), "tail")
    if forecast is not None:
        has_calendar_dates = isinstance(forecast.cutoff, pd.Timestamp)
        options["entry"] = code.supplied("entry", "the subjects' dates of entry")
        options["cutoff"] = f"{forecast.cutoff:%Y-%m-%d}" if has_calendar_dates else forecast.cutoff
    if result.reselected and any(map(holds_score, result.steps)):
        options["reselect"] = True
    design_code, preparation = _design_code(result, design)
    _, fit = design.data("report")
    has_column_names = hasattr(result.planner, "feature_names_in_")
    review = code.call(
        "blinded_review", code.Source("design"), code.Source("X"), code.Source("y"), **options
    )
    imports = review.needs | {"from rmst_aug import blinded_review"}
    lines = [
        *steps.typed_columns(preparation, fit.adjustment.encoder, has_column_names),
        code.assigned("design", design_code),
        code.assigned("review", replace(review, needs=imports)),
    ]
    return code.block("X and y are the subjects reviewed, without their arms.", lines)


def _design_code(result: Any, design: FittedDesign) -> tuple[code.Source, tuple[Any, ...]]:
    """Return the code for the design that was reviewed, and the pipeline steps that it has.

    A step that kept its fit from the design stage cannot be written as code, so the reader is
    asked to supply it.
    """
    planner, preparation = code.source(result.planner), result.steps
    if any(map(holds_score, preparation)):
        fitted = code.supplied("fitted_steps", "the design's steps, as they were fitted at design")
        design_code = code.call(make_pipeline, fitted, planner)
    elif preparation and (result.reselected or not any(map(selects, preparation))):
        design_code = code.call(make_pipeline, *preparation, planner)
    elif all(hasattr(step, "path_") for step in preparation):
        # There are no steps, or only forward selectors, which a list of their columns replaces.
        design_code, preparation = planner, ()
    else:
        fitted = code.supplied("selection", "the design's steps, as fitted then")
        design_code = code.call(make_pipeline, fitted, planner)
    if design.settings.rules is not None and design.settings.rules.growing:
        design_code = code.supplied("fitted_design", "the SequentialPlanner, as fitted at design")
    return design_code, preparation


def _describe_interval(result: Any) -> str:
    """Return a phrase with the 95% interval for the size, or with the reason that it has none."""
    try:
        return "with 95% interval {} to {}".format(*result.n_interval)
    except NotEstimableError as error:
        return f"with no interval ({_as_clause(str(error))})"


def _as_clause(message: str) -> str:
    """Return the first sentence of an error's message, to stand inside another sentence."""
    sentence = message.partition(". ")[0].removesuffix(".")
    return sentence[0].lower() + sentence[1:]


def _describe_effects(
    result: Any, planned: StatedRatios, forecast: Forecast | None, context: ReportOptions
) -> dict[str, str]:
    """Return a labelled line for the design's RMST difference, and one for its hazard ratio.

    Each line has the effect in the pooled data, its power, the size that it needs and any date. The
    effect for which the review sized the trial is labelled "(held)".
    """
    lines, table = {}, result.effects
    for position, (name, (effect, power, needed, *_)) in enumerate(table.iterrows()):
        effect = joined(list(map(context.time, np.ravel(effect))))
        text = f"the design assumed {effect}"
        if name == "ratio":
            text = f"{listed(planned.ratios, 'g')} makes a difference of {effect} in these data"
        if np.isnan(power):
            reason = table.attrs.get("left_out", {}).get(name, NO_ROOM_FOR_DIFFERENCE)
            text += f"; its size is left out, because {_as_clause(reason)}"
        else:
            size = f"the target needs {needed:.0f}" if np.isfinite(needed) else "no size suffices"
            text += (
                f"; for that difference, {result.n_total} subjects give a power of {power:.1%}, "
                f"and {size}"
            )
            if forecast is not None:
                text += _date_for_effect(forecast, position, name, context)
        title = "Hazard ratio" if name == "ratio" else "Difference"
        if name == ("ratio" if planned.held else "difference"):
            title += " (held)"
        lines[title] = text
    return lines


def _date_for_effect(forecast: Forecast, position: int, name: str, context: ReportOptions) -> str:
    """Return a clause, led by a semicolon, on when one effect reaches the target power.

    ``position`` and ``name`` identify the effect's row in ``result.effects``.
    """
    if name in vars(forecast).get("left_out", ()):  # a review from 0.3.0 has no such field
        return f"; its date is left out, because {_as_clause(forecast.left_out[name])}"
    date = forecast.by_effect[position]
    if date is None:
        return "; the target power is never reached"
    return f"; the target power is reached {context.when(date)}"


def _describe_final_date(result: Any, forecast: Forecast, context: ReportOptions) -> str:
    """Return the clauses on when the target power is reached, and when the last subject enters."""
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
    return f"the target power is never reached{which}, however long the follow-up; {pace}"


def _numbers(values: Any) -> str:
    """Return one number, or one for each comparison, as a list in words."""
    return joined(list(map(number, np.ravel(values))))


def _describe_limits(result: Any) -> str:
    """Return a phrase on the limit that changed the new size, or else on all the limits."""
    if result.capped:
        return f"the maximum of {result.n_max} holds it below the {result.n_required} needed"
    if result.n_total > result.n_required:
        is_at_planned_size = not result.allow_decrease and result.n_planned == result.n_total
        reason = (
            "no decrease is allowed" if is_at_planned_size else f"{result.n_enrolled} are enrolled"
        )
        return f"{result.n_required} would reach the target, but {reason}"
    limits = []
    if not result.allow_decrease:
        limits.append(f"at least the {result.n_planned} planned")
    if result.n_max is not None:
        limits.append(f"at most {result.n_max}")
    return " and ".join(limits) or "none set"


def _describe_tail(result: Any, design: FittedDesign, context: ReportOptions) -> str:
    """Return a phrase on how much of the variance rests on the curve assumed beyond the data."""
    if not result.tail_share:
        return "not used, since the data reach tau"
    last = context.time(design.data("tail")[1].kaplan_meier.last_censored)
    return f"{result.tail_share:.1%} of the variance rests on it, from time {last} to tau"


def _describe_follow_up(result: Any, design: FittedDesign, context: ReportOptions) -> str:
    """Return a phrase on the follow-up after the last entry that the new size needs.

    If the size has changed, it also gives the follow-up for entry at the planned rate. It is empty
    for a design that has interim looks, or has no calendar.
    """
    calendar, n = design.settings.calendar, result.n_total
    if calendar is None or design.settings.rules is not None:
        return ""
    try:
        needed = result.follow_up_needed
    except NotEstimableError as error:
        return f"left out, because {_as_clause(str(error))}"
    if needed is None:
        return f"no follow-up is long enough for {n} subjects"

    def rounded(time: float) -> str:
        return context.stated(float(number(time, 3)))

    text = (
        f"{rounded(needed)} after the last entry ({calendar.follow_up:g} planned), assuming that "
        f"accrual lasts {rounded(calendar.for_size(n).accrual)}"
    )
    paced = at_planned_pace(design.model, result.n_planned)
    if paced is not None and n != result.n_planned:
        accrual_at_pace = calendar.at_same_pace(result.n_planned).for_size(n).accrual
        with suppress(NotEstimableError):
            follow_up_at_pace = shortest_follow_up(paced.at(n), n, SAFE_PROBABILITY)
            text += (
                f"; {rounded(follow_up_at_pace)} if it ends at {rounded(accrual_at_pace)}, as it "
                "would at the planned pace"
            )
    return text
