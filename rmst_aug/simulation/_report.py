"""A simulation in words."""

from dataclasses import dataclass
from typing import Any

from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._text import code, phrases
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, bullets, counted, escape
from rmst_aug.analysis._settings import AnalysisSettings


@dataclass(frozen=True)
class Origin:
    """Where a scenario's trials come from, in words and as code."""

    words: str = "a stored scenario"
    source: code.Source = code.supplied("scenario", "the scenario that was used")  # noqa: RUF009
    competing: bool = False
    preparation: tuple[str, ...] = ()  # the steps that its covariates have already passed through


@dataclass(frozen=True)
class Setup:
    """What was simulated. It holds text, so that a result pickles whatever the scenario."""

    origin: Origin
    arguments: dict[str, code.Source]
    estimand: RestrictedMean
    hypothesis: Hypothesis
    n: int
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        origin: Origin,
        analysis: Any,
        settings: AnalysisSettings,
        n: int,
        review: Any,
        looks: Any,
        warnings: list[str],
        logrank: bool = False,
    ) -> "Setup":
        arguments = {
            "scenario": origin.source,
            "analysis": code.source(analysis),
            "n": code.source(n),
        }
        if review is not None:
            fitted = code.supplied("planner", "the planner that the review was given")
            options = {k: v for k, v in vars(review).items() if k != "planner" and v is not None}
            arguments["review"] = code.call(type(review), fitted, **options)
        if looks is not None:
            arguments["looks"] = code.supplied("design", "the fitted design; see its report")
        if logrank:
            arguments["logrank"] = code.source(True)
        return cls(origin, arguments, settings.estimand, settings.hypothesis, n, tuple(warnings))


def simulation_report(
    setup: Setup | None, n_trials: int, seed: int, figures: dict[str, str], context: ReportOptions
) -> Markdown:
    trials = counted(n_trials, "trial")
    each, were, one = ("", "was", "It") if n_trials == 1 else (" each", "were", "Each")
    opening = f"{trials} {were} simulated. Version 0.1.0 kept no record of the design."
    again: code.Source = code.Source(f"# The seed was {seed}.")
    if setup is not None:
        extras = f" {one} had its size reviewed blind." * ("review" in setup.arguments)
        extras += f" {one} was monitored at the design's looks." * ("looks" in setup.arguments)
        if "logrank" in setup.arguments:
            extras += (
                " The unstratified log-rank test had the same level and sidedness, and used all "
                "the follow-up that the scenario gives."
            )
        opening = (
            f"{phrases.describe_measure(setup.estimand, setup.origin.competing, context)} "
            f"{trials}, planned for {setup.n} subjects{each}, {were} drawn from "
            f"{setup.origin.words}. {one} was analysed by a "
            f"{phrases.describe_test(setup.hypothesis, context)}, with and without its "
            f"covariates.{extras}"
        )
        again = code.call(
            "simulate_trials", **setup.arguments, n_trials=n_trials, random_state=seed
        )
        needs = again.needs | {"from rmst_aug.simulation import simulate_trials"}
        again = code.Source(f"result = {again.text}", needs)
    note = (
        "The fraction of trials that reject is the power, or under the null hypothesis the type I "
        "error. Its Monte Carlo SE comes from simulating only so many trials. "
        "Coverage is the fraction of confidence intervals that hold the true difference."
    )
    if context.unit:
        note += f" Differences and durations are in {escape(context.unit)}."
    results = bullets(f"{escape(label)}: {escape(text)}." for label, text in figures.items())
    method = ["The results hold only as far as the scenario does.", phrases.credit([], [])]
    warnings = setup.warnings if setup else ()
    return phrases.assemble(
        "Simulation", [opening, results, note], warnings, method, code.block("", [again])
    )
