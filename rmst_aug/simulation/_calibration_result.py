"""A size that was settled by simulation, and its report."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rmst_aug._text import code, phrases
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Record, bullets, counted, escape, percent

_GOALS = {
    None: "",
    "each": " for each comparison",
    "any": " for at least one comparison",
    "all": " for all the comparisons at once",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SizeCalibration(Record, Reported):
    """The result of ``calibrate_size``. It prints as a short record.

    Attributes
    ----------
    n_total : int
        The calibrated size, over all the arms. With looks, it is the largest.
    n_formula : int
        The design's own ``sample_size(step)``.
    power, power_se : float
        The power at ``n_total`` and its Monte Carlo standard error, from trials that the search
        did not use. So it can lie a little below ``target_power``.
    target_power : float
        The design's target power.
    goal : str or None
        The goal of a multi-arm design. For ``"each"``, ``power`` is that of the weakest comparison.
    tails : Series or None
        The ``lower`` and ``upper`` rejection rates at ``n_total`` under the null, or None if the
        null is not known. They are family-wise, and any futility boundary is obeyed.
    search : DataFrame
        Each run of the search: its ``n``, ``n_trials``, ``power`` and fraction ``not_estimable``.
    simulation : SimulationResult or MultiArmSimulation
        The trials behind ``power``.
    seed : int
        The ``random_state`` that gives this result again.
    assumptions, warnings : tuple of str
        The arms and what the scenario assumed, and the warnings that bear on the size.
    """

    n_total: int
    n_formula: int
    power: float
    power_se: float
    target_power: float
    goal: str | None
    tails: pd.Series | None
    search: pd.DataFrame
    simulation: Any
    seed: int
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    source: code.Source

    @property
    def n_trials(self) -> int:
        """The number of trials behind ``power``, and behind ``tails``."""
        return self.simulation.n_trials

    def summary(self) -> pd.Series:
        """Return the main figures under their attributes' names, and each of the ``tails``."""
        names = ["n_total", "n_formula", "power", "power_se", "target_power", "n_trials"]
        facts = {name: getattr(self, name) for name in names}
        if self.tails is not None:
            facts |= {f"{side}_tail": float(rate) for side, rate in self.tails.items()}
        return pd.Series(facts, dtype=object)

    def __rmst_report__(self, context: ReportOptions) -> str:
        """Return the report: the size, the simulated power and error rate, and the assumptions."""
        setup, truth = self.simulation.setup, pd.Series(self.simulation.true_difference)
        effect = ""
        if truth.notna().all():
            if truth.size > 1:
                differences = [
                    f"{context.time(v)} for {escape(str(name))}" for name, v in truth.items()
                ]
            else:
                differences = [context.time(truth.iloc[0])]
            effect = f", with a true difference of {phrases.joined(differences)}"
        looks = ""
        if "looks" in setup.arguments:
            looks = ", at the design's looks, and stopped at any boundary that it crossed"
        opening = (
            f"{phrases.describe_measure(setup.estimand, setup.origin.competing, context)} "
            f"By simulation, the trial needs **{self.n_total} subjects** for "
            f"{percent(self.target_power)} power{_GOALS[self.goal]}. Trials were drawn from "
            f"{setup.origin.words}{effect}. Each was analysed by a "
            f"{phrases.describe_test(setup.hypothesis, context)}{looks}."
        )
        figures = bullets(f"{label}: {escape(text)}." for label, text in self._record()[1].items())
        method = [
            f"The search used {self.search['n_trials'].sum()} trials in {len(self.search)} runs, "
            "and fitted the probit of power as a line in the square root of the size. The power "
            "above is from other trials. Its Monte Carlo SE is the uncertainty due to the "
            "finite number of trials. The size assumes that the scenario is true.",
            phrases.credit([], ["the calibration by simulation"]),
        ]
        return phrases.assemble(
            "Sample size by simulation",
            [opening, figures, " ".join(self.assumptions)],
            self.warnings,
            method,
            code.block("", [code.assigned("result", self.source)]),
        )

    def _record(self) -> tuple[str, dict[str, str]]:
        """Return the title and the labelled lines that the result prints."""
        type_one_error = "not simulated, since the scenario's null is not known"
        if self.tails is not None:
            test = self.simulation.setup.hypothesis
            sides = ["upper" if sign > 0 else "lower" for sign in sorted(test.signs)]
            rates = " and ".join(f"{self.tails[side]:.3f} in the {side} tail" for side in sides)
            worst = self.tails.max()
            type_one_error = (
                f"{rates}, for a nominal {test.alpha / test.sides:g} "
                f"(Monte Carlo SE {(worst * (1 - worst) / self.n_trials) ** 0.5:.3f})"
            )
        failed = counted(self.simulation.n_not_estimable, "trial")
        return f"Size calibrated by simulation (random_state={self.seed})", {
            "Total size": f"{self.n_total}; the formula gives {self.n_formula}",
            "Power": f"{self.power:.3f}{_GOALS[self.goal]} in {self.n_trials} fresh trials "
            f"(Monte Carlo SE {self.power_se:.3f}), for a target of {self.target_power:g}",
            "Type I error": type_one_error,
            "Not estimable": f"{failed}, counted as not rejecting",
        }
