"""Settle a design's size by simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import sizing
from rmst_aug._core.estimand import MIN_ARM_SIZE
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.adequacy import WRONG_TAIL
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._inputs.parameters import MOST_REPEATS, MOST_SUBJECTS, check_count, check_seed
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.results import result_of
from rmst_aug._text import code
from rmst_aug._text.markdown import joined
from rmst_aug._warn import quiet, recorded, warn
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.exceptions import EstimabilityWarning, OptimisticPlanWarning, SmallSampleWarning
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._diagnostics import SAFE_PROBABILITY, warn_if_few_events
from rmst_aug.simulation._analysis import BatchAnalysis, final_step
from rmst_aug.simulation._calibration_result import SizeCalibration
from rmst_aug.simulation._calibration_scenarios import CalibrationScenarios, warn_if_not_the_designs
from rmst_aug.simulation._design import planner_in
from rmst_aug.simulation._multi_arm import MultiArmBatchAnalysis
from rmst_aug.simulation._multi_arm_result import MultiArmSimulation
from rmst_aug.simulation._runner import simulate_trials
from rmst_aug.simulation._scenarios import Scenario
from rmst_aug.simulation._size_search import Run, SizeSearch

_MOST_GROWTH = 25  # times the formula's size, which allows for a fifth of the planned effect
_ONLY_CONTROL = "The power counts only the comparisons with the control."


@filters_kept()
def calibrate_size(
    design: Any,
    analysis: Any,
    *,
    scenario: Any = None,
    step: int = 1,
    n_trials: int = 20_000,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SizeCalibration:
    """The size at which the simulated power reaches the design's target.

    The search starts at the formula's size, and fits the probit of power as a line in √n.
    Fresh trials then measure the power and the type I error at the size that it found.
    All of that costs about 3.5 runs of ``n_trials``.

    Resampling would make the covariates' chance fit to the reference data part of the truth.
    So their link with survival is cut unless it is significant at 1%, and otherwise weakened by
    the 95th percentile of what useless covariates would show, allowing for a selector in the
    design. A pipeline or a fitted model as the ``analysis`` can find more than that, so its
    size is also kept at or above the formula's.

    Parameters
    ----------
    design : any of the three planners, or a pipeline or search that ends in one
        Fitted or loaded. It gives the target power, any looks, and a multi-arm trial's goal.
    analysis : estimator
        As in ``simulate_trials``, with the design's horizon and hypothesis. A multi-arm goal
        is about the comparisons with the control, or the analysis's own dict of ``contrasts``.
    scenario : scenario or callable, default=None
        The truth, by default ``design_scenario(design)``. With another, the null is not
        known. A design that was planned from data and then loaded needs one.
    step : int, default=1
        The size is rounded up to a multiple of it.
    n_trials : int, default=20_000
        The trials that confirm the power, at least 100. The default gives it a Monte Carlo
        standard error of 0.003 at 80%, and the size one of about 0.6%.
    random_state : int, NumPy generator or None, default=None
        A seed gives the same answer whatever ``n_jobs`` or the backend.
    n_jobs : int, default=None
        The number of joblib workers.
    progress : bool, default=None
        Show a progress bar for each run. None shows one on long runs in a terminal or notebook.

    Returns
    -------
    result : SizeCalibration

    Raises
    ------
    NotEstimableError
        If 25 times the formula's size does not reach the target.

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, RMSTPowerPlanner
    >>> from rmst_aug.curves import PiecewiseExponential as Curve
    >>> from rmst_aug.simulation import calibrate_size
    >>> design = RMSTPowerPlanner(4).fit_curves(Curve(0.3), Curve(0.15))
    >>> result = calibrate_size(design, AugmentedRMST(4), n_trials=2000, random_state=0)
    >>> round(result.power, 1)
    0.8
    """
    step, seed = check_count("step", step), check_seed(random_state)
    n_trials = check_count("n_trials", n_trials, 100, MOST_REPEATS)
    planner = planner_in(design)
    plan: FittedDesign = result_of(planner)
    settings, n_formula = plan.settings, plan.model.size(step)
    multi_arm = isinstance(final_step(analysis), MultiArmRMST)
    analyst = MultiArmBatchAnalysis(analysis) if multi_arm else BatchAnalysis(analysis)
    test = _hypothesis(analyst, plan)
    truth = CalibrationScenarios.of(design, scenario, analysis, analyst.settings.is_linear, test)
    looks = None if settings.rules is None else planner
    # Of all the pairs, those with the control come first.
    pairs = multi_arm and analyst.final.contrasts == "pairs"
    counted = slice(settings.n_arms - 1 if pairs else None)
    rng = np.random.default_rng(seed)
    trials = _Trials(settings.goal, counted, analysis, looks, rng, n_jobs, progress)

    least = n_formula if truth.floored else int(np.ceil(MIN_ARM_SIZE / min(settings.allocation)))
    search = SizeSearch(
        lambda n, count: trials.measure(trials.simulate(truth.scenario, n, count), n),
        settings.target_power,
        test.critical_value,
        n_trials,
        least,
        min(_MOST_GROWTH * n_formula, MOST_SUBJECTS),
    )
    with quiet():
        n = int(sizing.round_up(search.size(n_formula), step))
        tails = trials.tails(truth.null, n, n_trials)
    with recorded() as warnings:
        simulation = trials.simulate(truth.scenario, n, n_trials)
        confirmed = trials.measure(simulation, n)
        if scenario is None:
            warn_if_few_events(plan)
        elif isinstance(scenario, Scenario):
            warn_if_not_the_designs(scenario, plan, test, n)
        _warn_about_run(confirmed, settings.target_power)
        if tails is not None:
            _warn_about_level(float(tails.max()), n_trials, test, analyst)

    origin = (
        result_of(scenario).origin if isinstance(scenario, Scenario) else simulation.setup.origin
    )
    given = {} if scenario is None else {"scenario": origin.source}
    again = code.call(
        calibrate_size,
        code.supplied("design", "the fitted design; see its report"),
        analysis,
        **given,
        step=step,
        n_trials=n_trials,
        random_state=seed,
    )
    return SizeCalibration(
        n_total=n,
        n_formula=n_formula,
        power=confirmed.power,
        power_se=confirmed.power_se,
        target_power=settings.target_power,
        goal=settings.goal,
        tails=tails,
        search=pd.DataFrame(map(vars, search.runs)).rename_axis("run"),
        simulation=simulation,
        seed=seed,
        assumptions=(_describe_arms(plan, analyst), *[_ONLY_CONTROL] * pairs, *truth.assumptions),
        warnings=(*(plan.warnings if scenario is None else ()), *warnings),
        source=again,
    )


@dataclass(frozen=True)
class _Trials:
    """Runs of one design and analysis, each on a seed of its own."""

    goal: str | None
    counted: slice  # the comparisons that the goal is about
    analysis: Any
    looks: Any
    rng: np.random.Generator
    n_jobs: int | None
    progress: bool | None

    def simulate(self, scenario: Any, n: int, n_trials: int) -> Any:
        return simulate_trials(
            scenario,
            self.analysis,
            n=n,
            n_trials=n_trials,
            looks=self.looks,
            random_state=self.rng,
            n_jobs=self.n_jobs,
            progress=self.progress,
        )

    def measure(self, result: Any, n: int) -> Run:
        """The power for the design's goal."""
        reject = _column(result, "reject")[:, self.counted]
        power = reject.mean(axis=0).min()
        if self.goal in ("any", "all"):
            power = (np.any if self.goal == "any" else np.all)(reject, axis=1).mean()
        return Run(n, result.n_trials, float(power), result.n_not_estimable / result.n_trials)

    def tails(self, null: Any, n: int, n_trials: int) -> pd.Series | None:
        if null is None:
            return None
        result = self.simulate(null, n, n_trials)
        reject = _column(result, "reject")
        high = _column(result, "estimate") > np.asarray(result.true_difference)
        sides = {"lower": ~high, "upper": high}
        return pd.Series({k: (reject & side).any(axis=1).mean() for k, side in sides.items()})


