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
    if adjusted:
        return "augmented with baseline covariates to gain precision"
    return "not adjusted for covariates"


def describe_removed(fraction: float, variance: str, past: bool = False) -> str:
    """What covariates do to a variance, which by chance they may raise."""
    if round(fraction, 3) < 0:
        return f"{'added' if past else 'add'} {-fraction:.1%} to {variance}"
    return f"{'removed' if past else 'remove'} {abs(fraction):.1%} of {variance}"


def describe_measure(estimand: RestrictedMean, competing: bool, context: ReportOptions) -> str:
    endpoint = f"The endpoint is {escape(context.endpoint)}. " if context.endpoint else ""
    span = f"up to the horizon τ = {context.stated(estimand.tau)}"
    if estimand.start:
        span = f"from {context.stated(estimand.start)} {span}"
    meaning = f"the mean time free of the event {span}"
    if competing:
        meaning = (
            f"here the mean time {span} that is not lost to the event of interest. A competing "
            "event is not taken as censoring: it loses no time to that event"
        )
    unit = "" if context.unit else " Times are in the unit of the data."
    return f"{endpoint}The measure is the restricted mean survival time (RMST): {meaning}.{unit}"


def describe_test(hypothesis: Hypothesis, context: ReportOptions) -> str:
    level = f"at the {percent(hypothesis.alpha)} level"
    if hypothesis.sides == 2:
        return f"two-sided test {level}"
    better, worse = ("longer", "shorter")[:: hypothesis.sign]
    if not hypothesis.margin:
        return f"one-sided test {level} for a {better} RMST on treatment"
    return (
        f"one-sided test of non-inferiority {level}, whose null hypothesis is that treatment makes "
        f"the RMST {worse} by at least the margin of {context.stated(hypothesis.margin)}"
    )


def sided_p_value(hypothesis: Hypothesis, value: float) -> str:
    return f"{'two' if hypothesis.sides == 2 else 'one'}-sided {p_value(value, 'p')}"


def look_numbers(numbers: Sequence[int]) -> str:
    """As in "looks 1 and 2"; empty if there are none."""
    return f"look{'s' * (len(numbers) > 1)} {joined(list(map(str, numbers)))}" if numbers else ""


def two_sided_level(hypothesis: Hypothesis) -> str:
    """That of the two-sided interval whose end makes the test's decision."""
    return percent(1 - hypothesis.two_sided.alpha)


def claim(hypothesis: Hypothesis) -> str:
    if hypothesis.margin:
        return "Non-inferiority"
    return "A difference in RMST" if hypothesis.sides == 2 else "Superiority"


def verdict(shown: bool) -> str:
    return "**shown**" if shown else "**not shown**"


def assumptions(adjusted: bool, modelled: bool = False) -> str:
    stated = ["the arms are randomized"]
    if adjusted:
        stated.append("the covariates are measured before randomization")
    censoring = "within each arm, censoring is independent of the event time"
    if modelled:
        censoring += " given the covariates, with at least one of the two models right"
    return f"The method assumes that {', that '.join(stated)}, and that {censoring}."


def credit(paper: Sequence[str], ours: Iterable[str | bool | None], others: str = "") -> str:
    """What is the paper's, what is this package's own, and what is other people's."""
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
    return [
        estimand.kappa == 1 and "Greenwood's variance",
        centred and "centring the covariates",
        small_sample and "the small-sample correction",
        regressor and "the regressor",
        bool(estimand.start) and "the window",
        competing and "competing events",
    ]


def assemble(
    title: str, paragraphs: Iterable[str], warnings: Iterable[str], method: Iterable[str], code: str
) -> Markdown:
    parts = [f"### {title}", *paragraphs]
    if raised := list(dict.fromkeys(warnings)):
        parts += ["**Warnings**", bullets(map(escape, raised))]
    parts += [f"**Method.** {' '.join(method)}", "**To repeat it**", code]
    return Markdown("\n\n".join(filter(None, parts)) + "\n")


def with_appendix(report: str, title: str, paragraphs: Iterable[str]) -> Markdown:
    return Markdown("\n\n".join([report.rstrip(), f"#### Appendix: {title}", *paragraphs]) + "\n")
