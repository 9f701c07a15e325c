"""Settle a design's size by simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import sizing
from rmst_aug._core.estimand import MIN_ARM_SIZE
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._inputs.parameters import MOST_REPEATS, MOST_SUBJECTS, check_count, check_seed
from rmst_aug._inputs.type_i_error import WRONG_TAIL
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

# The search ends at this multiple of the formula's size, enough for a fifth of the planned effect.
_MOST_GROWTH = 25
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
    """Return the sample size at which the simulated power reaches the design's target.

    The search starts at the formula's size, and fits the probit of power as a line in √n.
    Fresh trials then measure the power and the type I error at the size that it found.
    All of that costs about 3.5 runs of ``n_trials``.

    Resampling would make the covariates' chance fit to the reference data part of the truth.
    So their association with survival is removed unless it is significant at 1%. If it is
    significant, the variance that they explain is reduced by the 95th percentile of what useless
    covariates would explain, allowing for a selector in the design. A pipeline or a fitted model
    as the ``analysis`` can overfit by more, so its size is also kept at or above the formula's.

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

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    The search, and the correction for chance fit, are this package's own methods.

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
    batch_analysis = MultiArmBatchAnalysis(analysis) if multi_arm else BatchAnalysis(analysis)
    hypothesis = _tested_hypothesis(batch_analysis, plan)
    scenarios = CalibrationScenarios.of(
        design, scenario, analysis, batch_analysis.settings.is_linear, hypothesis
    )
    looks = None if settings.rules is None else planner
    # Of all the pairs, those with the control come first.
    pairs = multi_arm and batch_analysis.final.contrasts == "pairs"
    counted = slice(settings.n_arms - 1 if pairs else None)
    rng = np.random.default_rng(seed)
    runs = _SimulationRuns(settings.goal, counted, analysis, looks, rng, n_jobs, progress)

    smallest_size = (
        n_formula if scenarios.floored else int(np.ceil(MIN_ARM_SIZE / min(settings.allocation)))
    )
    search = SizeSearch(
        lambda n, count: runs.measure(runs.simulate(scenarios.scenario, n, count), n),
        settings.target_power,
        hypothesis.critical_value,
        n_trials,
        smallest_size,
        min(_MOST_GROWTH * n_formula, MOST_SUBJECTS),
    )
    with quiet():
        n = int(sizing.round_up(search.size(n_formula), step))
        tails = runs.tails(scenarios.null, n, n_trials)
    with recorded() as warnings:
        simulation = runs.simulate(scenarios.scenario, n, n_trials)
        confirmed = runs.measure(simulation, n)
        if scenario is None:
            warn_if_few_events(plan)
        elif isinstance(scenario, Scenario):
            warn_if_not_the_designs(scenario, plan, hypothesis, n)
        _warn_about_run(confirmed, settings.target_power)
        if tails is not None:
            _warn_about_level(float(tails.max()), n_trials, hypothesis, batch_analysis)

    origin = simulation.setup.origin
    if isinstance(scenario, Scenario):  # the user's own, before its covariates were weakened
        origin = result_of(scenario).origin
    scenario_argument = {} if scenario is None else {"scenario": origin.source}
    repeat_code = code.call(
        calibrate_size,
        code.supplied("design", "the fitted design; see its report"),
        analysis,
        **scenario_argument,
        step=step,
        n_trials=n_trials,
        random_state=seed,
    )
    assumptions = [_describe_arms(plan, batch_analysis)]
    if pairs:
        assumptions.append(_ONLY_CONTROL)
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
        assumptions=(*assumptions, *scenarios.assumptions),
        warnings=(*(plan.warnings if scenario is None else ()), *warnings),
        source=repeat_code,
    )


@dataclass(frozen=True)
class _SimulationRuns:
    """Runs ``simulate_trials`` for one design and analysis, with a new seed each time.

    ``goal`` is a multi-arm design's, or None for two arms. ``looks`` is the sequential planner, or
    None.
    """

    goal: str | None
    counted: slice  # the comparisons that the goal is about
    analysis: Any
    looks: Any
    rng: np.random.Generator
    n_jobs: int | None
    progress: bool | None

    def simulate(self, scenario: Any, n: int, n_trials: int) -> Any:
        """Return the result of ``n_trials`` new trials of ``n`` subjects from ``scenario``."""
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
        """Return the power for the design's goal, from the simulation ``result`` at size ``n``.

        It is the fraction of trials that reject at least one comparison for the goal "any", and
        every comparison for "all". Otherwise it is the lowest power of a single comparison.
        """
        reject = _by_comparison(result, "reject")[:, self.counted]
        if self.goal == "any":
            power = reject.any(axis=1).mean()
        elif self.goal == "all":
            power = reject.all(axis=1).mean()
        else:
            power = reject.mean(axis=0).min()
        return Run(n, result.n_trials, float(power), result.n_not_estimable / result.n_trials)

    def tails(self, null: Any, n: int, n_trials: int) -> pd.Series | None:
        """Simulate the ``null`` scenario, and return the ``lower`` and ``upper`` rejection rates.

        A trial counts in a tail if it rejects any comparison whose estimate is on that side of the
        true value. Return None if there is no null scenario.
        """
        if null is None:
            return None
        result = self.simulate(null, n, n_trials)
        reject = _by_comparison(result, "reject")
        is_above_truth = _by_comparison(result, "estimate") > np.asarray(result.true_difference)
        sides = {"lower": ~is_above_truth, "upper": is_above_truth}
        return pd.Series({k: (reject & side).any(axis=1).mean() for k, side in sides.items()})


