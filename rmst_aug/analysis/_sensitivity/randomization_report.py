"""A re-randomization test in words."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._text import code, phrases
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, escape, joined, number, p_value, percent
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._report import arm_name, describe_comparison, describe_measure, finish
from rmst_aug.analysis._schemes import (
    Minimization,
    Scheme,
    block_sizes,
    cut_points,
    describe_sizes,
    sorted_cuts,
)
from rmst_aug.analysis._sensitivity.randomization_draws import Rerandomized


def randomization_record(
    result: Rerandomized, comparison: AnalysisResult
) -> tuple[str, dict[str, str]]:
    """Return the title and the labelled lines with which a ``RandomizationResult`` prints."""
    test, tested = comparison.settings.hypothesis, comparison.tested(DIFFERENCE)
    title = f"Re-randomization test with {result.null_distribution.size} assignments"
    if not result.enumerated and result.randomization != "supplied":
        title += f" (random_state={result.seed})"
    return title, {
        "Scheme": _scheme(result, comparison, str),
        "Difference": f"{number(tested.estimate[0])}, z = {result.statistic:.3f}",
        "Re-randomized": _p_value(result, comparison),
        "Analysis's own": p_value(test.p_value(tested)[0], "p"),
    }


def randomization_report(
    result: Rerandomized, comparison: AnalysisResult, context: ReportOptions
) -> Markdown:
    """Return the report of a re-randomization test: its scheme, its p-value and its code."""
    test, (control, treated) = comparison.settings.hypothesis, map(arm_name, comparison.arms.labels)
    tested, context = comparison.tested(DIFFERENCE), replace(context, model=result.analysis)
    method = (
        "The subjects, their order of entry, their covariates and their outcomes were held fixed, "
        f"and the arms were assigned again {result.null_distribution.size:,} times, by "
        f"{_scheme(result, comparison, escape)}. The analysis was repeated each time, to see how "
        "often the assignment alone gives a test statistic as extreme as the trial's. This test "
        "needs no normal approximation, and is exact if treatment changes nobody's outcome or "
        "censoring."
    )
    outcome = (
        f"The difference, {treated} minus {control}, was {context.time(tested.estimate[0])} "
        f"(z = {result.statistic:.2f}). Re-randomization gave **{_p_value(result, comparison)}**, "
        f"and the analysis itself {p_value(test.p_value(tested)[0], 'p')}. By re-randomization, "
        f"{phrases.claim(test)[0].lower()}{phrases.claim(test)[1:]} was "
        f"{phrases.verdict(result.p_value < test.alpha)}."
    )
    options: dict[str, Any] = {}
    if result.randomization == "supplied":
        options["randomization"] = code.supplied("draws", "a row of assignments for each draw")
    else:
        if result.randomization != "shuffle":
            options["randomization"] = result.randomization
        if result.factors:
            names = ", ".join(map(repr, result.factors))
            options["factors"] = code.supplied("factors", f"a table of {names}")
        options["n_resamples"] = result.null_distribution.size
    data = map(code.Source, ("analysis", "X", "y"))
    repeat_call = code.call("randomization_test", *data, **options, random_state=result.seed)
    repeat_call = replace(
        repeat_call, needs=repeat_call.needs | {"from rmst_aug import randomization_test"}
    )
    opening = (
        describe_measure(comparison, context),
        describe_comparison(comparison, context),
    )
    return finish(
        "Re-randomization test",
        [" ".join(opening), method, outcome, "In the analysis itself:"],
        comparison,
        context,
        result.warnings,
        ["re-randomizing the studentized difference"],
        [code.assigned("result", repeat_call)],
    )


def _p_value(result: Rerandomized, comparison: AnalysisResult) -> str:
    """Return the p-value as text, with its Monte Carlo standard error or the word "exact"."""
    error = "exact" if result.enumerated else f"Monte Carlo SE {number(result.p_value_se, 2)}"
    return f"{phrases.sided_p_value(comparison.settings.hypothesis, result.p_value)} ({error})"


def _scheme(
    result: Rerandomized, comparison: AnalysisResult, format_name: Callable[[Any], str]
) -> str:
    """Return the words for how the arms were drawn. ``format_name`` writes a factor's name."""
    scheme = result.randomization
    if isinstance(scheme, str):
        shuffles = "every shuffle of the arms" if result.enumerated else "shuffles of the arms"
        return shuffles if scheme == "shuffle" else "the draws that were supplied"
    names = joined(
        [format_name(name) + _factor_details(scheme, name) for name in cut_points(scheme)]
    )
    ratio = f"with {percent(round(comparison.settings.treated_fraction or 0.5, 3))} treated"
    if isinstance(scheme, Minimization):
        return (
            f"minimization of the {scheme.imbalance} over {names}, {ratio} and a probability of "
            f"{scheme.probability:g} for the preferred arm"
        )
    blocks = f"permuted blocks of {describe_sizes(scheme)}"
    if len(block_sizes(scheme)) > 1:
        blocks += " (each block's size drawn with equal probability)"
    return f"{blocks} within {names}, {ratio}" if names else f"{blocks}, {ratio}"


def _factor_details(scheme: Scheme, name: str) -> str:
    """Return a factor's cut points and weight in brackets, or nothing if it has neither."""
    details = []
    if (cuts := cut_points(scheme)[name]) is not None:
        points = [f"{point:.10g}" for point in sorted_cuts(name, cuts)]
        details.append(f"cut at {joined(points)}" if points else "no cut points")
    if isinstance(scheme, Minimization) and scheme.weights is not None:
        details.append(f"weight {scheme.weights[name]:g}")
    return f" ({'; '.join(details)})" if details else ""
