"""Monitor each simulated trial at a design's looks."""

from collections.abc import Sequence
from dataclasses import replace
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
from rmst_aug.simulation._analysis import SUFFIXES, BatchAnalysis
from rmst_aug.simulation._batch import TrialBatch

# A statistic this near a coarse boundary is held against the fine one: by look, and from then on.
_CLOSE = (0.0, 0.003, 0.004, 0.02)
_SKIPPED = 1e9  # the standard error of a look that had no estimate


class BatchMonitor:
    """Takes the looks on the dates that the design plans, and the last at the trial's end.

    ``looks`` puts others in their place: each is a date, and a planned look or None for an extra.
    """

    def __init__(
        self,
        schedule: LookSchedule,
        analyst: BatchAnalysis,
        looks: Sequence[tuple[float, int | None]] | None = None,
    ) -> None:
        self._schedule, self._analyst, self._places = schedule, analyst, []
        last = schedule.rules.n_looks - 1
        looks = looks or list(zip(schedule.model.cutoffs[:-1], range(last), strict=True))
        taken = 0
        for date, planned in [*looks, (np.inf, last)]:
            self._places.append((date, LookPosition(planned, taken)))
            taken = self._places[-1][1].next_look

    def run(
        self, batch: TrialBatch, design: dict[str, Array], seed: int, count: int
    ) -> dict[str, Array]:
        """``batch`` holds the trials at their end, with their entry times."""
        self._analyst.check_arms(batch)
        rules, shape = self._schedule.rules, batch.time.shape
        both = not self._analyst.linear or batch.covariates.matrix(1).shape[-1] > 0
        tracks = [_Track(rules, len(self._places), shape, count) for _ in range(1 + both)]
        for k, (planned, place) in enumerate(self._places):
            trials = np.flatnonzero(np.any([track.running for track in tracks], axis=0))
            date = np.minimum(planned, design["duration"])
            final = np.zeros(shape[0], dtype=bool)
            if trials.size and place.planned is not None:
                final = date >= design["duration"]
                if not final[trials].all():
                    final[trials] |= self._progress(batch, design, trials, date)[0].complete
            for closes in (False, True):
                if (some := trials[final[trials] == closes]).size:
                    self._look(k, closes, batch, design, some, date, tracks, seed + k)
        pairs = zip(SUFFIXES, (tracks[0], tracks[-1]), strict=True)
        return {
            name + suffix: values
            for suffix, track in pairs
            for name, values in track.columns().items()
        }

    def _progress(
        self, batch: TrialBatch, design: dict[str, Array], trials: Array, date: Array
    ) -> tuple[FollowUpProgress, Array]:
        """How far those trials have come, and their sizes so far."""
        assert batch.entry is not None
        entry, today = batch.entry[trials], date[trials, None]
        entered = (entry <= today) & (np.arange(entry.shape[1]) < design["n"][trials, None])
        times = np.where(entered, entry - entry[:, :1], np.inf)
        n_planned = design.get("n_planned", design["n"])[trials]
        progress = FollowUpProgress.of(
            self._schedule, times, (today - entry[:, :1])[:, 0], n_planned
        )
        return progress, entered.sum(axis=1)

    def _look(
        self,
        k: int,
        final: bool,
        batch: TrialBatch,
        design: dict[str, Array],
        trials: Array,
        date: Array,
        tracks: list["_Track"],
        seed: int,
    ) -> None:
        schedule, place, rules = self._schedule, self._places[k][1], self._schedule.rules
        taus = np.array([earlier.tau(rules) for _, earlier in self._places[: k + 1]])
        tau, null = float(rules.taus[-1] if final else taus[-1]), rules.hypothesis.null
        with np.errstate(divide="ignore", invalid="ignore"):  # where nobody has entered yet
            progress, sizes = self._progress(batch, design, trials, date)
            known = batch.take(trials, max(int(sizes.max()), 1)).at_date(date[trials])
            estimand = replace(self._analyst.settings.estimand, tau=tau)
            futility = futility_effect_at(
                progress, place, final, partial(_fit_pooled, estimand, known, sizes)
            )
        reviewed = np.ones(trials.size)  # what a review that holds the ratio made of the effect
        if "effect" in design:
            reviewed = (design["effect"][trials] - null) / (schedule.model.stated_effects[0] - null)
        found = self._estimates(known, sizes, tau, final, seed)
        for track, (figures, psi) in zip(tracks, found, strict=False):
            look = prepare_look(progress, place, final, taus, figures[1], futility, reviewed)
            track.look(k, trials, figures, psi, look, sizes, date[trials])

    def _estimates(
        self, batch: TrialBatch, sizes: Array, tau: float, last: bool, seed: int
    ) -> list[tuple[Array, Array]]:
        """The analysis's figures and ψ, then the unadjusted ones. The figures may be NaN."""
        analyst, settings = self._analyst, self._analyst.settings
        plain, augmented = analyst.estimate(batch, sizes, settings.allocation, tau)
        found = []
        for trials in [plain] if augmented is None or augmented is plain else [augmented, plain]:
            with np.errstate(all="ignore"):  # in the trials that are not usable
                tested = settings.contrast(trials.found, DIFFERENCE)
            found.append((np.where(trials.usable, figures_of(tested), np.nan), tested.psi[:, 0]))
        if augmented is None:
            figures, psi = np.full(found[0][0].shape, np.nan), np.zeros(found[0][1].shape)
            for trial, fitted in analyst.fits(batch, sizes, seed, tau=tau):
                tested = result_of(fitted).tested(DIFFERENCE)
                figures[:, trial], psi[trial, : sizes[trial]] = figures_of(tested), tested.psi[0]
            found.insert(0, (figures, psi))
        return [(np.where(last | ~plain.immature, figures, np.nan), psi) for figures, psi in found]


