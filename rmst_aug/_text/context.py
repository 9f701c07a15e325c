"""The way in to every report, and the words that the user gives it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rmst_aug._inputs.parameters import check_words
from rmst_aug._sklearn.pipelines import steps_of
from rmst_aug._text.markdown import escape, number


@dataclass(frozen=True)
class ReportOptions:
    model: Any  # the pipeline or search around what is reported, or that thing itself
    endpoint: str | None = None
    unit: str | None = None
    n: int | None = None
    step: int = 1

    def __post_init__(self) -> None:
        check_words(self.endpoint, self.unit)

    def time(self, value: Any) -> str:
        """An estimate, with its unit."""
        return self._with_unit(number(value))

    def stated(self, value: float) -> str:
        """A time that the user chose, unrounded."""
        return self._with_unit(f"{value:.6g}")

    def interval(self, lower: float, upper: float) -> str:
        return f"{number(lower)} to {self.time(upper)}"

    def when(self, cutoff: Any) -> str:
        """A date or a time on the trial's calendar, with its preposition."""
        if isinstance(cutoff, pd.Timestamp):
            return f"on {cutoff:%Y-%m-%d}"
        return f"at {'' if self.unit else 'time '}{self.time(cutoff)}"

    def heading(self, title: str) -> str:
        return f"{title} ({escape(self.unit)})" if self.unit else title

    def _with_unit(self, text: str) -> str:
        return f"{text} {escape(self.unit)}" if self.unit else text


class Reported:
    def __rmst_report__(self, context: ReportOptions) -> str:
        raise NotImplementedError

    def report(self, *, endpoint: str | None = None, unit: str | None = None) -> str:
        """This result as Markdown. See ``rmst_aug.report``, which also describes a pipeline."""
        return self.__rmst_report__(ReportOptions(self, endpoint, unit))


class SizeReported:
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
        """The design of a trial of ``n``, or of ``sample_size(step)``. See ``rmst_aug.report``."""
        return self.__rmst_report__(ReportOptions(self, endpoint, unit, n, step))


def report(
    fitted: Any,
    *,
    endpoint: str | None = None,
    unit: str | None = None,
    n: int | None = None,
    step: int = 1,
) -> str:
    """Text for a protocol or a study report, as Markdown.

    The prose is for a clinician. It states each step that prepared the covariates and each
    warning that was raised, whatever the filters. One block of code then repeats the work.

    Parameters
    ----------
    fitted : estimator, pipeline, search or result
        Any of this package's, fitted.
    endpoint : str, default=None
        Its name, such as ``"overall survival"``.
    unit : str, default=None
        The unit of time, in the plural, such as ``"days"``.
    n : int, default=None
        For a design, the size to describe; by default, ``sample_size(step)``.
    step : int, default=1
        The multiple to which that size is rounded up.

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
