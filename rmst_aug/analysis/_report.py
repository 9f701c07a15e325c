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


def analysis_report(analysis: Any, comparison: AnalysisResult, context: ReportOptions) -> Markdown:
    """Return the report of a fitted ``AugmentedRMST``: its conclusion, tables and method."""
    test, (control, treated) = comparison.settings.hypothesis, map(arm_name, comparison.arms.labels)
    with recorded() as raised:
        summary, arms = (
            two_arm_table(comparison, two_sided=True),
            describe_arms(comparison, context),
        )
    level, row = phrases.two_sided_level(test), summary.loc["augmented", "difference"]
    result = (
        f"The difference, {treated} minus {control}, was **{context.time(row['estimate'])}** "
        f"({level} confidence interval {context.interval(row['lower'], row['upper'])}; "
        f"{phrases.sided_p_value(test, row['p_value'])}). "
        f"{_conclusion(test, row, treated)}."
    )
    if comparison.naive:
        result = (
            f"The estimates, intervals and p-values here are {NAIVE}. No conclusion follows from "
            "them; that is in the report of the look itself."
        )
    if comparison.adjustment.names and comparison.min_uncensored is None:
        removed = comparison.variance_reduction(DIFFERENCE, row["std_error"])[0]
        change = phrases.describe_removed(removed, "the difference's variance", past=True)
        result += f" The {_covariates(comparison)} {change}."

    rows = []
    for method in comparison.methods:
        for quantity, title in _QUANTITIES.items():
            one = summary.loc[method, quantity]
            title = context.heading(title) if quantity == "difference" else title
            rows.append([method_title(comparison, method), title, *estimate_cells(one)])
    header = ["Estimate", f"{level} interval", "p"]
    header = [f"Naive {title.lower()}" for title in header] if comparison.naive else header
    contrasts = table(["Analysis", "Contrast", *header], rows, text=2)
    opening = f"{describe_measure(comparison, context)} {describe_comparison(comparison, context)}"
    paragraphs = [opening, result, arms, contrasts]
    return finish("RMST analysis", paragraphs, comparison, context, raised)


def _conclusion(test: Hypothesis, row: Any, treated: str) -> str:
    """Return the test's conclusion, without a full stop.

    ``row`` is the summary's row for the difference, and ``treated`` is the treated arm's name.
    """
    text = f"{phrases.claim(test)} was {phrases.verdict(row['p_value'] < test.alpha)}"
    if test.margin:
        side = "lower" if test.sign > 0 else "upper"
        text += (
            f": the {side} limit is {number(row[side])}, against a margin at {number(test.null)}"
        )
    elif test.sides == 2 and row["p_value"] < test.alpha:
        text += f": it is {'longer' if row['estimate'] > 0 else 'shorter'} with {treated}"
    return text


def multi_arm_report(analysis: Any, result: MultiArmResult, context: ReportOptions) -> Markdown:
    """Return the report of a fitted ``MultiArmRMST``: its comparisons, arms and method."""
    comparison, family = result.comparison, result.family
    test, adjusted = comparison.settings.hypothesis, family.multiplicity is not None
    opening = f"{describe_measure(comparison, context)} {describe_comparison(comparison, context)} "
    if len(family.titles) == 1:
        opening += "There is only one comparison."
    elif adjusted:
        opening += (
            f"The family-wise type I error is controlled by the {family.multiplicity} method, and "
            "the confidence intervals are simultaneous."
        )
        if family.multiplicity == "step-down":
            opening += (
                " The intervals are from the single-step method, so a value that the step-down "
                "test rejects may lie just inside its interval."
            )
    else:
        opening += "Nothing was adjusted for the number of comparisons."
    summary = family_table(result, "augmented", two_sided=True)
    rows = []
    for title, (_, row) in zip(family.titles, summary.iterrows(), strict=True):
        cells = [escape(title), *estimate_cells(row)]
        if adjusted:
            cells.append(p_value(row["p_adjusted"]))
        rows.append([*cells, phrases.verdict(row["p_adjusted"] < test.alpha)])
    header = [
        "Comparison",
        context.heading("Difference"),
        f"{phrases.two_sided_level(test)} interval",
        "p",
    ]
    if adjusted:
        header.append("Adjusted p")
    header.append(phrases.claim(test))
    overall = (
        "The test that all the arms have the same RMST gives "
        f"{p_value(result.global_p_value, 'p')}."
    )
    with recorded() as raised:
        paragraphs = [opening, table(header, rows), overall, describe_arms(comparison, context)]
    return finish(
        "RMST analysis of a multi-arm trial",
        paragraphs,
        comparison,
        context,
        raised,
        ["multi-arm trials"],
    )


def _covariates(comparison: AnalysisResult) -> str:
    """Return the word "covariate" or "covariates", to match the number that were used."""
    alone = len(comparison.adjustment.encoder.covariates) == 1 and not comparison.adjustment.models
    return "covariate" if alone else "covariates"


def arm_name(label: Any) -> str:
    """Return an arm's name for a sentence: a text label as it is, and the label 1 as "arm 1"."""
    return escape(label) if isinstance(key_of(label), str) else f"arm {label}"


def describe_measure(comparison: AnalysisResult, context: ReportOptions) -> str:
    """Return the words that define the RMST which this analysis estimates."""
    return phrases.describe_measure(comparison.settings.estimand, comparison.competing, context)