def _describe_arms(plan: FittedDesign, analyst: BatchAnalysis) -> str:
    control, *treated = (f"{fraction:.1%}" for fraction in plan.settings.allocation)
    text = f"Subjects were randomized {control} to control and {joined(treated)} to treatment."
    if not isinstance(analyst, MultiArmBatchAnalysis):
        return text
    method = analyst.final.multiplicity
    adjusted = f"adjusted for by the {method} method" if method else "not adjusted for"
    return f"{text} Multiplicity was {adjusted}."


def _column(result: Any, name: str) -> np.ndarray:
    """As (trials, comparisons)."""
    table = result.comparisons if isinstance(result, MultiArmSimulation) else result.trials
    return table[name].to_numpy().reshape(result.n_trials, -1)


def _hypothesis(analyst: BatchAnalysis, plan: FittedDesign) -> Hypothesis:
    """That which the trials test. A size for another question would pass for the design's."""
    ours, planned = analyst.settings, plan.settings
    if planned.rules is not None:  # the simulation gives the analysis the design's hypothesis
        return planned.hypothesis
    questions = [
        {"tau": each.tau, "start": each.estimand.start, **vars(each.hypothesis)}
        for each in (ours, planned)
    ]
    differ = [name for name in questions[0] if questions[0][name] != questions[1][name]]
    test, wanted = ours.hypothesis, planned.hypothesis
    if test.sides != wanted.sides and test.two_sided == wanted.two_sided:
        differ = [name for name in differ if name not in ("alpha", "alternative")]
    if differ:
        has, needs = (
            ", ".join(f"{name}={plain_repr(each[name])}" for name in differ) for each in questions
        )
        raise ValueError(f"The analysis has {has}, but the design has {needs}. Give them the same.")
    return test


def _warn_about_run(run: Run, target: float) -> None:
    if run.not_estimable > 1 - SAFE_PROBABILITY:
        warn(
            f"With n={run.n}, {run.not_estimable:.1%} of trials have no result, and the size is "
            "larger to make up for them.",
            EstimabilityWarning,
            remedy=("Choose an earlier tau, longer follow-up or fewer covariates."),
        )
    if run.power < target - 0.01 - 3 * run.power_se:
        warn(
            f"Fresh trials give n={run.n} the power {run.power:.3f}, short of the target of "
            f"{target:g}. The power may level off below the target, or the search had too few "
            "trials.",
            OptimisticPlanWarning,
            remedy="See result.search, and raise n_trials.",
        )


def _warn_about_level(rate: float, n_trials: int, test: Hypothesis, analyst: BatchAnalysis) -> None:
    """Power that comes from rejecting too often is not worth having."""
    nominal = test.alpha / test.sides
    if rate > max(WRONG_TAIL * nominal, nominal + 3 * (nominal / n_trials) ** 0.5):
        corrected = analyst.settings.small_sample
        remedy = "Use more subjects or fewer covariates" if corrected else "Set small_sample=True"
        if isinstance(analyst, MultiArmBatchAnalysis) and analyst.final.multiplicity is None:
            remedy = "That rate is family-wise: leave multiplicity at its default to hold it"
        warn(
            f"At this size the test wrongly rejects {rate:.3f} of null trials in one direction, "
            f"for a nominal {nominal:g}, and its power may owe something to that.",
            SmallSampleWarning,
            remedy=f"{remedy}.",
        )
