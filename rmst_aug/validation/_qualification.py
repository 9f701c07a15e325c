"""Compare the installed package's answers with the reference values, and report the result."""

import platform
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Markdown, Record, bullets, counted, escape, table
from rmst_aug._text.tables import ResultTable
from rmst_aug._version import __version__
from rmst_aug._warn import quiet
from rmst_aug.validation import _computations
from rmst_aug.validation._reference_values import CASES

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "lifelines", "joblib", "matplotlib")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Qualification(Record, Reported):
    """The result of ``qualify``, which describes it."""

    checks: pd.DataFrame
    environment: dict[str, str]  # the versions, the platform and the time of the run
    warnings: tuple[str, ...]  # the error of each case that could not be computed

    @property
    def passed(self) -> bool:
        """Whether every computed value is within its tolerance of the expected one."""
        return bool(self.checks["passed"].all())

    def summary(self) -> pd.DataFrame:
        """Return a row for each check, with its source, both values and the tolerance."""
        return ResultTable(self.checks.copy())

    def _verdict(self) -> str:
        """Return a sentence that says how many checks passed or failed."""
        total, failed = len(self.checks), int((~self.checks["passed"]).sum())
        if self.passed:
            return f"All {total} checks passed."
        return f"{counted(failed, 'check')} of {total} failed. Do not use this installation."

    def _record(self) -> tuple[str, dict[str, str]]:
        """Return the title and the labelled lines with which the result is printed."""
        lines = {"Result": self._verdict()}
        for area, passed in self.checks.groupby("area", sort=False)["passed"]:
            lines[str(area).capitalize()] = f"{passed.sum()} of {len(passed)} passed"
        lines |= {f"Error {k}": message for k, message in enumerate(self.warnings, start=1)}
        return f"Qualification of rmst_aug {self.environment['rmst_aug']}", lines

    def __rmst_report__(self, context: ReportOptions) -> str:
        """Return the verdict, the environment and a table of every check, in Markdown."""
        header = ["Case", "Quantity", "Source", "Expected", "Computed", "Tolerance", "Result"]
        rows = [
            [
                *map(escape, (check.case, check.quantity, check.source)),
                f"{check.expected:.12g}",
                f"{check.computed:.13g}",
                f"{check.tolerance:g}",
                "passed" if check.passed else "**failed**",
            ]
            for check in self.checks.itertuples()
        ]
        parts = [
            "### Installation qualification",
            f"**{self._verdict()}**",
            bullets(map(escape, self.warnings)),
            bullets(f"{name}: {escape(value)}" for name, value in self.environment.items()),
            "Each expected value comes from the source that is named: an R package, or the paper "
            "of Hattori and Uno (Biometrical Journal 2025; 67(2): e70046), whose tables are "
            "numbered as in its preprint. The adjusted analyses are checked against a separate "
            "program, which the package's developers wrote from the formulas. A check passes if "
            "the computed value differs from the expected one by no more than the tolerance. The "
            "checks do not cover every option, and do not replace a validation of your own "
            "trial's programs.",
            table(header, rows, text=3),
        ]
        return Markdown("\n\n".join(filter(None, parts)) + "\n")


def qualify() -> Qualification:
    """Compute published reference values again with the installed package, and compare them.

    The values cover analysis, design and monitoring. They come from the R packages survRM2,
    survival, RMSTdesign, rpact and lrstat, and from Hattori and Uno's paper. It takes a few
    seconds, and needs neither R nor any file outside the package.
    ``python -m rmst_aug.validation`` prints the report, and exits with an error if a check fails.

    Returns
    -------
    result : Qualification
        ``passed`` says whether every check passed. ``summary()`` has each check's ``area``,
        ``case``, ``quantity`` and ``source``, its ``expected`` and ``computed`` values, the
        absolute ``tolerance``, and whether it ``passed``. ``report()`` also lists the versions
        and the platform. If a case raises an error, its checks fail and ``warnings`` has the error.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    Examples
    --------
    >>> from rmst_aug.validation import qualify
    >>> qualify().passed
    True
    """
    rows, errors = [], []
    for name, case in CASES.items():
        try:
            # Some cases are extreme on purpose, so their warnings would only distract.
            with quiet():
                computed = getattr(_computations, name)()
        except Exception as error:  # the report must still be written, and say what went wrong
            computed = [np.nan] * len(case.values)
            errors.append(f"{case.title}: {type(error).__name__}: {error}")
        for (quantity, (expected, tolerance)), value in zip(
            case.values.items(), computed, strict=True
        ):
            check: dict[str, Any] = {"area": case.area, "case": case.title, "quantity": quantity}
            check |= {"source": case.source, "expected": expected, "computed": float(value)}
            rows.append(
                check | {"tolerance": tolerance, "passed": abs(value - expected) <= tolerance}
            )
    return Qualification(
        checks=pd.DataFrame(rows), environment=_environment(), warnings=tuple(errors)
    )


def _environment() -> dict[str, str]:
    """Return the versions of Python and the libraries, the platform, and the time of the run."""
    return {
        "rmst_aug": __version__,
        "Python": platform.python_version(),
        **{library: version(library) for library in _LIBRARIES},
        "Platform": platform.platform(),
        "Run at": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    }