def describe_comparison(comparison: AnalysisResult, context: ReportOptions) -> str:
    """Return two sentences that name the test, and say how the estimate was adjusted."""
    test = phrases.describe_test(comparison.settings.hypothesis, context)
    manner = phrases.describe_adjustment(bool(comparison.adjustment.names))
    if comparison.min_uncensored is not None:
        manner = "made doubly robust to censoring that depends on the covariates"
    return f"The arms were compared by a {test}. The estimate was {manner}."


def method_title(comparison: AnalysisResult, method: str) -> str:
    """Return the heading for ``method``, which is "unadjusted" or "augmented"."""
    if method == "unadjusted":
        return "Unadjusted"
    return "Augmented" if comparison.min_uncensored is None else "Doubly robust"


def describe_arms(comparison: AnalysisResult, context: ReportOptions) -> str:
    """Return a Markdown table of each arm's counts and RMST.

    It warns if an arm's interval is unreliable. The caller records that warning for its report.
    """
    comparison.warn_about_arms()
    header = ["Arm", "Subjects", "Events by τ"]
    if comparison.competing:
        header.append("Competing")
    header.append("At risk at τ")
    header += [
        context.heading(f"{method_title(comparison, method)} RMST") for method in comparison.methods
    ]
    tables = [arm_table(comparison, method, two_sided=True) for method in comparison.methods]
    rows = []
    for arm, (label, fit) in enumerate(zip(comparison.arms.labels, comparison.curves, strict=True)):
        counts = [fit.n, fit.n_events]
        if comparison.competing:
            counts.append(fit.n_competing)
        counts.append(fit.at_risk(comparison.settings.tau))
        cells = ["{} ({})".format(*estimate_cells(one.iloc[arm])) for one in tables]
        rows.append([escape(label), *map(str, counts), *cells])
    level = phrases.two_sided_level(comparison.settings.hypothesis)
    return f"Each arm, with {level} intervals:\n\n{table(header, rows)}"


def estimate_cells(row: Any) -> list[str]:
    """Return a result's estimate, interval and p-value as three cells of text.

    A missing interval or p-value gives an empty cell.
    """
    p = row.get("p_value", np.nan)
    interval = (
        "" if np.isnan(row["estimate"]) else f"{number(row['lower'])} to {number(row['upper'])}"
    )
    return [number(row["estimate"]), interval, "" if np.isnan(p) else p_value(p)]


def finish(
    title: str,
    paragraphs: list[str],
    comparison: AnalysisResult,
    context: ReportOptions,
    raised: Iterable[str],
    additions: Iterable[str] = (),
    last_lines: Iterable[code.Source | str] = ("analysis.fit(X, y)",),
    others: str = "",
) -> Markdown:
    """Return a whole report: ``paragraphs``, then the details, warnings, method and code.

    Every report of a fitted analysis ends in this way. ``raised`` holds warnings beyond those of
    the fit. ``additions`` names further methods that are this package's and not the paper's, and
    ``others`` is a sentence to add to that credit. ``last_lines`` ends the code that repeats the
    analysis, after the line that creates the estimator.
    """
    settings, adjustment, preparing_steps = (
        comparison.settings,
        comparison.adjustment,
        steps.preparing(context.model),
    )
    details = steps.describe_covariates(
        context.model, preparing_steps, adjustment.encoder, (adjustment, settings.adjuster)
    )
    details += steps.describe_scores_in_analysis(preparing_steps)
    if settings.models is not None:
        details.append(
            f"Within each arm, the event was modelled by {_model_name(settings.models.survival)}, "
            f"and censoring by {_model_name(settings.models.censoring)}. A model with fewer than "
            "five events has no covariates. The smallest probability of being uncensored was "
            f"{comparison.min_uncensored:.3f}, and no weight was trimmed."
        )
    details.append(
        "Intervals and p-values are corrected for small samples and for skewness."
        if settings.small_sample
        else "Intervals and p-values use the normal approximation."
    )
    adjusted = bool(adjustment.names)
    from_package = phrases.common_additions(
        settings.estimand,
        comparison.competing,
        settings.small_sample,
        adjusted and settings.adjuster.center,
        settings.adjuster.regressor is not None,
    )
    if settings.models is not None:
        from_package.append("the doubly robust estimate")
    from_package += additions
    from_paper = ["the covariate-augmented test"] if adjusted else []
    if any(hasattr(step, "path_") for step in preparing_steps):
        from_paper.append("forward selection")
    method = [
        phrases.assumptions(adjusted, settings.models is not None),
        phrases.credit(from_paper, from_package, others),
    ]
    named = hasattr(steps_of(context.model)[-1], "feature_names_in_")
    lines = [
        *steps.typed_columns(preparing_steps, adjustment.encoder, named),
        code.assigned("analysis", context.model),
        *last_lines,
    ]
    repeat = code.block(DATA.format(", competing=..." if comparison.competing else ""), lines)
    warnings = [*steps.warnings_of(preparing_steps), *comparison.warnings, *raised]
    return phrases.assemble(title, [*paragraphs, bullets(details)], warnings, method, repeat)


def _model_name(model: Any) -> str:
    """Return the words for a survival or censoring model, which is "cox" or an estimator."""
    if isinstance(model, str):
        return "a Cox model"
    return f"{escape(type(model).__name__)}, out of fold"
