"""One look at a trial in words: for its committee, or as the final report once it has ended."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._core.boundaries import is_boundary
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.dates import DAYS
from rmst_aug._text import code, phrases
from rmst_aug._text.context import Context
from rmst_aug._text.markdown import (
    Markdown,
    bullets,
    counted,
    number,
    p_value,
    probability_text,
    table,
)
from rmst_aug._warn import recorded
from rmst_aug.analysis._comparison import Comparison
from rmst_aug.analysis._report import (
    arm_name,
    describe_arms,
    describe_comparison,
    describe_measure,
    finish,
)
from rmst_aug.planning._design import Design
from rmst_aug.planning._sequential_report import (
    OURS,
    SPENDING,
    describe_spending,
    level_spent,
    z_text,
)
from rmst_aug.sequential._history import EXTRA, completed
from rmst_aug.sequential._outlook import Outlook
from rmst_aug.sequential._progress import NEARLY_COMPLETE

_RUNNING = ("continue", "futility")
_ADVICE = {
    "continue": "No boundary was crossed, so the boundaries advise that the trial **continue**.",
    "futility": "The futility boundary was crossed, so the boundaries advise that the trial "
    "**stop for futility**. That boundary does not bind: the level holds if the trial goes on.",
    "efficacy": "The efficacy boundary was crossed",
    "harm": "The boundary for harm was crossed",
    "not shown": "No boundary was crossed",
}
_COMMITTEE = "This is a recommendation: the committee decides."


def interim_record(result: Any, outlook: Outlook | None) -> tuple[str, dict[str, str]]:
    """``result`` is an ``InterimResult``."""
    row, futility = result.history.iloc[-1], result.futility_z
    limits = f"efficacy from {result.efficacy_z:.3f}"
    limits = limits if is_boundary(result.efficacy_z) else "no efficacy boundary"
    limits += f", futility below {futility:.3f}" * bool(
        is_boundary(futility) and row["spending_time"] < 1
    )
    events = counted(row["events"], "event")
    lines = {
        "Decision": result.decision,
        "Statistic": f"z = {result.z:.3f}; {limits}",
        "Data": f"{row['enrolled']} subjects, {events} by tau = {row['tau']:g}",
        "Spent": f"{row['alpha_spent']:.3g} of alpha, at spending time {row['spending_time']:.3f}",
        "Naive difference": number(result.difference),
    }
    if is_boundary(result.efficacy_z):
        lines["Repeated interval"] = "{} to {}".format(*map(number, result.repeated_interval))
    if result.decision in _RUNNING:
        powers = _conditional_powers(result, outlook).items()
        lines["Conditional power"] = ", ".join(f"{p:.3f} under {name}" for name, (_, p) in powers)
    if result.p_value is not None:
        label = "If it stops here" if result.decision == "futility" else "Allowing for looks"
        lines[label] = p_value(result.p_value, "p")
        if result.conf_int is not None:
            ends = map(number, (result.estimate, *result.conf_int))
            lines[label] += ", estimate {} ({} to {})".format(*ends)
    if skipped := _skipped(result):
        lines["Not held"] = f"planned {skipped}, by the history given"
    lines |= {f"Warning {k}": message for k, message in enumerate(result.warnings, start=1)}
    name = {"extra": " (extra)", "overrun": " (the overrun)", result.look: ""}.get(
        result.planned_look, f" (planned look {result.planned_look})"
    )
    when = f"on {row['date']}" if "date" in row else f"at date {row['cutoff']:g}"
    return f"Look {result.look}{name}, {when}", lines


def _skipped(result: Any) -> str:
    held = set(result.history.get("planned_look", result.history["look"]))
    return phrases.look_numbers([number for number in range(1, max(held)) if number not in held])


def interim_report(
    result: Any,
    design: Design,
    outlook: Outlook | None,
    found: Comparison,
    context: Context,
) -> Markdown:
    context = replace(_in_unit(context, outlook), model=result.analysis)
    running, test = result.decision in _RUNNING, design.model.rules.hypothesis
    control, treated = map(arm_name, found.arms.labels)
    subject = f"The difference, {treated} minus {control},"
    opening = (
        f"{describe_measure(found, context)} "
        f"{describe_comparison(found, context)} The design has "
        f"{counted(design.model.rules.n_looks, 'look')} and {result.n_planned} subjects. "
        f"{describe_spending(design.model.rules)}"
    )
    if skipped := _skipped(result):
        opening += f" The trial did not hold planned {skipped}."
    looks = _describe_looks(result, design, context)
    progress = [] if outlook is None else [_describe_progress(result, outlook, design.model.pooled)]
    if running:
        said = [_describe_look(result, subject, test, context), *looks, *progress]
        said += _describe_prospects(result, design, outlook, context)
        said.append(f"{_ADVICE[result.decision]} {_COMMITTEE}")
        if result.p_value is not None:
            said.append(f"If it stops here: {_inference(result, subject, test, context, '')}")
    else:
        naive = (
            f"The naive difference, which makes no allowance for the looks, is "
            f"{context.time(result.difference)}, with standard error {number(result.std_error)}."
        )
        headline = _inference(result, subject, test, context, "**")
        said = [f"{_describe_end(result, design, treated)} {headline}", naive, *looks, *progress]
    with recorded() as raised:
        arms = describe_arms(found, context)
    said += [
        "The estimates and intervals in the next table are naive too."
        if not running
        else "The intervals in the next table make no allowance for the looks.",
        arms,
    ]
    title, warnings = (
        "Interim analysis" if running else "Final analysis",
        [*result.warnings, *raised],
    )
    last = [code.assigned("result", _call(result, design))]
    return finish(title, [opening, *said], found, context, warnings, [OURS], last, SPENDING)


def _in_unit(context: Context, outlook: Outlook | None) -> Context:
    """Dates of entry know the unit of the times."""
    unit = outlook and outlook.clock.unit
    if unit and context.unit in DAYS and context.unit != unit:
        raise ValueError(f"unit={context.unit!r}, but entry says that the times are in {unit}.")
    return replace(context, unit=context.unit or unit or None)


def _describe_look(result: Any, subject: str, test: Hypothesis, context: Context) -> str:
    planned = result.planned_look
    name = "an extra look" if planned == "extra" else f"planned look {planned}"
    text = f"This is {name}. {subject} is {context.time(result.difference)} so far"
    if not is_boundary(result.efficacy_z):
        return f"{text}. The look spends none of the level, so it has no repeated interval."
    interval = context.interval(*result.repeated_interval)
    return f"{text} ({phrases.two_sided_level(test)} repeated confidence interval {interval})."


def _describe_end(result: Any, design: Design, treated: str) -> str:
    test, overrun = design.model.rules.hypothesis, result.planned_look == "overrun"
    early = result.history["spending_time"].iloc[-1] < 1
    where = f"look {result.look - overrun}" if early else "the final look"
    text = f"{_ADVICE[result.decision]} at {where}"
    if passed := result.history["look"][result.history["decision"] == "futility"].tolist():
        text = (
            "The trial went on past its futility boundary, which does not bind, at "
            f"{phrases.look_numbers(passed)}. {text}"
        )
    if overrun:
        text += (
            ". The figures here include the data that came in afterwards, in place of that look's"
        )
        if (-result.z if result.decision == "harm" else result.z) < result.efficacy_z:
            text += (
                ". **Those fuller data would not have crossed the boundary.** The decision was "
                "made at the look and stands, but the evidence for it is now weaker"
            )
    elif not early and result.follow_up_fraction < NEARLY_COMPLETE:
        text += (
            f", which came with {result.history['enrolled'].iloc[-1]} of {result.n_planned} "
            f"subjects and {result.follow_up_fraction:.0%} of the planned follow-up"
        )
    elif early:
        text += (
            f", so the boundaries advise that the trial stop. {_COMMITTEE} If it stops, this is "
            "its result, until any data that come in afterwards are added"
        )
    if result.decision == "harm":
        shorter = "shorter" if design.model.rules.direction > 0 else "longer"
        return f"{text}. The RMST was **shown to be {shorter}** with {treated}, against the aim."
    claim = "Benefit" if test.sides == 2 else phrases.claim(test)
    return f"{text}. {claim} was {phrases.verdict(result.decision == 'efficacy')}."


def _inference(result: Any, subject: str, test: Hypothesis, context: Context, bold: str) -> str:
    level = phrases.two_sided_level(test)
    p = phrases.sided_p_value(test, result.p_value)
    if result.conf_int is None:
        return (
            f"{subject} lies within {bold}{context.interval(*result.repeated_interval)}{bold} at "
            f"this look's horizon ({level} repeated confidence interval; {p}). Both allow for the "
            "looks. No single estimate does, since the horizon grows."
        )
    return (
        f"{subject} is {bold}{context.time(result.estimate)}{bold} ({level} confidence interval "
        f"{context.interval(*result.conf_int)}; {p}). These allow for the looks: the estimate is "
        "median-unbiased, and outcomes are ordered stage by stage."
    )


def _describe_looks(result: Any, design: Design, context: Context) -> list[str]:
    """The committee's table, with a column for each look."""
    looks, rules = result.summary(), design.model.rules
    dated = looks["cutoff"].dtype.kind == "M"
    planned = completed(result.history, rules)["planned_look"]
    header = [
        f"Look {k}" + " (extra)" * (n == EXTRA) for k, n in zip(looks.index, planned, strict=True)
    ]
    if result.planned_look == "overrun":
        header[-1] = "Overrun"
    rows = {
        "Date" if dated else context.heading("Date"): [
            f"{date:%Y-%m-%d}" if dated else f"{date:.5g}" for date in looks["cutoff"]
        ],
        **({context.heading("τ"): [f"{tau:g}" for tau in looks["tau"]]} if rules.growing else {}),
        "Subjects": map(str, looks["enrolled"]),
        "Events by τ": map(str, looks["events"]),
        "Information fraction": [f"{fraction:.3f}" for fraction in looks["information_fraction"]],
        "Follow-up fraction": [
            f"{f:.3f}" if f >= 0 else "not kept" for f in looks["follow_up_fraction"]
        ],
        "Alpha spent so far": map(level_spent, looks["alpha_spent"]),
    }
    if rules.growing:  # a shorter horizon has a smaller variance, which is no progress
        del rows["Information fraction"]
    series = {"Efficacy boundary": "efficacy_", "Futility boundary": "futility_", "Observed": ""}
    for title, prefix in series.items():
        if f"{prefix}z" not in looks:
            continue
        z, p, effect = (
            looks[prefix + name]
            for name in (("z", "p", "effect") if prefix else ("z", "nominal_p", "difference"))
        )
        present = is_boundary(z) | (not prefix)
        if prefix == "futility_":  # at the final look it is only the efficacy boundary again
            present &= result.history["spending_time"].to_numpy() < 1
        rows[f"{title}: z"] = np.where(present, [f"{value:.3f}" for value in z], "none")
        rows[f"{title}: nominal p"] = np.where(present, list(map(p_value, p.fillna(1))), "none")
        rows[context.heading(f"{title}: difference")] = np.where(
            present, list(map(number, effect)), "none"
        )
    note = (
        "z is positive towards efficacy. A nominal p-value is one-sided in that direction, and "
        "like the observed difference it is naive. The follow-up fraction is the part of the final "
        "information that the design expects, given the entries and the date."
    )
    note += " The information fraction is the part that was observed." * (not rules.growing)
    note += " The boundary for harm is the efficacy one with its sign changed." * (
        rules.hypothesis.sides == 2
    )
    return [table(["", *header], [[title, *cells] for title, cells in rows.items()]), note]


