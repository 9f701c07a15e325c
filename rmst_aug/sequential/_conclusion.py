"""What a look's boundaries advise, what the committee did, and what may be claimed, in words."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rmst_aug._core.boundaries import is_boundary
from rmst_aug._text import phrases
from rmst_aug._text.context import ReportOptions
from rmst_aug.planning._sequential_report import direction_words
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._history import CROSSINGS, actions_of, crossings_passed, stopped_at
from rmst_aug.sequential._progress import NEARLY_COMPLETE
from rmst_aug.sequential._report_tables import LookDetails

_CROSSED = {
    "continue": "No boundary was crossed",
    "not shown": "No boundary was crossed",
    "futility": "The futility boundary was crossed",
    "efficacy": "The efficacy boundary was crossed",
    "harm": "The boundary in the direction opposite to efficacy was crossed",
}
_ADVICE = {
    "continue": "continue",
    "futility": "stop for futility",
    "efficacy": "stop for efficacy",
    "harm": "stop",
}


@dataclass(frozen=True)
class Conclusion:
    """The writer of the paragraphs that open a look's report.

    A claim is a statement that the null hypothesis is rejected. The overrun is the analysis of the
    data that came in after an early stop.
    """

    result: Any  # an InterimResult
    rules: StoppingRules
    details: LookDetails | None
    control: str  # the arms' names, as the report prints them
    treated: str
    context: ReportOptions

    @property
    def action(self) -> str | None:
        """Return "stop" or "continue" as the committee decided here, or None if not recorded."""
        action = actions_of(self.result.history).iloc[-1]
        return None if pd.isna(action) else action

    @property
    def is_overrun(self) -> bool:
        """Return whether this analysis is of the data that came in after an early stop."""
        return self.result.planned_look == "overrun"

    @property
    def is_early(self) -> bool:
        """Return whether this look comes before the final one, so that its spending time is < 1."""
        return bool(self.result.history["spending_time"].iloc[-1] < 1)

    @property
    def is_final_report(self) -> bool:
        """Return whether the trial has ended. After a crossing, the committee must still decide."""
        return self.is_overrun or not self.is_early or self.action == "stop"

    def paragraphs(self) -> list[str]:
        """Return the paragraphs that open the report, with its one answer first."""
        if self.is_final_report:
            opening = [self._claim(), self._how_it_ended(), *self._earlier_advice()]
            return [" ".join(opening), self._inference("**"), *self._conditions()]
        paragraphs = [" ".join([self._advice(), *self._earlier_advice()]), self._so_far()]
        if self.action is None and self.result.decision in CROSSINGS:
            paragraphs.append(
                "Interim data are usually incomplete, so confirm the crossing on cleaned data for "
                "the same date. If the trial stops here, this is its result, until any data that "
                f"come in afterwards are added. {self._claim()} {self._inference('')}"
            )
        elif self.action is None and has_stagewise_result(self.result, self.rules):
            paragraphs.append(f"If it stops here: {self._inference('')}")
        return paragraphs

    def _advice(self) -> str:
        """Return what the boundaries advise at an interim look, and whether the trial continued."""
        decision = self.result.decision
        text = (
            f"The boundaries advise that the trial **{_ADVICE[decision]}**. {_CROSSED[decision]} "
            f"at look {self.result.look}."
        )
        if decision == "futility":
            text += (
                " That boundary does not bind: the type I error is still controlled "
                "if the trial continues."
            )
        if self.action is None:
            return f"{text} This is a recommendation: the committee decides."
        text += " The committee decided to **continue**."
        if decision in CROSSINGS:
            text += (
                " So no claim is made now. Later looks keep their boundaries, and a claim needs a "
                "crossing at the look where the trial does stop."
            )
        return text

    def _claim(self) -> str:
        """Return the sentence that says what the trial showed, or did not show."""
        decision, test = self.result.decision, self.rules.hypothesis
        if test.sides == 1 or decision not in CROSSINGS:
            return f"{phrases.claim(test)} was {phrases.verdict(decision == 'efficacy')}."
        towards, against = direction_words(self.rules)
        direction = towards if decision == "efficacy" else against
        relation = "is" if decision == "efficacy" else "is opposite to"
        return (
            f"The RMST was **shown to be {direction}** with {self.treated} than with "
            f"{self.control}, which {relation} the direction that the design calls efficacy."
        )

    def _how_it_ended(self) -> str:
        """Return the sentences on the look at which the trial ended, and why it ended there."""
        result, decision = self.result, self.result.decision
        look = result.look - 1 if self.is_overrun else result.look
        when = f"look {look}" if self.is_early else "the final look"
        text = f"{_CROSSED[decision]} at {when}"
        if self.is_early and self.action == "stop":
            conjunction = "but" if decision == "continue" else "and"
            text += f", {conjunction} the committee stopped the trial."
            if decision not in CROSSINGS:
                text += " So the trial has ended without a claim."
        else:
            text += "."
        if self.is_overrun:
            text += (
                " The figures here include the data that came in afterwards, in place of that "
                f"look's.{self._what_the_overrun_shows()}"
            )
        return text

    def _what_the_overrun_shows(self) -> str:
        """Return sentences that compare the data after the stop with the decision, or ""."""
        result = self.result
        if result.decision not in CROSSINGS:
            z = abs(result.z) if self.rules.hypothesis.sides == 2 else result.z
            if z < result.efficacy_z:
                return ""
            return (
                " Those fuller data lie beyond the boundary, but they cannot make a claim, because "
                "the trial had already been stopped without one."
            )
        sign, text = (-1 if result.decision == "harm" else 1), ""
        if sign * result.z < result.efficacy_z:
            text = (
                " **Those fuller data would not have crossed the boundary.** The decision was made "
                "at the look and stands, but the evidence for it is now weaker."
            )
        if self.details is not None:
            z, boundary = self.details.revisions.today.z[-1], result.history["efficacy_z"].iloc[-2]
            crosses = "still cross" if sign * z >= boundary else "**no longer cross**"
            text += (
                f" Cut back to the date of that look, today's data {crosses} its boundary "
                f"(z = {z:.3f}, against {sign * boundary:.3f})."
            )
        return text

    def _earlier_advice(self) -> list[str]:
        """Return a sentence for each kind of advice to stop that an earlier look did not follow."""
        history, sentences = self.result.history, []
        stop = stopped_at(history)
        earlier = history.iloc[: len(history) - 1 if stop is None else stop]
        for decision in CROSSINGS:
            if looks := crossings_passed(earlier[earlier["decision"] == decision]):
                sentences.append(
                    f"{_CROSSED[decision]} earlier, at {phrases.look_numbers(looks)}, and the "
                    "committee continued; no claim rests on that."
                )
        if looks := earlier["look"][earlier["decision"] == "futility"].tolist():
            sentences.append(
                "The trial went on past its futility boundary, which does not bind, at "
                f"{phrases.look_numbers(looks)}."
            )
        return sentences

    def _conditions(self) -> list[str]:
        """Return what a reader must know before relying on the final result."""
        result, paragraphs = self.result, []
        history, stop = result.history, stopped_at(result.history)
        row = history.iloc[-1 if stop is None else stop]
        fraction = row.get("follow_up_fraction", 1.0)
        if not self.is_early and fraction < NEARLY_COMPLETE:
            text = (
                f"The final look came with {row['enrolled']} of {result.n_planned} subjects and "
                f"{fraction:.0%} of the planned follow-up."
            )
            if row["look"] > 1:
                text += (
                    " **This result is valid only if that date was chosen without sight of the "
                    "results**, as when funding ends. If an earlier look's result prompted it, the "
                    "type I error is above its nominal level."
                )
            paragraphs.append(text)
        if disagreement := describe_disagreement(result, self.rules):
            paragraphs.append(disagreement)
        return paragraphs

    @property
    def _subject(self) -> str:
        """Return the words that open a sentence about the difference."""
        return f"The difference, {self.treated} minus {self.control},"

    def _repeated_interval(self) -> str:
        """Return the repeated confidence interval in words, with its level."""
        level = phrases.two_sided_level(self.rules.hypothesis)
        interval = self.context.interval(*self.result.repeated_interval)
        return f"{level} repeated confidence interval {interval}"

    def _so_far(self) -> str:
        """Return the paragraph with an interim look's naive difference and repeated interval."""
        result, planned = self.result, self.result.planned_look
        name = "an extra look" if planned == "extra" else f"planned look {planned}"
        text = f"This is {name}. {self._subject} is {self.context.time(result.difference)} so far"
        if not is_boundary(result.efficacy_z):
            return f"{text}. The look spends none of the level, so it has no repeated interval."
        return f"{text} ({self._repeated_interval()})."

    def _inference(self, bold: str) -> str:
        """Return the estimate, interval and p-value that allow for the looks, as sentences.

        ``bold`` is put around the main figure: "**" for Markdown's bold, or "".

        With a growing horizon there is no estimate. Without a stage-wise p-value there is only the
        repeated interval, and a look that spends no alpha has no such interval.
        """
        result, test, context = self.result, self.rules.hypothesis, self.context
        level = phrases.two_sided_level(test)
        if result.p_value is None:
            return self._without_stagewise_result(bold)
        p = phrases.sided_p_value(test, result.p_value)
        if result.conf_int is None and not is_boundary(result.efficacy_z):
            return (
                f"The test gives a {p}, which allows for the looks. No estimate does, since the "
                "horizon grows and this look spends none of the level."
            )
        if result.conf_int is None:
            interval = context.interval(*result.repeated_interval)
            return (
                f"{self._subject} lies within {bold}{interval}{bold} at this look's horizon "
                f"({level} repeated confidence interval; {p}). Both allow for the looks. No single "
                "estimate does, since the horizon grows."
            )
        return (
            f"{self._subject} is {bold}{context.time(result.estimate)}{bold} ({level} confidence "
            f"interval {context.interval(*result.conf_int)}; {p}). These allow for the looks: the "
            "estimate is median-unbiased, and outcomes are ordered stage by stage."
        )

    def _without_stagewise_result(self, bold: str) -> str:
        """Return the repeated interval, and why no stage-wise estimate or p-value is given."""
        result = self.result
        why = "the trial was stopped without a crossing for efficacy"
        if crossings_passed(result.history):
            why = "it assumes that a trial stops at its first crossing"
        reason = f"No stage-wise estimate or p-value is given, because {why}."
        if not is_boundary(result.efficacy_z):
            return f"The look spent none of the level, so it has no repeated interval. {reason}"
        level = phrases.two_sided_level(self.rules.hypothesis)
        interval = self.context.interval(*result.repeated_interval)
        return (
            f"{self._subject} lies within {bold}{interval}{bold} ({level} repeated confidence "
            f"interval). That interval is valid whatever the reason for stopping. {reason}"
        )


def describe_disagreement(result: Any, rules: StoppingRules) -> str | None:
    """Return an explanation if the p-value and the boundary lead to different decisions, or None.

    An overrun is not checked, because its data are not those that crossed the boundary.
    """
    if result.p_value is None or result.planned_look == "overrun":
        return None
    if (result.p_value < rules.hypothesis.alpha) == (result.decision in CROSSINGS):
        return None
    return (
        "The p-value and the boundary disagree narrowly. The earlier boundaries were computed from "
        "the data of their own time, but the p-value uses the correlations in today's data. Base "
        "the decision on the boundary."
    )


def has_stagewise_result(result: Any, rules: StoppingRules) -> bool:
    """Return whether the stage-wise estimate and p-value are to be shown.

    They are hidden if the p-value is significant at a stop for futility, where it would mislead.
    """
    if result.p_value is None:
        return False
    return result.decision != "futility" or result.p_value >= rules.hypothesis.alpha
