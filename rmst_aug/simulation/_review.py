"""A blinded review inside each simulated trial."""

from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline

from rmst_aug._design.plan import check_detectable, required_size
from rmst_aug._design.settings import Settings
from rmst_aug._pipelines import last_step, seeded, steps_of
from rmst_aug.core import Array, sizing
from rmst_aug.core.kaplan_meier import fit_kaplan_meier
from rmst_aug.core.span import Span, capacity
from rmst_aug.curves import FollowUp
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.inputs.parameters import check_count, check_flag, check_number
from rmst_aug.planning import RMSTPowerPlanner
from rmst_aug.review import _for_pooled_data, blinded_review
from rmst_aug.simulation._batch import Batch
from rmst_aug.simulation._sampling import dropout_times, entry_times
from rmst_aug.simulation._scenarios import Scenario


@dataclass(frozen=True)
class ReviewPlan:
    """When and how each simulated trial is sized again by ``blinded_review``.

    Give either ``n_reviewed`` or ``at_time``. A trial whose review gives no answer keeps
    its planned size, and is counted.

    Parameters
    ----------
    planner : RMSTPowerPlanner, or a pipeline that ends in one
        As in ``blinded_review``.
    n_max : int
        The largest size allowed. This many subjects are drawn for every trial.
    n_reviewed : int, default=None
        Review this many first subjects on their complete follow-up, as the paper does.
    at_time : float, default=None
        Review everyone enrolled by this calendar time, on their follow-up so far. The
        scenario's censoring must be a ``FollowUp``. Subjects beyond the planned number
        enter at its last rate, and the analysis is ``follow_up`` after the last entry.
    step, allow_decrease, reselect, tail
        As in ``blinded_review``.
    use_covariates : bool, default=True
        If False, the review sizes the trial for the unadjusted test.
    """

    planner: Any
    _: KW_ONLY
    n_max: int
    n_reviewed: int | None = None
    at_time: float | None = None
    step: int = 1
    allow_decrease: bool = True
    reselect: bool = False
    tail: Any = None
    use_covariates: bool = True

    def __post_init__(self) -> None:
        last_step(self.planner, RMSTPowerPlanner, "planner")
        if (self.n_reviewed is None) == (self.at_time is None):
            raise ValueError(
                "Say when the review is, with either n_reviewed= (subjects with complete "
                "follow-up) or at_time= (a calendar cut-off)."
            )
        counts = {"n_max": 2, "step": 1} | ({} if self.n_reviewed is None else {"n_reviewed": 2})
        for name, least in counts.items():
            object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        if self.at_time is not None:
            check_number("at_time", self.at_time, 0)
        for name in ("allow_decrease", "reselect", "use_covariates"):
            check_flag(name, getattr(self, name))