def _describe_progress(result: Any, outlook: Outlook, reviewed: bool) -> str:
    row, header = result.history.iloc[-1], "Planned at the review" if reviewed else "Planned"
    rows = [
        ["Subjects", str(row["enrolled"]), f"{outlook.planned_enrolled:.0f}"],
        ["Events by τ", str(row["events"]), f"{outlook.planned_events:.0f}"],
    ]
    return (
        f"{table(['By this date', 'Observed', header], rows)}\n\nHad their risk been as planned, "
        "the subjects enrolled would have had about "
        f"{counted(round(outlook.expected_events), 'event')}."
    )


def _conditional_powers(result: Any, outlook: Outlook | None) -> dict[str, tuple[float, float]]:
    """By name, each effect and its conditional power. The effect that is held comes first."""
    if outlook is None:
        return {"the planned difference": (np.nan, result.conditional_power)}
    effects = {"the planned difference": (outlook.difference, False)}
    if outlook.at_ratio is not None:
        ratio = {"the planned hazard ratio": (outlook.at_ratio, True)}
        effects = ratio | effects if outlook.holds_ratio else effects | ratio
    effects["the current trend"] = result.difference, outlook.holds_ratio
    assert outlook.projection is not None
    power = outlook.projection.conditional_power
    return {name: (effect[0], power(result.z, *effect)) for name, effect in effects.items()}


