"""Monitor each simulated trial at a design's looks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.boundaries import NEVER
from rmst_aug._core.contrasts import DIFFERENCE, correlation_of
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.hypothesis import TEST_RESULTS
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._sklearn.results import result_of
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._analysis import figures_of
from rmst_aug.sequential._boundaries import (
    CONTINUE,
    DECISIONS,
    NOT_SHOWN,
    LookBoundaries,
    LookSettings,
    LookStatistics,
    after_stopping,
    take_look,
)
from rmst_aug.sequential._look_settings import futility_effect_at, prepare_look
from rmst_aug.sequential._progress import FollowUpProgress
from rmst_aug.sequential._which_look import LookPosition
from rmst_aug.simulation._analysis import SUFFIXES, BatchAnalysis, Estimated
from rmst_aug.simulation._batch import TrialBatch

# A batch's boundaries are integrated on a coarse grid, for speed. If a Z statistic is this close to
# one, the trial is decided again on the fine grid of ``interim_analysis``. The values are for the
# first look (which needs no integration), the second, the third, and any later look.
_RECHECK_DISTANCE = (0.0, 0.003, 0.004, 0.02)
# ``take_look`` needs finite numbers for every look. A look without an estimate carries no
# information, so it is passed on with a standard error that is infinite in effect.
_UNINFORMATIVE_STD_ERROR = 1e9


@dataclass(frozen=True)
class _EstimatesAtLook:
    """One analysis's RMST difference in several trials, at one look.

    The first four fields have the shape (trials,), and are NaN in a trial without an estimate.
    """

    estimate: Array
    std_error: Array
    df: Array  # the degrees of freedom; also NaN for the normal test
    skewness: Array
    psi: Array  # the influence function of the estimate, as (trials, subjects)


class BatchMonitor:
    """Takes a design's interim looks in every trial of a batch.

    By default the looks fall on the planned dates, and the last is at each trial's end. ``looks``
    replaces the interim ones. Each is a pair: a calendar date, and the number of the planned look
    (from 0) or None for an unplanned look.
    """

    def __init__(
        self,
        schedule: LookSchedule,
        batch_analysis: BatchAnalysis,
        looks: Sequence[tuple[float, int | None]] | None = None,
    ) -> None:
        self._schedule, self._batch_analysis = schedule, batch_analysis
        self._positions: list[tuple[float, LookPosition]] = []
        last = schedule.rules.n_looks - 1
        looks = looks or list(zip(schedule.model.cutoffs[:-1], range(last), strict=True))
        taken = 0
        for date, planned in [*looks, (np.inf, last)]:
            position = LookPosition(planned, taken)
            self._positions.append((date, position))
            taken = position.next_look

    def run(
        self, batch: TrialBatch, plans: dict[str, Array], seed: int, count: int
    ) -> dict[str, Array]:
        """Monitor the first ``count`` trials until they stop, and return their result columns.

        ``batch`` holds the complete trials, with entry times. ``plans`` has arrays of shape
        (trials,): the size ``n``, the date of the final analysis ``duration``, and optionally
        ``n_planned`` and the ``effect`` that a review assumed. The adjusted and unadjusted analyses
        stop independently. ``seed`` seeds any estimator that is fitted.
        """
        self._batch_analysis.check_arms(batch)
        rules, shape = self._schedule.rules, batch.time.shape
        # Without covariates, the user's analysis is also the unadjusted one.
        is_adjusted = not self._batch_analysis.linear or batch.covariates.matrix(1).shape[-1] > 0
        n_analyses = 2 if is_adjusted else 1
        histories = [
            _LookHistory(rules, len(self._positions), shape, count) for _ in range(n_analyses)
        ]
        for k, (look_date, position) in enumerate(self._positions):
            trials = np.flatnonzero(np.any([history.running for history in histories], axis=0))
            date = np.minimum(look_date, plans["duration"])
            final = np.zeros(shape[0], dtype=bool)
            if trials.size and position.planned is not None:
                final = date >= plans["duration"]
                if not final[trials].all():
                    progress, _ = self._progress(batch, plans, trials, date)
                    final[trials] |= progress.complete
            # A planned look is the final analysis of any trial whose follow-up is complete.
            for is_final in (False, True):
                group = trials[final[trials] == is_final]
                if group.size:
                    self._look(k, is_final, batch, plans, group, date, histories, seed + k)
        pairs = zip(SUFFIXES, (histories[0], histories[-1]), strict=True)
        return {
            name + suffix: values
            for suffix, history in pairs
            for name, values in history.columns().items()
        }

    def _progress(
        self, batch: TrialBatch, plans: dict[str, Array], trials: Array, date: Array
    ) -> tuple[FollowUpProgress, Array]:
        """Return the progress of follow-up in ``trials`` on their dates, and the numbers enrolled.

        ``trials`` are rows of the batch, and ``date`` has an entry for every row. As in a real
        trial, the progress counts time from the first subject's entry.
        """
        assert batch.entry is not None
        entry, today = batch.entry[trials], date[trials, None]
        entered = (entry <= today) & (np.arange(entry.shape[1]) < plans["n"][trials, None])
        entry_times = np.where(entered, entry - entry[:, :1], np.inf)
        n_planned = plans.get("n_planned", plans["n"])[trials]
        progress = FollowUpProgress.of(
            self._schedule, entry_times, (today - entry[:, :1])[:, 0], n_planned
        )
        return progress, entered.sum(axis=1)

    def _look(
        self,
        k: int,
        final: bool,
        batch: TrialBatch,
        plans: dict[str, Array],
        trials: Array,
        date: Array,
        histories: list["_LookHistory"],
        seed: int,
    ) -> None:
        """Take look ``k`` (from 0) in ``trials``, and add it to the history of each analysis.

        The data are cut at each trial's ``date``, and the RMST difference is estimated. The
        spending time and the effect for beta spending come from the functions that a real look
        uses. ``final`` says whether this is the final analysis of these trials.
        """
        schedule, position, rules = self._schedule, self._positions[k][1], self._schedule.rules
        taus = np.array([earlier.tau(rules) for _, earlier in self._positions[: k + 1]])
        tau, null = float(rules.taus[-1] if final else taus[-1]), rules.hypothesis.null
        with np.errstate(divide="ignore", invalid="ignore"):  # where nobody has entered yet
            progress, sizes = self._progress(batch, plans, trials, date)
            known_data = batch.take(trials, max(int(sizes.max()), 1)).at_date(date[trials])
            estimand = replace(self._batch_analysis.settings.estimand, tau=tau)
            futility = futility_effect_at(
                progress, position, final, partial(_fit_pooled, estimand, known_data, sizes)
            )
        # A review that keeps the hazard ratio fixed changes the assumed RMST difference. This is
        # the new difference's distance from the null, as a fraction of the planned distance.
        effect_fraction = np.ones(trials.size)
        if "effect" in plans:
            effect_fraction = (plans["effect"][trials] - null) / (
                schedule.model.stated_effects[0] - null
            )
        analyses = self._estimates(known_data, sizes, tau, final, seed)
        for history, estimates in zip(histories, analyses, strict=False):
            look = prepare_look(
                progress, position, final, taus, estimates.std_error, futility, effect_fraction
            )
            history.add_look(k, trials, estimates, look, sizes, date[trials])

    def _estimates(
        self, batch: TrialBatch, sizes: Array, tau: float, final: bool, seed: int
    ) -> list[_EstimatesAtLook]:
        """Return the estimates of the user's analysis, then the unadjusted ones if they differ.

        ``batch`` holds the data known at the look, and ``sizes`` the numbers enrolled. Before the
        ``final`` look, a trial has no estimate if an arm has yet to be followed to ``tau``.
        """
        batch_analysis, settings = self._batch_analysis, self._batch_analysis.settings
        unadjusted, augmented = batch_analysis.estimate(batch, sizes, settings.allocation, tau)
        is_mature = final | ~unadjusted.immature

        def difference(arms: Estimated) -> _EstimatesAtLook:
            with np.errstate(all="ignore"):  # in the trials that are not usable
                contrast = settings.contrast(arms.found, DIFFERENCE)
            statistics = np.where(arms.usable & is_mature, figures_of(contrast), np.nan)
            estimate, std_error, df, skewness = statistics
            return _EstimatesAtLook(estimate, std_error, df, skewness, contrast.psi[:, 0])

        without_covariates = difference(unadjusted)
        if augmented is unadjusted:
            return [without_covariates]
        if augmented is not None:
            return [difference(augmented), without_covariates]

        # The analysis fits a model, so each trial goes through its ``fit``.
        statistics, psi = np.full((4, len(sizes)), np.nan), np.zeros(without_covariates.psi.shape)
        for trial, fitted in batch_analysis.fits(batch, sizes, seed, tau=tau):
            contrast = result_of(fitted).tested(DIFFERENCE)
            statistics[:, trial], psi[trial, : sizes[trial]] = figures_of(contrast), contrast.psi[0]
        estimate, std_error, df, skewness = np.where(is_mature, statistics, np.nan)
        return [_EstimatesAtLook(estimate, std_error, df, skewness, psi), without_covariates]


def _fit_pooled(
    estimand: RestrictedMean, batch: TrialBatch, sizes: Array
) -> tuple[KaplanMeier, Array]:
    """Return each trial's Kaplan-Meier fit and its residuals, with the arms pooled."""
    time, event, _, present = batch.head(sizes)
    return estimand.fit(time, event, present)


