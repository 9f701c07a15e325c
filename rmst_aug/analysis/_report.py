"""The final analysis in words."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.columns import key_of
from rmst_aug._sklearn.pipelines import steps_of
from rmst_aug._text import code, phrases, steps
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, bullets, escape, number, p_value, table
from rmst_aug._warn import recorded
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._family import MultiArmResult
from rmst_aug.analysis._tables import arm_table, family_table, two_arm_table

_QUANTITIES = {"difference": "Difference", "ratio": "Ratio", "rmtl_ratio": "Ratio of time lost"}
NAIVE = "naive: they make no allowance for the trial's interim looks"
DATA = "X holds the covariates, and y is make_outcome(time, event, arm{})."


def analysis_report(analysis: Any, found: AnalysisResult, context: ReportOptions) -> Markdown:
    test, (control, treated) = found.settings.hypothesis, map(arm_name, found.arms.labels)
    with recorded() as raised:
        summary, arms = two_arm_table(found, two_sided=True), describe_arms(found, context)
    level, row = phrases.two_sided_level(test), summary.loc["augmented", "difference"]
    result = (
        f"The difference, {treated} minus {control}, was **{context.time(row['estimate'])}** "
        f"({level} confidence interval {context.interval(row['lower'], row['upper'])}; "
        f"{phrases.sided_p_value(test, row['p_value'])}). "
        f"{_conclusion(test, row, treated)}."
    )
    if found.naive:
        result = (
            f"The estimates, intervals and p-values here are {NAIVE}. No conclusion follows from "
            "them; that is in the report of the look itself."
        )
    if found.adjustment.names and found.min_uncensored is None:
        removed = found.variance_reduction(DIFFERENCE, row["std_error"])[0]
        change = phrases.describe_removed(removed, "the difference's variance", past=True)
        result += f" The {_covariates(found)} {change}."

    rows = []
    for method in found.methods:
        for quantity, title in _QUANTITIES.items():
            one = summary.loc[method, quantity]
            title = context.heading(title) if quantity == "difference" else title
            rows.append([method_title(found, method), title, *estimate_cells(one)])
    header = ["Estimate", f"{level} interval", "p"]
    header = [f"Naive {title.lower()}" for title in header] if found.naive else header
    contrasts = table(["Analysis", "Contrast", *header], rows, text=2)
    opening = f"{describe_measure(found, context)} {describe_comparison(found, context)}"
    paragraphs = [opening, result, arms, contrasts]
    return finish("RMST analysis", paragraphs, found, context, raised)


def _conclusion(test: Hypothesis, row: Any, treated: str) -> str:
    text = f"{phrases.claim(test)} was {phrases.verdict(row['p_value'] < test.alpha)}"
    if test.margin:
        end, side = (row["lower"], "lower") if test.sign > 0 else (row["upper"], "upper")
        text += f": the {side} limit is {number(end)}, against a margin at {number(test.null)}"
    elif test.sides == 2 and row["p_value"] < test.alpha:
        text += f": it is {'longer' if row['estimate'] > 0 else 'shorter'} with {treated}"
    return text


def multi_arm_report(analysis: Any, result: MultiArmResult, context: ReportOptions) -> Markdown:
    found, family = result.comparison, result.family
    test, adjusted = found.settings.hypothesis, family.multiplicity is not None
    opening = f"{describe_measure(found, context)} {describe_comparison(found, context)} "
    if len(family.titles) == 1:
        opening += "There is only one comparison."
    elif adjusted:
        opening += (
            f"The level holds for the comparisons together, by the "
            f"{family.multiplicity} method, and the intervals hold for all at once."
        )
        if family.multiplicity == "step-down":
            opening += " They are single-step ones, so a rejected value may lie just inside."
    else:
        opening += "Nothing was adjusted for the number of comparisons."
    summary = family_table(result, "augmented", two_sided=True)
    rows = [
        [
            escape(title),
            *estimate_cells(row),
            *[p_value(row["p_adjusted"])] * adjusted,
            phrases.verdict(row["p_adjusted"] < test.alpha),
        ]
        for title, (_, row) in zip(family.titles, summary.iterrows(), strict=True)
    ]
    header = [
        "Comparison",
        context.heading("Difference"),
        f"{phrases.two_sided_level(test)} interval",
        "p",
    ]
    header += [*["Adjusted p"] * adjusted, phrases.claim(test)]
    overall = (
        "The test that all the arms have the same RMST gives "
        f"{p_value(result.global_p_value, 'p')}."
    )
    with recorded() as raised:
        paragraphs = [opening, table(header, rows), overall, describe_arms(found, context)]
    return finish(
        "RMST analysis of a multi-arm trial",
        paragraphs,
        found,
        context,
        raised,
        ["multi-arm trials"],
    )


def _covariates(found: AnalysisResult) -> str:
    alone = len(found.adjustment.encoder.covariates) == 1 and not found.adjustment.models
    return "covariate" if alone else "covariates"


def arm_name(label: Any) -> str:
    return escape(label) if isinstance(key_of(label), str) else f"arm {label}"


def describe_measure(found: AnalysisResult, context: ReportOptions) -> str:
    return phrases.describe_measure(found.settings.estimand, found.competing, context)


def describe_comparison(found: AnalysisResult, context: ReportOptions) -> str:
    test = phrases.describe_test(found.settings.hypothesis, context)
    manner = phrases.describe_adjustment(bool(found.adjustment.names))
    if found.min_uncensored is not None:
        manner = "made doubly robust to censoring that depends on the covariates"
    return f"The arms were compared by a {test}. The estimate was {manner}."


def method_title(found: AnalysisResult, method: str) -> str:
    if method == "unadjusted":
        return "Unadjusted"
    return "Augmented" if found.min_uncensored is None else "Doubly robust"


def describe_arms(found: AnalysisResult, context: ReportOptions) -> str:
    """The table of the arms. It may warn, and the caller's report states that."""
    found.warn_about_arms()
    header = ["Arm", "Subjects", "Events by τ", *["Competing"] * found.competing, "At risk at τ"]
    header += [context.heading(f"{method_title(found, method)} RMST") for method in found.methods]
    tables = [arm_table(found, method, two_sided=True) for method in found.methods]
    rows = []
    for arm, (label, fit) in enumerate(zip(found.arms.labels, found.curves, strict=True)):
        counts = [
            fit.n,
            fit.n_events,
            *[fit.n_competing] * found.competing,
            fit.at_risk(found.settings.tau),
        ]
        cells = ["{} ({})".format(*estimate_cells(one.iloc[arm])) for one in tables]
        rows.append([escape(label), *map(str, counts), *cells])
    level = phrases.two_sided_level(found.settings.hypothesis)
    return f"Each arm, with {level} intervals:\n\n{table(header, rows)}"


