"""What a multi-arm simulation found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import counted, number
from rmst_aug._text.tables import ResultTable
from rmst_aug.simulation._report import Setup, simulation_report
from rmst_aug.simulation._result import SimulatedTrials


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultiArmSimulation(SimulatedTrials):
    """Simulated trials analysed by ``MultiArmRMST``. It prints as a short record.

    A trial that could not be analysed counts as one that did not reject.

    Attributes
    ----------
    trials : DataFrame
        A row for each trial: its ``n``, whether it could be analysed (``estimable``), and
        whether it rejected any comparison (``reject``), all of them (``reject_all``) or a
        true null (``false_rejection``); and those again with ``_unadjusted``. A review adds the
        columns that it does in ``SimulationResult``.
    comparisons : DataFrame
        A row for each trial and comparison, with the columns of ``MultiArmRMST.summary``
        and ``reject``; and those again with ``_unadjusted``. Each decision is that of ``fit``,
        but a ``p_adjusted`` far from ``alpha`` may differ from it by a few percent.
    true_difference : Series
        Each comparison's true value, or NaN if it is unknown.
    seed : int
        The ``random_state`` that gives these trials again.
    """

    trials: pd.DataFrame
    comparisons: pd.DataFrame
    true_difference: pd.Series
    seed: int
    setup: Setup

    @property
    def familywise_error(self) -> float:
        """The proportion of trials that rejected a true null; NaN if the truth is unknown."""
        known = self.true_difference.notna().all()
        return float(self.trials["false_rejection"].mean()) if known else np.nan

    @property
    def power(self) -> float:
        """The proportion of trials that rejected at least one comparison."""
        return float(self.trials["reject"].mean())

    @property
    def power_se(self) -> float:
        """The Monte Carlo standard error of ``power``."""
        return (self.power * (1 - self.power) / self.n_trials) ** 0.5

    @property
    def power_all(self) -> float:
        """The proportion that rejected every comparison."""
        return float(self.trials["reject_all"].mean())

    @property
    def power_each(self) -> pd.Series:
        """The proportion that rejected each comparison."""
        return self.summary()["power"]

    @property
    def coverage(self) -> float:
        """The proportion of analysed trials in which every interval contains its true value."""
        lower, upper = (
            self._by_trial(name)[self.trials["estimable"]] for name in ("lower", "upper")
        )
        truth = self.true_difference.to_numpy()
        covers = ((lower <= truth) & (truth <= upper)).all(axis=1)
        return float(covers.mean()) if covers.size and not np.isnan(truth).any() else np.nan

    def summary(self) -> pd.DataFrame:
        """Return each comparison's true difference, power (also unadjusted) and bias."""
        table = self.comparisons.groupby("comparison", sort=False)
        means = table[["reject", "reject_unadjusted", "estimate"]].mean()
        truth = self.true_difference
        columns = [truth, means["reject"], means["reject_unadjusted"], means["estimate"] - truth]
        names = ["true_difference", "power", "power_unadjusted", "bias"]
        return ResultTable(dict(zip(names, columns, strict=True)), index=truth.index)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return simulation_report(self.setup, self.n_trials, self.seed, self._record()[1], context)

    def _by_trial(self, name: str) -> np.ndarray:
        """Return a column of ``comparisons`` as an array of shape (trials, comparisons)."""
        return self.comparisons[name].to_numpy().reshape(self.n_trials, -1)

    def _record(self) -> tuple[str, dict[str, str]]:
        """Return the title and the labelled lines that the result prints."""
        lines = {
            f"Comparison {name}": f"true difference {number(row['true_difference'])}, rejected in "
            f"{row['power']:.3f} ({row['power_unadjusted']:.3f} without covariates)"
            for name, row in self.summary().iterrows()
        }
        lines["At least one"] = f"rejected in {self.power:.3f} (Monte Carlo SE {self.power_se:.3f})"
        lines["All"] = f"rejected in {self.power_all:.3f}"
        if not np.isnan(self.familywise_error):
            lines["Family-wise error"] = f"{self.familywise_error:.3f}"
            lines["Coverage"] = f"{self.coverage:.3f}, of all the intervals at once"
        lines["Not estimable"] = (
            f"{counted(self.n_not_estimable, 'trial')}, counted as not rejecting"
        )
        return f"Simulation of {counted(self.n_trials, 'trial')} (random_state={self.seed})", lines