class _LookHistory:
    """The record of one analysis (adjusted or unadjusted) of a batch, from look to look.

    ``shape`` is the batch's (trials, subjects), and only its first ``count`` trials are monitored.
    A look without an estimate is skipped: it spends no alpha or beta, and cannot stop the trial.
    """

    def __init__(
        self, rules: StoppingRules, n_looks: int, shape: tuple[int, ...], count: int
    ) -> None:
        n_trials, n_subjects = shape
        self.rules, self.running = rules, np.arange(n_trials) < count
        # For each (look, whether it was final): the trials that took it, and their settings.
        self.look_settings: dict[tuple[int, bool], tuple[Array, LookSettings]] = {}

        # What each look gave. The starting values are those of a skipped look.
        by_look = (n_trials, n_looks)
        self.has_estimate = np.zeros(by_look, dtype=bool)
        self.estimate = np.zeros(by_look)
        self.std_error = np.full(by_look, np.nan)
        self.df = np.full(by_look, np.nan)
        self.skewness = np.zeros(by_look)
        self.psi = np.zeros((*by_look, n_subjects))
        self.psi_products = np.tile(np.eye(n_looks), (n_trials, 1, 1))
        self.bounds = LookBoundaries(
            efficacy=np.full(by_look, NEVER),
            futility=np.full(by_look, np.nan),
            time=np.zeros(by_look),
            spent=np.zeros(by_look),
        )

        # Each trial's state at its latest look.
        self.results = {name: np.full(n_trials, np.nan) for name in TEST_RESULTS}
        self.decision = np.full(n_trials, CONTINUE)
        self.last_look = np.zeros(n_trials, dtype=int)
        self.n = np.zeros(n_trials, dtype=int)
        self.n_skipped = np.zeros(n_trials, dtype=int)
        self.duration = np.zeros(n_trials)

    def add_look(
        self,
        k: int,
        trials: Array,
        estimates: _EstimatesAtLook,
        look: LookSettings,
        sizes: Array,
        date: Array,
    ) -> None:
        """Record look ``k`` (from 0), and stop the trials that cross a boundary.

        ``trials`` are rows of the batch, and the later arguments have one entry for each of them.
        Trials that this analysis has already stopped are ignored. The covariance of the estimates
        at looks j and k is proportional to Σᵢ ψᵢⱼ ψᵢₖ, where ψᵢₖ is subject i's influence at look
        k (docs/method.md, "The correlation between looks").
        """
        is_running = self.running[trials]
        rows = trials[is_running]
        self.last_look[rows] = k + 1
        self.n[rows], self.duration[rows] = sizes[is_running], date[is_running]
        self.running[rows] = not look.final
        self.look_settings[k, look.final] = trials, look

        is_skipped = is_running & np.isnan(estimates.estimate)
        self.n_skipped[trials[is_skipped]] += 1
        is_tested = is_running & ~is_skipped
        rows = trials[is_tested]
        if not rows.size:
            return
        self.has_estimate[rows, k] = True
        self.estimate[rows, k] = estimates.estimate[is_tested]
        self.std_error[rows, k] = estimates.std_error[is_tested]
        self.df[rows, k] = estimates.df[is_tested]
        self.skewness[rows, k] = estimates.skewness[is_tested]

        psi = estimates.psi[is_tested]
        n_enrolled = psi.shape[1]
        self.psi[rows, k, :n_enrolled] = psi
        products = np.einsum("tkn,tn->tk", self.psi[rows, : k + 1, :n_enrolled], psi)
        self.psi_products[rows, k, : k + 1] = self.psi_products[rows, : k + 1, k] = products
        self._decide(k, rows, look.take(is_tested))

    def columns(self) -> dict[str, Array]:
        """Return each trial's outcome, as columns of ``SimulationResult.trials``."""
        # A trial whose final look had no estimate ends without showing an effect.
        decision = np.where(self.decision == CONTINUE, NOT_SHOWN, self.decision)
        return {
            "n": self.n,
            "duration": self.duration,
            "look": self.last_look,
            "skipped": self.n_skipped,
            "decision": np.array(DECISIONS)[decision],
            **self.results,
        }

    def _statistics_up_to(self, k: int, rows: Array) -> LookStatistics:
        """Return the statistics of the trials in ``rows`` at looks 0 to k, as (trials, looks)."""
        so_far = np.s_[rows, : k + 1]
        return LookStatistics(
            self.estimate[so_far],
            np.where(self.has_estimate[so_far], self.std_error[so_far], _UNINFORMATIVE_STD_ERROR),
            self.df[so_far],
            self.skewness[so_far],
            correlation_of(self.psi_products[rows, : k + 1, : k + 1]),
        )

    def _decide(self, k: int, rows: Array, look: LookSettings) -> None:
        """Compute look k's boundaries for the trials in ``rows``, and stop those that cross one.

        A trial that stops gets its estimate, interval and p-value by stage-wise ordering
        (docs/method.md, "Inference after stopping").
        """
        rules, statistics = self.rules, self._statistics_up_to(k, rows)
        earlier = self.bounds.take(np.s_[rows, :k])
        bounds, decision = take_look(rules, statistics, earlier, look, coarse=True)

        z = statistics.z(rules)
        limits = bounds.efficacy[:, k], -bounds.efficacy[:, k], bounds.futility[:, k]
        distance = _RECHECK_DISTANCE[min(k, len(_RECHECK_DISTANCE) - 1)]
        is_close = np.any([np.abs(z - limit) < distance for limit in limits], axis=0)
        for trial in np.flatnonzero(is_close):
            fine, decision[trial] = self._decide_on_fine_grid(
                statistics.take(trial), rows[trial], look.final
            )
            bounds.efficacy[trial], bounds.futility[trial] = fine.efficacy, fine.futility
        for name, values in vars(bounds).items():
            getattr(self.bounds, name)[rows, : k + 1] = values

        stops = decision != CONTINUE
        if not stops.any():
            return
        stopped = rows[stops]
        inference = after_stopping(rules, statistics.take(stops), bounds.take(stops), coarse=True)
        for name, values in zip(("estimate", "lower", "upper", "p_value"), inference, strict=True):
            self.results[name][stopped] = values
        self.results["std_error"][stopped] = self.std_error[stopped, k]
        self.running[stopped], self.decision[stopped] = False, decision[stops]

    def _decide_on_fine_grid(
        self, statistics: LookStatistics, trial: int, final: bool
    ) -> tuple[LookBoundaries, Any]:
        """Return one trial's boundaries and latest decision, as ``interim_analysis`` finds them.

        Each boundary depends on the earlier ones, so all the looks so far are taken again.
        ``trial`` is the row in the batch, and ``final`` says whether the latest look is final.
        """
        bounds, latest = LookBoundaries.none(), len(statistics.estimate) - 1
        for k in range(latest + 1):
            if not self.has_estimate[trial, k]:
                bounds = bounds.then(NEVER, np.nan, 0.0, 0.0)  # no boundary, and nothing spent
                continue
            trials, look = self.look_settings[k, final and k == latest]
            bounds, decision = take_look(
                self.rules,
                statistics.at_looks(np.arange(k + 1)),
                bounds,
                look.take(trials.searchsorted(trial)),
            )
        return bounds, decision
