"""Run a simulation in batches, on any joblib backend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed

from rmst_aug._analysis.settings import AnalysisSettings
from rmst_aug._results import result_of
from rmst_aug._warn import quiet, warn
from rmst_aug.core import Array
from rmst_aug.exceptions import EstimabilityWarning, ImbalanceWarning
from rmst_aug.inputs.curves import check_followed_to, read_censoring
from rmst_aug.inputs.parameters import (
    MOST_REPEATS,
    check_count,
    check_flag,
    check_seed,
    check_trial_size,
)
from rmst_aug.simulation._analysis import Analyst
from rmst_aug.simulation._progress import progress_bar
from rmst_aug.simulation._result import SimulationResult
from rmst_aug.simulation._review import Reviewer, ReviewPlan
from rmst_aug.simulation._sampling import Sampler
from rmst_aug.simulation._scenarios import CustomScenario, Scenario

# A batch fits in the processor's cache. Changing either limit changes what a seed gives.
_SUBJECTS_PER_BATCH = 2**16
_MOST_TRIALS_PER_BATCH = 256


def simulate_trials(
    scenario: Any,
    analysis: Any,
    *,
    n: int,
    n_trials: int,
    review: ReviewPlan | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SimulationResult:
    """Draw trials from a scenario, and analyse each with and without its covariates.

    Parameters
    ----------
    scenario : scenario or callable
        From ``design_scenario``, ``paper_scenario``, ``CurveScenario``, ``ResampledScenario``
        or ``CustomScenario``. A bare function is taken as a ``CustomScenario``, with the
        analysis's ``control``.
    analysis : estimator
        ``AugmentedRMST`` without a regressor runs on many trials at once. A pipeline, a
        search, or any estimator with ``tau`` and the same fitted results is cloned for
        each trial. A scenario knows its own control arm, and overrides ``control``.
    n : int
        The planned total size.
    n_trials : int
        The number of trials. A longer run begins with a shorter run's trials.
    review : ReviewPlan, default=None
        A blinded review that sets each trial's final size.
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
    result : SimulationResult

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
    analyst, seed = Analyst(analysis), check_seed(random_state)
    if not isinstance(scenario, Scenario):
        scenario = CustomScenario(scenario, control=analyst.control)
    settings, sampler = analyst.settings, result_of(scenario)
    _check_agreement(sampler, settings, n)
    if isinstance(scenario, CustomScenario):
        sampler = sampler.settled_at(settings.tau)
    truth = scenario.true_difference(settings.tau, start=settings.start)
    reviewer = None if review is None else Reviewer(review, sampler, n, settings)
    width = n if review is None else review.n_max
    per_batch = min(max(_SUBJECTS_PER_BATCH // width, 1), _MOST_TRIALS_PER_BATCH)
    job = _Job(sampler, analyst, reviewer, (per_batch, width), seed)

    starts = range(0, n_trials, per_batch)
    tasks = (delayed(job)(k, min(per_batch, n_trials - start)) for k, start in enumerate(starts))
    parts = []
    with progress_bar(n_trials, progress) as bar:
        for part in _parallel(n_jobs)(tasks):
            parts.append(part)
            bar.update(len(part["n"]))

    trials = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
    for suffix in ("", "_unadjusted"):
        trials[f"reject{suffix}"] = trials[f"p_value{suffix}"] < analyst.settings.hypothesis.alpha
        trials[f"estimable{suffix}"] = trials[f"p_value{suffix}"].notna()
    result = SimulationResult(trials=trials.rename_axis("trial"), true_difference=truth, seed=seed)
    _report_failures(result)
    return result


@dataclass(frozen=True)
class _Job:
    sampler: Sampler
    analyst: Analyst
    reviewer: Reviewer | None
    shape: tuple[int, int]
    seed: int

    def __call__(self, number: int, count: int) -> dict[str, Array]:
        """The first ``count`` trials of the batch with that number."""
        # Once glibc has freed one large block it stops handing smaller ones back to the system
        # after every batch, which saves a third of the time. The block is never touched.
        np.empty(3 * 2**20)
        rng = np.random.default_rng([self.seed, number])
        estimator_seed = int(rng.integers(2**31))
        with quiet():
            if self.reviewer is None:
                batch = self.sampler.trials(rng, self.shape)
                design = {"n": np.full(self.shape[0], self.shape[1])}
            else:
                batch = self.sampler.draw(rng, self.shape)
                batch, design = self.reviewer.review(batch, rng, estimator_seed, count)
            found = self.analyst.analyse(batch, design["n"], estimator_seed, count)
        return {name: values[:count] for name, values in (design | found).items()}


def _check_agreement(sampler: Sampler, settings: AnalysisSettings, n: int) -> None:
    """The scenario must follow subjects to tau, and randomize as the analysis says."""
    if sampler.calendar is not None:
        read_censoring(sampler.calendar.for_size(n), settings.tau)
    elif sampler.censoring is not None:
        check_followed_to(sampler.censoring, settings.tau)
    stated, actual = settings.treated_fraction, sampler.shares
    if stated is not None and actual is not None and abs(stated - actual[-1]) > 0.01:
        warn(
            f"The analysis has treated_fraction={stated:.4g}, but the scenario treats "
            f"{actual[-1]:.4g} of its subjects. Give them the same, or leave the analysis's out.",
            ImbalanceWarning,
        )


def _parallel(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend hands back its results only at the end
        return Parallel(n_jobs=n_jobs)


def _report_failures(result: SimulationResult) -> None:
    of_all = f"of {result.n_trials} trials"
    if result.n_not_estimable:
        warn(
            f"{result.n_not_estimable} {of_all} could not be analysed, and count as not "
            "rejecting. The usual causes are an arm with nobody followed to tau, and too many "
            'covariates; see result.trials["estimable"].',
            EstimabilityWarning,
        )
    if failed := np.sum(result.trials.get("review_failed", 0)):
        warn(
            f"In {failed} {of_all} the review gave no answer, and the planned n was kept. The "
            "usual cause is that nobody has reached tau: review later, or give a tail.",
            EstimabilityWarning,
        )