def _describe_arms(plan: FittedDesign, batch_analysis: BatchAnalysis) -> str:
    """Return the report's sentences on the allocation and any adjustment for multiplicity."""
    control, *treated = (f"{fraction:.1%}" for fraction in plan.settings.allocation)
    text = f"Subjects were randomized {control} to control and {joined(treated)} to treatment."
    if not isinstance(batch_analysis, MultiArmBatchAnalysis):
        return text
    method = batch_analysis.final.multiplicity
    adjusted = f"adjusted for by the {method} method" if method else "not adjusted for"
    return f"{text} Multiplicity was {adjusted}."


def _by_comparison(result: Any, name: str) -> np.ndarray:
    """Return a two-arm or multi-arm simulation's column ``name``, as (trials, comparisons)."""
    table = result.comparisons if isinstance(result, MultiArmSimulation) else result.trials
    return table[name].to_numpy().reshape(result.n_trials, -1)


def _tested_hypothesis(batch_analysis: BatchAnalysis, plan: FittedDesign) -> Hypothesis:
    """Return the hypothesis that the simulated trials test, and raise if it is not the design's.

    A size for another horizon, level or margin could be mistaken for the design's own.
    """
    analysed, planned = batch_analysis.settings, plan.settings
    if planned.rules is not None:  # the simulation gives the analysis the design's hypothesis
        return planned.hypothesis
    definitions = [
        {"tau": each.tau, "start": each.estimand.start, **vars(each.hypothesis)}
        for each in (analysed, planned)
    ]
    differ = [name for name in definitions[0] if definitions[0][name] != definitions[1][name]]
    test, planned_test = analysed.hypothesis, planned.hypothesis
    # A one-sided test at alpha/2 and a two-sided test at alpha have the same critical value.
    if test.sides != planned_test.sides and test.two_sided == planned_test.two_sided:
        differ = [name for name in differ if name not in ("alpha", "alternative")]
    if differ:
        in_analysis, in_design = (
            ", ".join(f"{name}={plain_repr(each[name])}" for name in differ) for each in definitions
        )
        raise ValueError(
            f"The analysis has {in_analysis}, but the design has {in_design}. Give them the same "
            "values."
        )
    return test


def _warn_about_run(run: Run, target: float) -> None:
    """Warn if over 1% of the confirming trials have no result, or their power misses the target.

    The power misses if it is lower by more than 0.01 plus three Monte Carlo standard errors.
    """
    if run.not_estimable > 1 - SAFE_PROBABILITY:
        warn(
            f"With n={run.n}, {run.not_estimable:.1%} of trials have no result, and the size is "
            "larger to make up for them.",
            EstimabilityWarning,
            remedy="Choose an earlier tau, longer follow-up or fewer covariates.",
        )
    if run.power < target - 0.01 - 3 * run.power_se:
        warn(
            f"In new trials, n={run.n} has a power of {run.power:.3f}, below the target of "
            f"{target:g}. The power may level off below the target, or the search had too few "
            "trials.",
            OptimisticPlanWarning,
            remedy="See result.search, and raise n_trials.",
        )


def _warn_about_level(
    rate: float, n_trials: int, test: Hypothesis, batch_analysis: BatchAnalysis
) -> None:
    """Warn if ``rate``, the type I error in the worse tail, is clearly above its nominal level.

    It must exceed both ``WRONG_TAIL`` times the nominal rate, and the nominal rate plus about three
    Monte Carlo standard errors. Such a test gains some of its power by rejecting too often.
    """
    nominal = test.alpha / test.sides
    if rate > max(WRONG_TAIL * nominal, nominal + 3 * (nominal / n_trials) ** 0.5):
        if (
            isinstance(batch_analysis, MultiArmBatchAnalysis)
            and batch_analysis.final.multiplicity is None
        ):
            remedy = "That rate is family-wise. Leave multiplicity at its default to control it."
        elif batch_analysis.settings.small_sample:
            remedy = "Use more subjects or fewer covariates."
        else:
            remedy = "Set small_sample=True."
        warn(
            f"At this size the test wrongly rejects {rate:.3f} of null trials in one direction, "
            f"for a nominal {nominal:g}, so its power may be inflated.",
            SmallSampleWarning,
            remedy=remedy,
        )
