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
    """Describes a scenario for reports.

    ``words`` completes "Trials were drawn from ...", ``source`` is the code that builds the
    scenario, and ``competing`` says whether it has competing events.
    """

    words: str = "a stored scenario"
    source: code.Source = code.supplied("scenario", "the scenario that was used")  # noqa: RUF009
    competing: bool = False
    preparation: tuple[str, ...] = ()  # the steps that its covariates have already passed through


@dataclass(frozen=True)
class Setup:
    """The record of what was simulated, from which the report is written.

    ``arguments`` holds the arguments of ``simulate_trials`` as code, not as objects, so that a
    result can be pickled whatever the scenario. ``n`` is the planned size.
    """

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
        """Return the record of a call to ``simulate_trials`` with these arguments."""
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
    """Return a simulation's report: its setup, results, warnings and the code that repeats it.

    ``figures`` maps each result's label to its text. ``setup`` is None in a result that version
    0.1.0 stored.
    """
    if setup is None:
        were = "was" if n_trials == 1 else "were"
        opening = (
            f"{counted(n_trials, 'trial')} {were} simulated. Version 0.1.0 kept no record of the "
            "design."
        )
        repeat_code = code.Source(f"# The seed was {seed}.")
    else:
        opening = _describe_setup(setup, n_trials, context)
        call = code.call("simulate_trials", **setup.arguments, n_trials=n_trials, random_state=seed)
        imports = call.needs | {"from rmst_aug.simulation import simulate_trials"}
        repeat_code = code.Source(f"result = {call.text}", imports)
    note = (
        "The fraction of trials that reject is the power, or under the null hypothesis the type I "
        "error. Its Monte Carlo SE is the uncertainty due to the finite number of trials. "
        "Coverage is the fraction of confidence intervals that contain the true difference."
    )
    if context.unit:
        note += f" Differences and durations are in {escape(context.unit)}."
    results = bullets(f"{escape(label)}: {escape(text)}." for label, text in figures.items())
    method = ["The results assume that the scenario is true.", phrases.credit([], [])]
    warnings = setup.warnings if setup else ()
    return phrases.assemble(
        "Simulation", [opening, results, note], warnings, method, code.block("", [repeat_code])
    )


def _describe_setup(setup: Setup, n_trials: int, context: ReportOptions) -> str:
    """Return the report's opening paragraph: what was drawn, and how it was analysed."""
    if n_trials == 1:
        drawn, subject = f"planned for {setup.n} subjects, was drawn", "It"
    else:
        drawn, subject = f"planned for {setup.n} subjects each, were drawn", "Each"
    sentences = [
        phrases.describe_measure(setup.estimand, setup.origin.competing, context),
        f"{counted(n_trials, 'trial')}, {drawn} from {setup.origin.words}.",
        f"{subject} was analysed by a {phrases.describe_test(setup.hypothesis, context)}, with "
        "and without its covariates.",
    ]
    if "review" in setup.arguments:
        sentences.append(f"{subject} had a blinded sample size review.")
    if "looks" in setup.arguments:
        sentences.append(f"{subject} was monitored at the design's looks.")
    if "logrank" in setup.arguments:
        sentences.append(
            "The unstratified log-rank test had the same level and sidedness, and used all the "
            "follow-up that the scenario gives."
        )
    return " ".join(sentences)
