"""The statements that every report makes."""

from collections.abc import Iterable, Sequence

from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, bullets, escape, joined, p_value, percent
from rmst_aug._version import __version__

PAPER = (
    "Hattori S, Uno H. On sample size determination for restricted mean survival time-based "
    "tests in randomized clinical trials. Biometrical Journal 2025; 67(2): e70046, "
    "doi 10.1002/bimj.70046."
)


def describe_adjustment(adjusted: bool) -> str:
    """Return the phrase that says whether an estimate uses the covariates."""
    if adjusted:
        return "augmented with baseline covariates to gain precision"
    return "not adjusted for covariates"


def describe_removed(fraction: float, variance: str, past: bool = False) -> str:
    """Return a phrase such as "remove 20.0% of the variance", in the past tense if ``past``.

    ``variance`` is the words for the variance. By chance the ``fraction`` can be negative, and the
    verb is then "add".
    """
    if round(fraction, 3) < 0:
        return f"{'added' if past else 'add'} {-fraction:.1%} to {variance}"
    return f"{'removed' if past else 'remove'} {abs(fraction):.1%} of {variance}"


def describe_measure(estimand: RestrictedMean, competing: bool, context: ReportOptions) -> str:
    """Return the sentences that name the endpoint and define the RMST."""
    endpoint = f"The endpoint is {escape(context.endpoint)}. " if context.endpoint else ""
    window = f"up to the horizon τ = {context.stated(estimand.tau)}"
    if estimand.start:
        window = f"from {context.stated(estimand.start)} {window}"
    meaning = f"the mean time free of the event {window}"
    if competing:
        meaning = (
            f"here the mean time {window} that is not lost to the event of interest. A competing "
            "event is not taken as censoring: a subject who has one loses no time to the event of "
            "interest"
        )
    unit = "" if context.unit else " Times are in the unit of the data."
    return f"{endpoint}The measure is the restricted mean survival time (RMST): {meaning}.{unit}"


def describe_test(hypothesis: Hypothesis, context: ReportOptions) -> str:
    """Return a phrase such as "two-sided test at the 5% level", without an article."""
    level = f"at the {percent(hypothesis.alpha)} level"
    if hypothesis.sides == 2:
        return f"two-sided test {level}"
    better, worse = ("longer", "shorter") if hypothesis.sign > 0 else ("shorter", "longer")
    if not hypothesis.margin:
        return f"one-sided test {level} for a {better} RMST on treatment"
    return (
        f"one-sided test of non-inferiority {level}, whose null hypothesis is that treatment makes "
        f"the RMST {worse} by at least the margin of {context.stated(hypothesis.margin)}"
    )


def sided_p_value(hypothesis: Hypothesis, value: float) -> str:
    """Return a phrase such as "two-sided p = 0.0312"."""
    return f"{'two' if hypothesis.sides == 2 else 'one'}-sided {p_value(value, 'p')}"


def look_numbers(numbers: Sequence[int]) -> str:
    """Return a phrase such as "looks 1 and 2", or "" if there are no looks."""
    if not numbers:
        return ""
    noun = "look" if len(numbers) == 1 else "looks"
    return f"{noun} {joined(list(map(str, numbers)))}"


def two_sided_level(hypothesis: Hypothesis) -> str:
    """Return the confidence level of the two-sided interval that agrees with the test.

    It is "95%" both for a two-sided test at 5% and for a one-sided test at 2.5%.
    """
    return percent(1 - hypothesis.two_sided.alpha)


def claim(hypothesis: Hypothesis) -> str:
    """Return what a rejection of the null hypothesis shows, as the subject of a sentence."""
    if hypothesis.margin:
        return "Non-inferiority"
    return "A difference in RMST" if hypothesis.sides == 2 else "Superiority"


def verdict(shown: bool) -> str:
    """Return the words, in bold, that say whether the claim was shown."""
    return "**shown**" if shown else "**not shown**"


def assumptions(adjusted: bool, modelled: bool = False) -> str:
    """Return the sentence that states the method's assumptions.

    ``adjusted`` says that covariates are used. ``modelled`` says that the analysis has models for
    the censoring and the outcome, so that censoring may depend on the covariates.
    """
    clauses = ["the arms are randomized"]
    if adjusted:
        clauses.append("the covariates are measured before randomization")
    censoring = "within each arm, censoring is independent of the event time"
    if modelled:
        censoring += (
            " given the covariates, with at least one of the two models correctly specified"
        )
    return f"The method assumes that {', that '.join(clauses)}, and that {censoring}."


def credit(paper: Sequence[str], ours: Iterable[str | bool | None], others: str = "") -> str:
    """Return the sentences that say where each method comes from, and the package's version.

    ``paper`` lists the methods of Hattori and Uno (2025). ``ours`` lists this package's own; its
    entries that are not text are skipped. ``others`` is a sentence that credits other authors.
    """
    sentences = []
    if paper:
        sentences.append(f"From Hattori and Uno: {joined(paper)} ({PAPER[:-1]}).")
    if additions := [addition for addition in ours if isinstance(addition, str) and addition]:
        lead = "The package adds to that paper" if paper else "This package's own choices"
        sentences.append(f"{lead}: {joined(additions)}.")
    return " ".join([*sentences, *filter(None, [others]), f"Computed with rmst_aug {__version__}."])


def common_additions(
    estimand: RestrictedMean, competing: bool, small_sample: bool, centred: bool, regressor: bool
) -> list[str | bool]:
    """Return the names of the options in use that Hattori and Uno's paper does not have."""
    is_used = {
        "Greenwood's variance": estimand.kappa == 1,
        "centring the covariates": centred,
        "the small-sample correction": small_sample,
        "the regressor": regressor,
        "the window": bool(estimand.start),
        "competing events": competing,
    }
    return [method for method, used in is_used.items() if used]


def assemble(
    title: str, paragraphs: Iterable[str], warnings: Iterable[str], method: Iterable[str], code: str
) -> Markdown:
    """Return a whole report: its title, paragraphs, warnings, method and code, in that order.

    Empty paragraphs and repeated warnings are left out.
    """
    parts = [f"### {title}", *paragraphs]
    if distinct_warnings := list(dict.fromkeys(warnings)):
        parts += ["**Warnings**", bullets(map(escape, distinct_warnings))]
    parts += [f"**Method.** {' '.join(method)}", "**To repeat it**", code]
    return Markdown("\n\n".join(filter(None, parts)) + "\n")


def with_appendix(report: str, title: str, paragraphs: Iterable[str]) -> Markdown:
    """Return the report, followed by an appendix with that title and those paragraphs."""
    return Markdown("\n\n".join([report.rstrip(), f"#### Appendix: {title}", *paragraphs]) + "\n")
