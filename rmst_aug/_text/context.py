"""The entry point of every report, and the options that the user gives it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rmst_aug._inputs.parameters import check_words
from rmst_aug._sklearn.pipelines import steps_of
from rmst_aug._text.markdown import escape, number


@dataclass(frozen=True)
class ReportOptions:
    """The user's options for a report, and the formatting of times that depends on them.

    ``endpoint``, ``unit``, ``n`` and ``step`` are the arguments of ``report``.
    """

    model: Any  # the pipeline or search around what is reported, or that thing itself
    endpoint: str | None = None
    unit: str | None = None
    n: int | None = None
    step: int = 1

    def __post_init__(self) -> None:
        check_words(self.endpoint, self.unit)

    def time(self, value: Any) -> str:
        """Return an estimated time to four significant digits, with its unit."""
        return self._with_unit(number(value))

    def stated(self, value: float) -> str:
        """Return a time that the user chose, to six significant digits, with its unit."""
        return self._with_unit(f"{value:.6g}")

    def interval(self, lower: float, upper: float) -> str:
        """Return an interval of times, such as "1.200 to 3.400 months"."""
        return f"{number(lower)} to {self.time(upper)}"

    def when(self, cutoff: Any) -> str:
        """Return a date or a time with its preposition: "on 2024-05-01", or "at time 36.00"."""
        if isinstance(cutoff, pd.Timestamp):
            return f"on {cutoff:%Y-%m-%d}"
        return f"at {'' if self.unit else 'time '}{self.time(cutoff)}"

    def heading(self, title: str) -> str:
        """Return a column's heading, with the unit of time in parentheses if it is known."""
        return f"{title} ({escape(self.unit)})" if self.unit else title

    def _with_unit(self, text: str) -> str:
        return f"{text} {escape(self.unit)}" if self.unit else text


class Reported:
    """A mixin that adds ``report()`` to a class that implements ``__rmst_report__``."""

    def __rmst_report__(self, context: ReportOptions) -> str:
        raise NotImplementedError

    def report(self, *, endpoint: str | None = None, unit: str | None = None) -> str:
        """Return this result as Markdown. ``rmst_aug.report`` explains the arguments.

        To describe a whole pipeline, pass the pipeline to ``rmst_aug.report``.
        """
        return self.__rmst_report__(ReportOptions(self, endpoint, unit))


class SizeReported:
    """A mixin that adds ``report()`` to a planner, whose report is for one sample size."""

    def __rmst_report__(self, context: ReportOptions) -> str:
        raise NotImplementedError

    def report(
        self,
        n: int | None = None,
        *,
        step: int = 1,
        endpoint: str | None = None,
        unit: str | None = None,
    ) -> str:
        """Return protocol text, as Markdown, for a trial of ``n`` subjects.

        The default size is ``sample_size(step)``. ``rmst_aug.report`` explains the arguments.
        """
        return self.__rmst_report__(ReportOptions(self, endpoint, unit, n, step))


def report(
    fitted: Any,
    *,
    endpoint: str | None = None,
    unit: str | None = None,
    n: int | None = None,
    step: int = 1,
) -> str:
    """Return text for a protocol or a study report, as Markdown.

    The prose is for a clinician. It states each step that prepared the covariates and each
    warning that was raised, whatever the filters. One block of code then repeats the work.

    Parameters
    ----------
    fitted : estimator, pipeline, search or result
        A fitted estimator or a result of this package, or a pipeline or search that ends in one.
    endpoint : str, default=None
        The name of the endpoint, such as ``"overall survival"``.
    unit : str, default=None
        The unit of time, in the plural, such as ``"days"``.
    n : int, default=None
        For a design, the size to describe; by default, ``sample_size(step)``.
    step : int, default=1
        The multiple to which that size is rounded up.

    Returns
    -------
    text : str
        Markdown, which a notebook renders.

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, make_outcome, report
    >>> from rmst_aug.datasets import load_colon
    >>> trial = load_colon().query("rx != 'Obs'")
    >>> y = make_outcome(trial["time"], trial["status"], arm=trial["rx"])
    >>> test = AugmentedRMST(1825, control="Lev").fit(None, y)
    >>> "**129.1 days**" in report(test, endpoint="overall survival", unit="days")
    True
    """
    last = steps_of(fitted)[-1]
    if not hasattr(last, "__rmst_report__") or isinstance(last, type):
        raise TypeError(
            f"There is no report of {type(last).__name__}. Pass a fitted estimator of rmst_aug, a "
            "pipeline or search that ends in one, or a result. Fit a search with refit=True."
        )
    if not isinstance(last, SizeReported) and (n, step) != (None, 1):
        raise ValueError("n and step are for the report of a design. Leave them out.")
    return last.__rmst_report__(ReportOptions(fitted, endpoint, unit, n, step))