def _fit_pooled(
    estimand: RestrictedMean, batch: TrialBatch, sizes: Array
) -> tuple[KaplanMeier, Array]:
    time, event, _, present = batch.head(sizes)
    return estimand.fit(time, event, present)


class _Track:
    """One analysis of a batch, from look to look. A look with no estimate spends nothing."""

    def __init__(
        self, rules: StoppingRules, looks: int, shape: tuple[int, ...], count: int
    ) -> None:
        trials = shape[0]
        self.rules, self.running = rules, np.arange(trials) < count
        self.looks: dict[
            tuple[int, bool], tuple[Array, LookSettings]
        ] = {}  # with the trials of each
        self.psi, self.figures = np.zeros((trials, looks, shape[1])), np.zeros((4, trials, looks))
        self.figures[1:3] = np.array([_SKIPPED, np.nan])[:, None, None]
        self.products = np.tile(np.eye(looks), (trials, 1, 1))
        blank = (NEVER, np.nan, 0.0, 0.0)
        self.bounds = LookBoundaries(*(np.full((trials, looks), value) for value in blank))
        self.results = np.full((len(TEST_RESULTS), trials), np.nan)
        self.last, self.decision, self.n, self.skipped = np.zeros((4, trials), dtype=int)
        self.duration = np.zeros(trials)

    def look(
        self,
        k: int,
        trials: Array,
        figures: Array,
        psi: Array,
        look: LookSettings,
        sizes: Array,
        date: Array,
    ) -> None:
        ours = self.running[trials]
        rows = trials[ours]
        self.last[rows], self.n[rows], self.duration[rows] = k + 1, sizes[ours], date[ours]
        failed = ours & np.isnan(figures[0])
        self.skipped[trials[failed]] += 1
        self.running[rows] = not look.final
        self.looks[k, look.final] = trials, look
        ours &= ~failed
        if not (rows := trials[ours]).size:
            return
        width = psi.shape[1]
        self.psi[rows, k, :width], self.figures[:, rows, k] = psi[ours], figures[:, ours]
        products = np.einsum("tkn,tn->tk", self.psi[rows, : k + 1, :width], psi[ours])
        self.products[rows, k, : k + 1] = self.products[rows, : k + 1, k] = products
        self._decide(k, rows, look.take(ours))

    def columns(self) -> dict[str, Array]:
        decision = np.array(DECISIONS)[np.where(self.decision, self.decision, NOT_SHOWN)]
        progress = {
            "n": self.n,
            "duration": self.duration,
            "look": self.last,
            "skipped": self.skipped,
        }
        return (
            progress | {"decision": decision} | dict(zip(TEST_RESULTS, self.results, strict=True))
        )

    def _decide(self, k: int, rows: Array, look: LookSettings) -> None:
        rules, so_far = self.rules, np.s_[: k + 1]
        estimate, std_error, df, skewness = self.figures[:, rows, so_far]
        correlation = correlation_of(self.products[rows, so_far, so_far])
        evidence = LookStatistics(estimate, std_error, df, skewness, correlation)
        earlier = self.bounds.take(np.s_[rows, :k])
        bounds, decision = take_look(rules, evidence, earlier, look, coarse=True)

        z = evidence.z(rules)
        limits = bounds.efficacy[:, k], -bounds.efficacy[:, k], bounds.futility[:, k]
        close = np.any([np.abs(z - limit) < _CLOSE[min(k, 3)] for limit in limits], axis=0)
        for trial in np.flatnonzero(close):
            fine, decision[trial] = self._replay(evidence.take(trial), rows[trial], look.final)
            bounds.efficacy[trial], bounds.futility[trial] = fine.efficacy, fine.futility
        for name, values in vars(bounds).items():
            getattr(self.bounds, name)[rows, so_far] = values

        if (stops := decision != CONTINUE).any():
            found = after_stopping(rules, evidence.take(stops), bounds.take(stops), coarse=True)
            self.results[:, rows[stops]] = found[0], std_error[stops, k], *found[1:]
            self.running[rows[stops]], self.decision[rows[stops]] = False, decision[stops]

    def _replay(
        self, evidence: LookStatistics, trial: int, final: bool
    ) -> tuple[LookBoundaries, Any]:
        """One trial's looks again, on the points that ``interim_analysis`` uses."""
        bounds, count = LookBoundaries.none(), len(evidence.estimate)
        for k in range(1, count + 1):
            parts = (evidence.estimate, evidence.std_error, evidence.df, evidence.skewness)
            estimate, std_error, df, skewness = (part[:k] for part in parts)
            if std_error[-1] >= _SKIPPED:
                bounds = bounds.then(NEVER, np.nan, 0.0, 0.0)
                continue
            then = LookStatistics(estimate, std_error, df, skewness, evidence.correlation[:k, :k])
            trials, look = self.looks[k - 1, final and k == count]
            bounds, decision = take_look(
                self.rules, then, bounds, look.take(trials.searchsorted(trial))
            )
        return bounds, decision
