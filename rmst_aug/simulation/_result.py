"""What a simulation found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Record, counted, number
from rmst_aug._text.tables import ResultTable
from rmst_aug.simulation._report import Setup, simulation_report

_REJECTS = "rejects {power:.3f} (Monte Carlo SE {power_se:.3f})"
_QUARTILES = {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}


class SimulatedTrials(Record, Reported):
    """The properties that two-arm and multi-arm simulation results share."""

    trials: pd.DataFrame
    setup: Setup | None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the warnings that the simulation raised."""
        return () if self.setup is None else self.setup.warnings

    @property
    def n_trials(self) -> int:
        """The number of trials."""
        return len(self.trials)

    @property
    def n_not_estimable(self) -> int:
        """The number of trials that could not be analysed."""
        return int((~self.trials["estimable"]).sum())


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SimulationResult(SimulatedTrials):
    """Simulated trials and their operating characteristics. It prints as a short record.

    A trial that could not be analysed counts as one that did not reject. Bias and
    coverage are computed from the trials that could be analysed.

    Attributes
    ----------
    trials : DataFrame
        A row for each trial: its final ``n``; ``estimate``, ``std_error``, ``lower``,
        ``upper``, ``p_value``, ``reject`` and ``estimable``; and those again with
        ``_unadjusted``. A review adds ``n_reviewed``, ``capped`` and ``review_failed``,
        and one at a calendar time adds the study's ``duration``. With looks, ``n`` and
        ``duration`` are those at stopping, beside the last ``look``, its ``decision``, the looks
        ``skipped`` and ``n_planned``; the estimate, interval and p-value are stage-wise, to
        about three digits. A review that keeps the hazard ratio fixed adds the implied ``effect``.
        ``logrank=True`` adds ``p_value_logrank`` and ``reject_logrank``.
    true_difference : float
        The scenario's RMST difference, or NaN if it is unknown.
    seed : int
        The ``random_state`` that gives these trials again.
    """

    trials: pd.DataFrame
    true_difference: float
    seed: int
    setup: Setup | None = None

    @property
    def power(self) -> float:
        """The proportion of trials that rejected: under the null, the type I error."""
        return self._characteristics()["power"]

    @property
    def power_se(self) -> float:
        """The Monte Carlo standard error of ``power``."""
        return self._characteristics()["power_se"]

    @property
    def power_unadjusted(self) -> float:
        """The proportion that the unadjusted test rejected, on the same subjects."""
        return self._characteristics("_unadjusted")["power"]

    @property
    def power_unadjusted_se(self) -> float:
        """The Monte Carlo standard error of ``power_unadjusted``."""
        return self._characteristics("_unadjusted")["power_se"]

    @property
    def power_logrank(self) -> float:
        """The proportion that the log-rank test rejected; NaN without ``logrank=True``."""
        return self._rejections("_logrank")["power"]

    @property
    def power_logrank_se(self) -> float:
        """The Monte Carlo standard error of ``power_logrank``."""
        return self._rejections("_logrank")["power_se"]

    @property
    def bias(self) -> float:
        """The mean estimate minus the true difference."""
        return self._characteristics()["bias"]

    @property
    def coverage(self) -> float:
        """The proportion of intervals that contain the true difference."""
        return self._characteristics()["coverage"]

    @property
    def n_quartiles(self) -> pd.Series:
        """The ``min``, ``q1``, ``median``, ``q3`` and ``max`` of the final size."""
        sizes = np.quantile(self.trials["n"], list(_QUARTILES.values()), method="inverted_cdf")
        return pd.Series(sizes, index=list(_QUARTILES), name="n")

    def summary(self) -> pd.DataFrame:
        """Return the operating characteristics, in the rows ``unadjusted`` and ``augmented``.

        A column that ends in ``_se`` is a Monte Carlo standard error. ``sd`` is the standard
        deviation of the estimates, which ``mean_std_error`` should match.
        """
        rows = {
            "unadjusted": self._characteristics("_unadjusted"),
            "augmented": self._characteristics(),
        }
        return ResultTable(list(rows.values()), index=list(rows))

    def __rmst_report__(self, context: ReportOptions) -> str:
        return simulation_report(self.setup, self.n_trials, self.seed, self._record()[1], context)

    def _rejections(self, suffix: str) -> dict[str, float]:
        """Return the fraction p of the N trials that rejected, and its error √{p(1 − p)/N}.

        ``suffix`` names the test: "", "_unadjusted" or "_logrank". Both are NaN if it was not run.
        """
        power = float(np.mean(self.trials.get(f"reject{suffix}", np.nan)))
        return {"power": power, "power_se": (power * (1 - power) / self.n_trials) ** 0.5}

    def _characteristics(self, suffix: str = "") -> dict[str, float]:
        """Return the operating characteristics of one analysis: ``suffix`` is "" or "_unadjusted".

        Power is over all the trials, and the rest is over the m trials that could be analysed. The
        bias is the mean estimate minus the truth, with the Monte Carlo standard error sd/√m. The
        coverage c is the fraction of intervals that contain the truth, with √{c(1 − c)/m}.
        """
        trials, truth = self.trials, self.true_difference
        analysed = trials[trials[f"estimable{suffix}"]]
        estimate, n_analysed = analysed[f"estimate{suffix}"], max(len(analysed), 1)
        covers = (analysed[f"lower{suffix}"] <= truth) & (truth <= analysed[f"upper{suffix}"])
        coverage = np.nan if np.isnan(truth) or estimate.isna().all() else float(covers.mean())
        return {
            **self._rejections(suffix),
            "bias": float(estimate.mean() - truth),
            "bias_se": float(estimate.std() / n_analysed**0.5),
            "coverage": coverage,
            "coverage_se": (coverage * (1 - coverage) / n_analysed) ** 0.5,
            "sd": float(estimate.std()),
            "mean_std_error": float(analysed[f"std_error{suffix}"].mean()),
            "n_not_estimable": len(trials) - len(analysed),
        }

    def _record(self) -> tuple[str, dict[str, str]]:
        """Return the title and the labelled lines that the result prints."""
        known = not np.isnan(self.true_difference)
        lines = {"True difference": number(self.true_difference) if known else "not given"}
        for method, row in self.summary().iloc[::-1].iterrows():
            text = _REJECTS.format(**row)
            if not np.isnan(row["coverage"]):
                text += f", bias {number(row['bias'], 2)}, coverage {row['coverage']:.3f}"
            lines[str(method).capitalize()] = text
        if "reject_logrank" in self.trials:
            lines["Log-rank"] = _REJECTS.format(**self._rejections("_logrank"))
        lines["Not estimable"] = (
            f"{counted(self.n_not_estimable, 'trial')}, counted as not rejecting"
        )
        sizes = self.n_quartiles
        lines["Final n"] = str(sizes["median"])
        if "capped" in self.trials or "look" in self.trials:
            lines["Final n"] = ", ".join(f"{name} {size}" for name, size in sizes.items())
        if "look" in self.trials:
            fractions = self.trials["look"].value_counts(normalize=True).sort_index()
            lines["Ended"] = ", ".join(
                f"{fraction:.3f} at look {look}" for look, fraction in fractions.items()
            )
            lines["Mean"] = (
                f"n {self.trials['n'].mean():.0f}, duration "
                f"{number(self.trials['duration'].mean())}"
            )
        if "capped" in self.trials:
            lines["Review"] = (
                f"{self.trials['capped'].sum()} limited by n_max; "
                f"{self.trials['review_failed'].sum()} gave no answer and kept the planned n"
            )
        return f"Simulation of {counted(self.n_trials, 'trial')} (random_state={self.seed})", lines