class Reviewer:
    """Carries out a ReviewPlan for a scenario and a planned size."""

    def __init__(self, plan: ReviewPlan, scenario: Scenario, n: int, tau: float) -> None:
        if not isinstance(plan, ReviewPlan):
            raise TypeError(f"review must be ReviewPlan(planner, n_max=..., ...), not {plan!r}.")
        if not (plan.n_reviewed or 0) <= n <= plan.n_max:
            raise ValueError(
                f"The planned n={n} must lie between n_reviewed={plan.n_reviewed} and "
                f"n_max={plan.n_max}."
            )
        if plan.at_time is not None and not isinstance(scenario._censoring, FollowUp):
            raise ValueError(
                "A review at a calendar time needs a calendar. Give the scenario "
                "censoring=FollowUp(accrual, follow_up), or review with n_reviewed=."
            )
        *steps, design = steps_of(plan.planner)
        self._plan, self._scenario, self._n = plan, scenario, n
        self._steps, self._planner = steps if plan.use_covariates else [], _for_pooled_data(design)
        self._settings = Settings.of(self._planner)
        self._effect = check_number("The review planner's effect", self._settings.effect)
        check_detectable(self._settings, self._effect)
        if self._settings.tau != tau:
            raise ValueError(
                f"The review's planner has tau={self._settings.tau:g} and the analysis has "
                f"tau={tau:g}. Give them the same."
            )

    def review(
        self, batch: Batch, rng: np.random.Generator, seed: int, count: int
    ) -> tuple[Batch, dict[str, Array]]:
        """Uncensored trials in; the trials at their final analysis, and their sizes, out.

        Only the first ``count`` trials are wanted, so the others may go unreviewed.
        """
        plan, shape = self._plan, batch.time.shape
        if plan.at_time is None:
            batch = self._scenario._censor(batch, rng)
            return batch, self._decide(batch, np.full(shape[0], plan.n_reviewed), seed, count)
        calendar = self._scenario._censoring
        entry = entry_times(calendar, rng, shape, self._n, plan.at_time)
        batch = batch.censored(dropout_times(calendar, rng, shape))
        enrolled = np.sum(entry[:, : self._n] <= plan.at_time, axis=1)
        so_far = batch.censored(np.maximum(plan.at_time - entry, 0))
        decided = self._decide(so_far, enrolled, seed, count)
        last_entry = np.take_along_axis(entry, decided["n"][:, None] - 1, axis=1)
        end = np.maximum(last_entry + calendar.follow_up, plan.at_time)
        return batch.censored(np.maximum(end - entry, 0)), decided | {"duration": end[:, 0]}

    def _decide(self, batch: Batch, enrolled: Array, seed: int, count: int) -> dict[str, Array]:
        plan, planner = self._plan, self._planner
        if self._steps or planner.regressor is not None or plan.tail is not None:
            required = self._one_by_one(batch, enrolled, seed, count)
        else:
            required = self._all_at_once(batch, enrolled)
        floor = 0 if plan.allow_decrease else self._n
        size, capped = sizing.bounded_size(required, enrolled, plan.step, floor, plan.n_max)
        failed = np.isnan(required)
        size = np.where(failed, self._n, size).astype(int)
        return {"n": size, "n_reviewed": enrolled, "capped": capped, "review_failed": failed}

    def _all_at_once(self, batch: Batch, enrolled: Array) -> Array:
        settings, fraction = self._settings, self._settings.treated_fraction
        time, event, _, present = batch.head(enrolled)
        fit, residuals = fit_kaplan_meier(time, event, settings.tau, settings.kappa, present)
        values = np.empty((*time.shape, 0))
        if self._plan.use_covariates:
            values = batch.covariates.matrix(time.shape[1])
        gain = sizing.Gain.estimate(residuals, Span(values, settings.adjuster.center, present))
        one_arm = gain.observed
        usable = fit.estimable & fit.varies & (gain.rank <= capacity(enrolled))
        if settings.censoring is not None:
            usable &= ~fit.immature
            one_arm = fit.curve.variance(settings.censoring.before, settings.kappa)
        low, high = sizing.possible_effects(fit.curve.rmst, settings.tau, fraction)
        usable &= (low <= self._effect) & (self._effect <= high)
        with np.errstate(divide="ignore", invalid="ignore"):  # in the trials that are not usable
            usable &= gain.share(one_arm) < sizing.NEARLY_ALL
            variance = sizing.difference_variance(one_arm, one_arm, fraction)
            variance *= gain.share_left(one_arm, settings.small_sample)
        lost = gain.subjects_lost(settings.small_sample)
        return np.where(usable, required_size(settings, self._effect, variance, lost), np.nan)

    def _one_by_one(self, batch: Batch, enrolled: Array, seed: int, count: int) -> Array:
        plan, required = self._plan, np.full(len(enrolled), np.nan)
        for trial in np.flatnonzero(enrolled[:count]).tolist():
            X, y = batch.trial(trial, enrolled[trial])
            steps = deepcopy([*self._steps, self._planner])  # a clone would forget a selection
            try:
                required[trial] = blinded_review(
                    seeded(make_pipeline(*steps), seed + trial),
                    X if plan.use_covariates else None,
                    y,
                    n_planned=self._n,
                    reselect=plan.reselect,
                    tail=plan.tail,
                ).planner.sample_size()
            except NotEstimableError:
                continue
        return required
