"""Run a simulation in batches, on any joblib backend."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.parallel import delayed

from rmst_aug._core import Array
from rmst_aug._inputs.adequacy import implausible_allocation
from rmst_aug._inputs.curves import check_followed_to, read_censoring
from rmst_aug._inputs.parameters import (
    MOST_REPEATS,
    check_count,
    check_flag,
    check_seed,
    check_trial_size,
)
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.parallel import in_order, progress_bar
from rmst_aug._sklearn.pipelines import fitted_step, two_arm_step
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import quiet, recorded, warn
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._settings import AnalysisSettings
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.exceptions import EstimabilityWarning, ImbalanceWarning, OptimisticPlanWarning
from rmst_aug.planning._review.parts import DesignParts
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.sequential._analysis import under_design
from rmst_aug.simulation._analysis import BatchAnalysis, final_step
from rmst_aug.simulation._batch import TrialBatch
from rmst_aug.simulation._logrank import check_logrank, logrank_p_values, warn_about_follow_up
from rmst_aug.simulation._looks import BatchMonitor
from rmst_aug.simulation._multi_arm import MultiArmBatchAnalysis
from rmst_aug.simulation._preparation import analysis_of_prepared_columns, try_on_one_trial
from rmst_aug.simulation._report import Setup
from rmst_aug.simulation._review import BatchReview, ReviewPlan
from rmst_aug.simulation._sampling import Sampler
from rmst_aug.simulation._scenarios import CustomScenario, Scenario

# A batch fits in the processor's cache. Changing either limit changes what a seed gives.
_SUBJECTS_PER_BATCH = 2**16
_MOST_TRIALS_PER_BATCH = 256


@filters_kept()
def simulate_trials(
    scenario: Any,
    analysis: Any,
    *,
    n: int,
    n_trials: int,
    review: ReviewPlan | None = None,
    looks: Any = None,
    logrank: bool = False,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Draw trials from a scenario, and analyse each with and without its covariates.

    Parameters
    ----------
    scenario : scenario or callable
        From ``design_scenario``, ``paper_scenario``, ``CurveScenario``, ``ResampledScenario``
        or ``CustomScenario``. A bare function is taken as a ``CustomScenario``, with the
        analysis's ``control``.
    analysis : estimator
        ``AugmentedRMST`` or ``MultiArmRMST`` runs on many trials at once, unless it fits
        a model. So does a pipeline of just a ``ForwardE2Selector``, without ``cv`` and with up
        to 200 encoded columns, and one of those. Any other pipeline, subclass, search, or
        estimator with ``tau`` and the same fitted results is cloned for each trial. A scenario
        knows its own control arm, and overrides ``control``.
    n : int
        The planned total size.
    n_trials : int
        The number of trials. A longer run begins with a shorter run's trials.
    review : ReviewPlan, default=None
        A blinded review that sets each trial's final size.
    looks : SequentialPlanner, default=None
        A fitted design. Each trial is monitored as ``interim_analysis`` would, on the
        dates planned for ``n``, and stops at any boundary, futility included. The scenario's
        censoring must be a ``FollowUp``, and a review must come before the first look.
    logrank : bool, default=False
        Add the unstratified log-rank test, on all follow-up and with the analysis's ``alpha``
        and ``alternative``; ``"greater"`` means a lower hazard in the treated arm. It is for
        two arms, with no margin, looks or competing events. Resampled subjects are followed
        only to their scenario's ``tau``, and a warning says so. With unequal arms and few
        events the log-rank test misses its own level: simulate the null too.
    random_state : int, NumPy generator or None, default=None
        A seed gives the same trials whatever ``n_jobs``, the backend or the analysis. It
        also seeds every ``random_state`` of the estimators that was left at None.
    n_jobs : int, default=None
        The number of joblib workers. For a cluster, call this inside
        ``joblib.parallel_config(backend="dask")``.
    progress : bool, default=None
        Show a progress bar. None shows one on long runs in a terminal or notebook.

    Returns
    -------
    result : SimulationResult, or MultiArmSimulation if the analysis is ``MultiArmRMST``

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST
    >>> from rmst_aug.simulation import paper_scenario, simulate_trials
    >>> result = simulate_trials(
    ...     paper_scenario("2a"), AugmentedRMST(tau=5), n=500, n_trials=2000, random_state=0
    ... )
    >>> result.power > result.power_unadjusted
    True
    """
    n, n_trials = check_trial_size("n", n, 4), check_count("n_trials", n_trials, 1, MOST_REPEATS)
    progress = None if progress is None else check_flag("progress", progress)
    seed = check_seed(random_state)
    logrank = check_flag("logrank", logrank)
    multi_arm = isinstance(final_step(analysis), MultiArmRMST)
    as_given = analysis  # the report shows the user's own analysis
    with recorded() as early_warnings:
        analysis = without_prepared_steps(analysis, scenario)
    design = None if looks is None else result_of(fitted_step(looks, SequentialPlanner))
    if design is not None:
        analysis = under_design(analysis, two_arm_step(analysis, AugmentedRMST, "looks"), design)
    batch_analysis = MultiArmBatchAnalysis(analysis) if multi_arm else BatchAnalysis(analysis)
    if logrank:
        check_logrank(batch_analysis.settings.hypothesis, multi_arm, design is not None)
    if not isinstance(scenario, Scenario):
        scenario = CustomScenario(scenario, control=batch_analysis.control)
    settings, sampler = batch_analysis.settings, result_of(scenario)
    if design is not None:
        settings = replace(settings, tau=design.settings.tau)
    if isinstance(scenario, CustomScenario):
        sampler = sampler.settled_at(settings.tau)

    with recorded() as warnings:
        _check_follow_up(sampler, settings, n)
        try_on_one_trial(analysis, sampler, n)
        if logrank:
            warn_about_follow_up(sampler, n, isinstance(scenario, CustomScenario))
        if sampler.allocation is not None:
            _check_allocation(
                batch_analysis, tuple(range(len(sampler.allocation))), sampler.allocation
            )
        true_difference = scenario.true_difference(settings.tau, start=settings.estimand.start)
        reviewer = None if review is None else BatchReview(review, sampler, n, settings)
        monitor = None
        if design is not None:
            monitor = _monitor(LookSchedule.of(design, n), batch_analysis, sampler, reviewer)
        n_drawn = n if review is None else review.n_max
        per_batch = min(max(_SUBJECTS_PER_BATCH // n_drawn, 1), _MOST_TRIALS_PER_BATCH)
        simulator = _BatchSimulator(
            sampler, batch_analysis, reviewer, monitor, (per_batch, n_drawn), seed, logrank
        )
        columns = _run_batches(simulator, n_trials, n_jobs, progress)
        if sampler.allocation is None:
            labels, sizes = (
                tuple(columns.pop("arm_labels")[0]),
                columns.pop("arm_sizes").sum(axis=0),
            )
            _check_allocation(batch_analysis, labels, sizes / sizes.sum(), sizes)
        _warn_about_failures(columns)
    warnings = [*early_warnings, *warnings]
    setup = Setup.of(sampler.origin, as_given, settings, n, review, looks, warnings, logrank)
    return batch_analysis.result(columns, true_difference, seed, setup)


def without_prepared_steps(analysis: Any, scenario: Any) -> Any:
    """Return the analysis without the steps that the scenario's columns have passed through."""
    if not isinstance(scenario, Scenario):
        return analysis
    return analysis_of_prepared_columns(analysis, result_of(scenario).origin.preparation)


@dataclass(frozen=True)
class _BatchSimulator:
    """Draws, reviews and analyses one batch of trials. A parallel worker gets a copy of it.

    ``shape`` is (trials per batch, subjects drawn per trial). ``reviewer`` is None without a
    blinded review, and ``monitor`` is None without interim looks.
    """

    sampler: Sampler
    batch_analysis: BatchAnalysis
    reviewer: BatchReview | None
    monitor: BatchMonitor | None
    shape: tuple[int, int]
    seed: int
    logrank: bool = False

    def __call__(self, batch_number: int, count: int) -> dict[str, Array]:
        """Return the result columns of the first ``count`` trials of one batch.

        Each batch has its own random stream, seeded by ``seed`` and ``batch_number``, and is always
        drawn whole. So the trials depend neither on the workers nor on the length of the run.
        """
        # Once glibc has freed one large block it stops handing smaller ones back to the system
        # after every batch, which saves a third of the time. The block is never touched.
        np.empty(3 * 2**20)
        rng = np.random.default_rng([self.seed, batch_number])
        estimator_seed = int(rng.integers(2**31))
        with quiet():
            batch, plans = self._draw(rng, estimator_seed, count)
            if self.monitor is None:
                columns = self.batch_analysis.analyse(batch, plans["n"], estimator_seed, count)
            else:
                columns = self.monitor.run(batch, plans, estimator_seed, count)
                plans["n_planned"] = plans["n"]
        if self.logrank:
            hypothesis = self.batch_analysis.settings.hypothesis
            columns["p_value_logrank"] = logrank_p_values(hypothesis, batch, plans["n"])
        if self.sampler.allocation is None:  # a custom scenario's arms are known only once drawn
            labels = np.array(batch.labels, dtype=object)
            columns["arm_labels"] = np.tile(labels, (count, 1))
            columns["arm_sizes"] = np.sum(batch.arm[..., None] == np.arange(labels.size), axis=1)
        return {name: values[:count] for name, values in (plans | columns).items()}

    def _draw(
        self, rng: np.random.Generator, seed: int, count: int
    ) -> tuple[TrialBatch, dict[str, Array]]:
        """Draw a batch, and return it with each trial's size ``n`` and any review's columns.

        The whole batch is always drawn from ``rng``. If there is a review, ``seed`` seeds its
        estimators, and only the first ``count`` trials need to be reviewed. With looks, the trials
        keep their entry dates, and ``duration`` is the final analysis's date.
        """
        (n_trials, n), calendar = self.shape, self.sampler.calendar
        if self.reviewer is not None:
            return self.reviewer.review(rng, self.shape, seed, count)
        if self.monitor is None or calendar is None:
            return self.sampler.trials(rng, self.shape), {"n": np.full(n_trials, n)}
        end = np.full(n_trials, calendar.for_size(n).end)
        return self.sampler.in_time(rng, self.shape, n), {
            "n": np.full(n_trials, n),
            "duration": end,
        }


def _run_batches(
    simulator: _BatchSimulator, n_trials: int, n_jobs: int | None, progress: bool | None
) -> dict[str, Array]:
    """Simulate ``n_trials`` in batches, in parallel if asked, and join their columns in order."""
    per_batch, parts = simulator.shape[0], []
    starts = range(0, n_trials, per_batch)
    tasks = (
        delayed(simulator)(k, min(per_batch, n_trials - start)) for k, start in enumerate(starts)
    )
    with progress_bar(n_trials, progress) as bar:
        for part in in_order(tasks, n_jobs):
            parts.append(part)
            bar.update(len(part["n"]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _monitor(
    schedule: LookSchedule,
    batch_analysis: BatchAnalysis,
    sampler: Sampler,
    reviewer: BatchReview | None,
) -> BatchMonitor:
    """Return the monitor of the design's looks, after checking the scenario and any review.

    Warn if the review sizes the trial as if it had no looks, and the looks cost over 0.01 in power.
    """
    if sampler.calendar is None:
        raise ValueError(
            "Looks need a calendar. Give the scenario censoring=FollowUp(accrual, follow_up), or "
            "use design_scenario(design)."
        )
    if reviewer is not None:
        reviewer.schedule_before(schedule.model.cutoffs[0])
        single_analysis = schedule.model.with_settings(rules=None)
        power_lost = single_analysis.power(schedule.n) - schedule.model.power(schedule.n)
        if power_lost > 0.01 and DesignParts.of(reviewer.plan.planner).wrapper is None:
            warn(
                "The review sizes the trial for one look, but the interim looks cost "
                f"{power_lost:.2f} in power.",
                OptimisticPlanWarning,
                remedy="Give ReviewPlan the SequentialPlanner itself.",
            )
    return BatchMonitor(schedule, batch_analysis)


def _check_follow_up(sampler: Sampler, settings: AnalysisSettings, n: int) -> None:
    """Raise if the scenario's censoring follows nobody to tau in a trial of ``n`` subjects."""
    if sampler.calendar is not None:
        read_censoring(sampler.calendar.for_size(n), settings.tau)
    elif sampler.censoring is not None:
        check_followed_to(sampler.censoring, settings.tau)


def _check_allocation(
    batch_analysis: BatchAnalysis,
    labels: tuple[Any, ...],
    actual: Array,
    arm_sizes: Array | None = None,
) -> None:
    """Warn if the analysis assumes arm fractions more than 0.01 from the scenario's ``actual``.

    If ``actual`` was estimated from the simulated ``arm_sizes``, a difference that chance can
    explain gives no warning.
    """
    assumed, allocation = batch_analysis.settings.allocation, None
    if isinstance(batch_analysis, MultiArmBatchAnalysis):
        assumed, allocation = batch_analysis.family(labels)[1], batch_analysis.final.allocation
    if assumed is None or len(assumed) != len(actual) or np.abs(assumed - actual).max() <= 0.01:
        return
    if arm_sizes is not None and not implausible_allocation(arm_sizes, assumed):
        return
    if allocation is not None:
        finding = (
            f"The analysis's allocation gives the fractions {assumed.round(3)}, but the scenario's "
            f"are {actual.round(3)}."
        )
    else:
        finding = (
            f"The analysis has treated_fraction={assumed[-1]:.4g}, but the scenario treats "
            f"{actual[-1]:.4g} of its subjects."
        )
    remedy = "Give them the same allocation, or do not state one in the analysis."
    warn(finding, ImbalanceWarning, remedy=remedy)


def _warn_about_failures(columns: dict[str, Array]) -> None:
    """Warn of the trials in which the analysis, the review or an interim look had no result."""
    n_trials = len(columns["n"])
    n_not_analysed = np.isnan(columns["p_value"].reshape(n_trials, -1)[:, 0]).sum()
    if n_not_analysed:
        warn(
            f"{n_not_analysed} of {n_trials} trials could not be analysed, and count as not "
            "rejecting.",
            EstimabilityWarning,
            remedy=(
                "The usual causes are an arm with nobody followed to tau, and too many "
                'covariates; see result.trials["estimable"].'
            ),
        )
    n_not_reviewed = np.sum(columns.get("review_failed", 0))
    if n_not_reviewed:
        warn(
            f"In {n_not_reviewed} of {n_trials} trials the review gave no answer, and the planned "
            "n was kept.",
            EstimabilityWarning,
            remedy=(
                "The usual cause is that nobody has been followed to tau. Hold the review later, "
                "or give ReviewPlan a tail."
            ),
        )
    n_with_skipped_look = np.count_nonzero(columns.get("skipped", 0))
    if n_with_skipped_look:
        warn(
            f"In {n_with_skipped_look} of {n_trials} trials a look had no estimate, and was "
            "skipped without spending any alpha.",
            EstimabilityWarning,
            remedy=(
                "The usual cause is that nobody in an arm has been followed to tau. Plan the look "
                "later, or give it a shorter horizon with taus=."
            ),
        )
