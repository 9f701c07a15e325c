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


def randomization_record(result: Rerandomized, found: AnalysisResult) -> tuple[str, dict[str, str]]:
    test, tested = found.settings.hypothesis, found.tested(DIFFERENCE)
    count, seeded = result.null_distribution.size, f" (random_state={result.seed})"
    drawn = not result.enumerated and result.randomization != "supplied"
    return f"Re-randomization test with {count} assignments{seeded * drawn}", {
        "Scheme": _scheme(result, found, str),
        "Difference": f"{number(tested.estimate[0])}, z = {result.statistic:.3f}",
        "Re-randomized": _p_value(result, found),
        "Analysis's own": p_value(test.p_value(tested)[0], "p"),
    }


def randomization_report(
    result: Rerandomized, found: AnalysisResult, context: ReportOptions
) -> Markdown:
    test, (control, treated) = found.settings.hypothesis, map(arm_name, found.arms.labels)
    tested, context = found.tested(DIFFERENCE), replace(context, model=result.analysis)
    method = (
        "The subjects, their order of entry, their covariates and their outcomes were held fixed, "
        f"and the arms were assigned again {result.null_distribution.size:,} times, by "
        f"{_scheme(result, found, escape)}. The analysis was repeated each time, to see how often "
        "the assignment alone gives a test statistic as extreme as the trial's. That needs no "
        "normal approximation, and is exact if treatment changes nobody's outcome or censoring."
    )
    outcome = (
        f"The difference, {treated} minus {control}, was {context.time(tested.estimate[0])} "
        f"(z = {result.statistic:.2f}). Re-randomization gave **{_p_value(result, found)}**, and "
        f"the analysis itself {p_value(test.p_value(tested)[0], 'p')}. By re-randomization, "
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
    again = code.call("randomization_test", *data, **options, random_state=result.seed)
    again = replace(again, needs=again.needs | {"from rmst_aug import randomization_test"})
    opening = (
        describe_measure(found, context),
        describe_comparison(found, context),
    )
    return finish(
        "Re-randomization test",
        [" ".join(opening), method, outcome, "In the analysis itself:"],
        found,
        context,
        result.warnings,
        ["re-randomizing the studentized difference"],
        [code.assigned("result", again)],
    )


def _p_value(result: Rerandomized, found: AnalysisResult) -> str:
    error = "exact" if result.enumerated else f"Monte Carlo SE {number(result.p_value_se, 2)}"
    return f"{phrases.sided_p_value(found.settings.hypothesis, result.p_value)} ({error})"


def _scheme(result: Rerandomized, found: AnalysisResult, shown: Callable[[Any], str]) -> str:
    scheme = result.randomization
    if isinstance(scheme, str):
        shuffles = "every shuffle of the arms" if result.enumerated else "shuffles of the arms"
        return shuffles if scheme == "shuffle" else "the draws that were supplied"
    names = joined([shown(name) + _factor_details(scheme, name) for name in cut_points(scheme)])
    ratio = f"with {percent(round(found.settings.treated_fraction or 0.5, 3))} treated"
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