def _describe_prospects(
    result: Any, design: Design, outlook: Outlook | None, context: Context
) -> list[str]:
    meaning = (
        "Conditional power is the probability of crossing the efficacy boundary at a later look, "
        "if none stops for futility."
    )
    if outlook is None:
        return [
            f"{meaning} At the planned effect it is {probability_text(result.conditional_power)}."
        ]
    rows = [
        [f"Under {name}", number(effect), probability_text(power)]
        for name, (effect, power) in _conditional_powers(result, outlook).items()
    ]
    if (stated := design.stated_ratios) is not None:
        meaning += (
            f" At the risk seen so far, the planned hazard ratio of {stated.ratios[0]:g} makes the "
            f"difference shown. The design's effect of interest is the "
            f"{'hazard ratio' if stated.held else 'difference'}."
        )
    later = [
        f"{'The final look' if look == design.model.rules.n_looks else f'Look {look} of the plan'} "
        f"{context.when(row['cutoff'])}, with {row['enrolled']:.0f} subjects and an efficacy "
        f"boundary of {z_text(row['efficacy_z'])}."
        for look, row in result.later_looks.iterrows()
    ]
    return [
        table(["", context.heading("True difference"), "Conditional power"], rows),
        f"{meaning} Conditional power assumes that enrolment keeps its pace against the "
        "plan, and so:",
        bullets(later),
    ]


def _call(result: Any, design: Design) -> code.Source:
    row, planned = result.history.iloc[-1], result.planned_look
    meaning = "the EntryDates" if "date" in row else "each subject's date of entry"
    options = {
        "n_planned": result.n_planned,
        "entry": code.supplied("entry", meaning),
        "cutoff": row["date" if "date" in row else "cutoff"],
    }
    if result.look > 1:
        options["previous"] = code.supplied("history", f"the history of look {result.look - 1}")
    final = planned == "overrun" or row["spending_time"] == 1
    options |= {"final": True} if final else {"look": planned}
    data = (code.Source(name) for name in ("analysis", "X", "y"))
    fitted = code.supplied("design", "the fitted design; see its report")
    again = code.call("interim_analysis", fitted, *data, **options)
    return replace(again, needs=again.needs | {"from rmst_aug.sequential import interim_analysis"})
