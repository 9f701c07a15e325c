"""Monitor each simulated trial at a design's looks."""

from dataclasses import replace
from typing import Any

import numpy as np

from rmst_aug._looks import monitor
from rmst_aug._looks.analysis import figures_of
from rmst_aug._looks.monitor import Bounds, Evidence
from rmst_aug._looks.schedule import Schedule
from rmst_aug._results import result_of
from rmst_aug.core import Array
from rmst_aug.core.boundaries import NEVER
from rmst_aug.core.contrasts import DIFFERENCE, correlation_of
from rmst_aug.core.hypothesis import TEST_RESULTS
from rmst_aug.simulation._analysis import SUFFIXES, Analyst, estimate
from rmst_aug.simulation._batch import Batch

# A statistic this near a coarse boundary is held against the fine one: by look, and from then on.
_CLOSE = (0.0, 0.003, 0.004, 0.02)
_SKIPPED = 1e9  # the standard error of a look that had no estimate


class Monitor:
    """Takes the looks on the dates that the design plans, and the last at the trial's end."""

    def __init__(self, schedule: Schedule, analyst: Analyst) -> None:
        self._schedule, self._analyst = schedule, analyst

    def run(
        self, batch: Batch, design: dict[str, Array], seed: int, count: int
    ) -> dict[str, Array]:
        """``batch`` holds the trials at their end, with their entry times."""
        assert batch.entry is not None
        self._analyst.check_arms(batch)
        rules, shape = self._schedule.rules, batch.time.shape
        both = not self._analyst.linear or batch.covariates.matrix(1).shape[-1] > 0
        tracks = [_Track(self._schedule, shape, count) for _ in range(1 + both)]
        for k, planned in enumerate(self._schedule.timing.cutoffs):
            trials = np.flatnonzero(np.any([track.running for track in tracks], axis=0))
            if not trials.size:
                break
            end, entry = design["duration"][trials], batch.entry[trials]
            date = end if k + 1 == rules.n_looks else np.minimum(planned, end)
            sizes = np.minimum(np.sum(entry <= date[:, None], axis=1), design["n"][trials])
            known = batch.take(trials, int(sizes.max())).at_date(date)
            found = self._estimates(known, sizes, float(rules.taus[k]), date >= end, seed + k)
            for track, (figures, psi) in zip(tracks, found, strict=False):
                track.look(k, trials, figures, psi, date >= end, sizes, date)
        pairs = zip(SUFFIXES, (tracks[0], tracks[-1]), strict=True)
        return {
            name + suffix: values
            for suffix, track in pairs
            for name, values in track.columns().items()
        }

    def _estimates(
        self, batch: Batch, sizes: Array, tau: float, last: Array, seed: int
    ) -> list[tuple[Array, Array]]:
        """The analysis's figures and ψ, then the unadjusted ones. The figures may be NaN."""
        analyst, settings = self._analyst, replace(self._analyst.settings, tau=tau)
        plain, augmented = estimate(settings, batch, sizes, settings.shares, analyst.linear)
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


class _Track:
    """One analysis of a batch, from look to look. A look with no estimate spends nothing."""

    def __init__(self, schedule: Schedule, shape: tuple[int, ...], count: int) -> None:
        trials, looks = shape[0], schedule.rules.n_looks
        self.schedule, self.running = schedule, np.arange(trials) < count
        self.psi, self.figures = np.zeros((trials, looks, shape[1])), np.zeros((4, trials, looks))
        self.figures[1:3] = np.array([_SKIPPED, np.nan])[:, None, None]
        self.products = np.tile(np.eye(looks), (trials, 1, 1))
        blank = (NEVER, np.nan, 0.0, 0.0)
        self.bounds = Bounds(*(np.full((trials, looks), value) for value in blank))
        self.results = np.full((len(TEST_RESULTS), trials), np.nan)
        self.last, self.decision, self.n, self.skipped = np.zeros((4, trials), dtype=int)
        self.duration = np.zeros(trials)

    def look(
        self,
        k: int,
        trials: Array,
        figures: Array,
        psi: Array,
        final: Array,
        sizes: Array,
        date: Array,
    ) -> None:
        ours = self.running[trials]
        rows = trials[ours]
        self.last[rows], self.n[rows], self.duration[rows] = k + 1, sizes[ours], date[ours]
        failed = ours & np.isnan(figures[0])
        self.skipped[trials[failed]] += 1
        self.running[trials[ours & final]] = False
        ours &= ~failed
        if not (rows := trials[ours]).size:
            return
        width = psi.shape[1]
        self.psi[rows, k, :width], self.figures[:, rows, k] = psi[ours], figures[:, ours]
        products = np.einsum("tkn,tn->tk", self.psi[rows, : k + 1, :width], psi[ours])
        self.products[rows, k, : k + 1] = self.products[rows, : k + 1, k] = products
        self._decide(k, rows, final[ours])

    def columns(self) -> dict[str, Array]:
        decision = np.array(monitor.DECISIONS)[
            np.where(self.decision, self.decision, monitor.NOT_SHOWN)
        ]
        progress = {
            "n": self.n,
            "duration": self.duration,
            "look": self.last,
            "skipped": self.skipped,
        }
        return (
            progress | {"decision": decision} | dict(zip(TEST_RESULTS, self.results, strict=True))
        )

    def _decide(self, k: int, rows: Array, final: Array) -> None:
        rules, so_far = self.schedule.rules, np.s_[: k + 1]
        estimate, error, df, skewness = self.figures[:, rows, so_far]
        correlation = correlation_of(self.products[rows, so_far, so_far])
        evidence = Evidence(estimate, error, df, skewness, correlation)
        earlier = self.bounds.take(np.s_[rows, :k])
        bounds, decision = monitor.take_look(self.schedule, evidence, earlier, final, coarse=True)

        z = evidence.z(rules)
        limits = bounds.efficacy[:, k], -bounds.efficacy[:, k], bounds.futility[:, k]
        close = np.any([np.abs(z - limit) < _CLOSE[min(k, 3)] for limit in limits], axis=0)
        for trial in np.flatnonzero(close):
            fine, decision[trial] = self._replay(evidence.take(trial), final[trial])
            bounds.efficacy[trial], bounds.futility[trial] = fine.efficacy, fine.futility
        for name, values in vars(bounds).items():
            getattr(self.bounds, name)[rows, so_far] = values

        if (stops := decision != monitor.CONTINUE).any():
            found = monitor.after_stopping(
                rules, evidence.take(stops), bounds.take(stops), coarse=True
            )
            self.results[:, rows[stops]] = found[0], error[stops, k], *found[1:]
            self.running[rows[stops]], self.decision[rows[stops]] = False, decision[stops]

    def _replay(self, evidence: Evidence, final: Any) -> tuple[Bounds, Any]:
        """One trial's looks again, on the points that ``interim_analysis`` uses."""
        bounds, count = Bounds.none(), len(evidence.estimate)
        for k in range(1, count + 1):
            parts = (evidence.estimate, evidence.error, evidence.df, evidence.skewness)
            estimate, error, df, skewness = (part[:k] for part in parts)
            if error[-1] >= _SKIPPED:
                bounds = bounds.then(NEVER, np.nan, 0.0, 0.0)
                continue
            then = Evidence(estimate, error, df, skewness, evidence.correlation[:k, :k])
            bounds, decision = monitor.take_look(self.schedule, then, bounds, final and k == count)
        return bounds, decision