def estimate_cells(row: Any) -> list[str]:
    p = row.get("p_value", np.nan)
    interval = (
        "" if np.isnan(row["estimate"]) else f"{number(row['lower'])} to {number(row['upper'])}"
    )
    return [number(row["estimate"]), interval, "" if np.isnan(p) else p_value(p)]


def finish(
    title: str,
    paragraphs: list[str],
    found: AnalysisResult,
    context: ReportOptions,
    raised: Iterable[str],
    additions: Iterable[str] = (),
    last_lines: Iterable[code.Source | str] = ("analysis.fit(X, y)",),
    others: str = "",
) -> Markdown:
    """The details, warnings, method and code of any report of a fitted analysis."""
    settings, adjustment, before = found.settings, found.adjustment, steps.preparing(context.model)
    details = steps.describe_covariates(
        context.model, before, adjustment.encoder, (adjustment, settings.adjuster)
    )
    details += steps.describe_scores_in_analysis(before)
    if settings.models is not None:
        names = [
            m if isinstance(m, str) else type(m).__name__
            for m in (settings.models.survival, settings.models.censoring)
        ]
        survival, censoring = (
            "a Cox model" if name == "cox" else f"{escape(name)}, out of fold" for name in names
        )
        details.append(
            f"Within each arm, the event was modelled by {survival}, and censoring by {censoring}. "
            "A model with fewer than five events has no covariates. The least probability of being "
            f"uncensored was {found.min_uncensored:.3f}, and no weight was trimmed."
        )
    details.append(
        "Intervals and p-values are corrected for small samples and for skewness."
        if settings.small_sample
        else "Intervals and p-values use the normal approximation."
    )
    adjusted = bool(adjustment.names)
    ours = phrases.common_additions(
        settings.estimand,
        found.competing,
        settings.small_sample,
        adjusted and settings.adjuster.center,
        settings.adjuster.regressor is not None,
    )
    ours += [settings.models is not None and "the doubly robust estimate", *additions]
    paper = ["the covariate-augmented test"] * adjusted
    paper += ["forward selection"] * any(hasattr(step, "path_") for step in before)
    method = [
        phrases.assumptions(adjusted, settings.models is not None),
        phrases.credit(paper, ours, others),
    ]
    named = hasattr(steps_of(context.model)[-1], "feature_names_in_")
    lines = [
        *steps.typed_columns(before, adjustment.encoder, named),
        code.assigned("analysis", context.model),
        *last_lines,
    ]
    repeat = code.block(DATA.format(", competing=..." * found.competing), lines)
    warnings = [*steps.warnings_of(before), *found.warnings, *raised]
    return phrases.assemble(title, [*paragraphs, bullets(details)], warnings, method, repeat)
