"""A blinded review inside each simulated trial."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from rmst_aug._core import Array
from rmst_aug._core.sizing import bounded_size
from rmst_aug._inputs.adequacy import implausible_allocation
from rmst_aug._inputs.parameters import check_flag, check_number, check_numbers, check_trial_size
from rmst_aug._sklearn.pipelines import seeded
from rmst_aug._sklearn.results import result_of
from rmst_aug.analysis._settings import AnalysisSettings
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._calendar import check_dropout_count
from rmst_aug.planning._model import check_detectable
from rmst_aug.planning._review.batch import required_sizes
from rmst_aug.planning._review.parts import DesignParts, count_kept_steps
from rmst_aug.planning._review.review import blinded_review
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.simulation._batch import TrialBatch
from rmst_aug.simulation._preparation import steps_still_needed
from rmst_aug.simulation._sampling import Sampler, Shape


@dataclass(frozen=True)
class ReviewPlan:
    """When and how each simulated trial is sized again by ``blinded_review``.

    Give either ``n_reviewed`` or ``at_time``. A trial whose review gives no answer keeps
    its planned size, and is counted.

    Parameters
    ----------
    planner : any of the three planners, or a pipeline that ends in one
        As in ``blinded_review``, with the scenario's allocation. A
        ``SequentialPlanner`` must be fitted, and keeps the information that it planned.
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
    update_dropout : bool, default=False
        Flag the subjects who have dropped out as ``lost``, so that the review uses their
        dropout hazard.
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
    update_dropout: bool = False

    def __post_init__(self) -> None:
        parts = DesignParts.of(self.planner)
        if (self.n_reviewed is None) == (self.at_time is None):
            raise ValueError(
                "Say when the review is, with either n_reviewed= (subjects with complete "
                "follow-up) or at_time= (a calendar cut-off)."
            )
        counts = {"n_max": 2, "step": 1} | ({} if self.n_reviewed is None else {"n_reviewed": 2})
        for name, least in counts.items():
            object.__setattr__(self, name, check_trial_size(name, getattr(self, name), least))
        if self.at_time is not None:
            check_number("at_time", self.at_time, 0)
        for name in ("allow_decrease", "reselect", "use_covariates", "update_dropout"):
            check_flag(name, getattr(self, name))
        if self.update_dropout:
            parts.check_has_calendar("update_dropout")


class BatchReview:
    """Carries out a ReviewPlan for a scenario and a planned size."""

    def __init__(
        self, plan: ReviewPlan, sampler: Sampler, n: int, analysis: AnalysisSettings
    ) -> None:
        if not isinstance(plan, ReviewPlan):
            raise TypeError(f"review must be ReviewPlan(planner, n_max=..., ...), not {plan!r}.")
        if not (plan.n_reviewed or 0) <= n <= plan.n_max:
            raise ValueError(
                f"The planned n={n} must lie between n_reviewed={plan.n_reviewed} and "
                f"n_max={plan.n_max}."
            )
        if plan.at_time is not None and sampler.calendar is None:
            raise ValueError(
                "A review at a calendar time needs a calendar. Give the scenario "
                "censoring=FollowUp(accrual, follow_up), or review with n_reviewed=."
            )
        parts = DesignParts.of(plan.planner)
        self.plan, self._sampler, self._n, self.date = plan, sampler, n, plan.at_time
        self._steps, self._planned_effect = [], None
        if plan.use_covariates:
            self._steps = steps_still_needed(parts.steps, sampler.origin.preparation)
            # A frozen step keeps its own seed, so a trained score is not taken for out of date.
            locked = count_kept_steps(self._steps, reselect=True)
            self._steps[:locked] = map(FrozenEstimator, self._steps[:locked])
        self._planner, settings = parts.for_pooled_data(), parts.pooled_settings()
        if isinstance(parts.wrapper, SequentialPlanner):  # it keeps the information that it planned
            model = result_of(parts.wrapper).model
            target = model.one_look.settings.target_power
            self._planner = self._planner.planner.set_params(target_power=target)
            settings = replace(settings, target_power=target)
            self._planned_effect = model.stated_effects[0] if settings.hazard_ratios else None
        self._settings = settings
        check_dropout_count(settings.calendar, settings.n_arms)
        if settings.hazard_ratios is None:
            stated = check_numbers("the review planner's effects", settings.effects)
            check_detectable(settings, stated)
        for name in ("tau", "start"):
            if (ours := getattr(settings.estimand, name)) != (theirs := getattr(analysis, name)):
                raise ValueError(
                    f"The review's planner has {name}={ours:g} and the analysis has "
                    f"{name}={theirs:g}. Give them the same."
                )
        if sampler.allocation is not None:
            self._check_allocation(sampler.allocation, exact=True)

    def review(
        self, rng: np.random.Generator, shape: Shape, seed: int, count: int
    ) -> tuple[TrialBatch, dict[str, Array]]:
        """Trials at their final analysis, and their sizes.

        Only the first ``count`` trials are wanted, so the others may go unreviewed.
        """
        plan, sampler = self.plan, self._sampler
        if self.date is None:
            exits = sampler.exits(rng, batch := sampler.draw(rng, shape))
            batch, enrolled = batch.censored(exits.dropout), np.full(shape[0], plan.n_reviewed)
            decided = self._decide(batch, exits.study_end(self._n), enrolled, seed, count)
            return exits.censor(batch, decided["n"]), decided
        batch = sampler.in_time(rng, shape, self._n, self.date)
        assert batch.entry is not None and sampler.calendar is not None
        enrolled = np.sum(batch.entry[:, : self._n] <= self.date, axis=1)
        followed, reviewed = np.maximum(self.date - batch.entry, 0), enrolled
        if plan.n_reviewed is not None:
            followed, reviewed = np.full(shape, np.inf), np.full(shape[0], plan.n_reviewed)
        decided = self._decide(batch, followed, reviewed, seed, count, enrolled)
        last_entry = batch.entry[np.arange(shape[0]), decided["n"] - 1]
        end = np.maximum(last_entry + sampler.calendar.follow_up, self.date)
        return batch.at_date(end), decided | {"duration": end}

    def come_before(self, first_look: float) -> None:
        """Put the review on the calendar of a trial with looks."""
        if self.date is None:
            assert self._sampler.calendar is not None and self.plan.n_reviewed is not None
            last = self._sampler.calendar.for_size(self._n).entry_time(
                np.array(self.plan.n_reviewed / self._n)
            )
            self.date = float(last) + self._settings.tau
        if self.date > first_look:
            raise ValueError(
                f"The review falls on date {self.date:.4g}, after the first look on "
                f"{first_look:.4g}, when it would no longer be blind. Give it an earlier at_time, "
                "with a tail if nobody has reached tau by then."
            )

    def _check_allocation(self, amounts: Array, exact: bool) -> None:
        stated, actual = np.array(self._settings.allocation), amounts / amounts.sum()
        if stated.size != actual.size:
            raise ValueError(
                f"The review's planner has {stated.size} arms, and the scenario has {actual.size}. "
                "Give them the same; a MultiArmPlanner reviews more than two."
            )
        if np.abs(actual - stated).max() > 0.01 and (
            exact or implausible_allocation(amounts, stated)
        ):
            raise ValueError(
                f"The review's planner has treated_fraction={stated[1]:.4g}, but the scenario "
                f"treats {actual[1]:.4g} of its subjects. Give them the same treated_fraction."
                if stated.size == 2
                else f"The review's planner allocates {stated.round(3)}, but the scenario "
                f"{actual.round(3)}. Give them the same allocation."
            )

    def _decide(
        self,
        batch: TrialBatch,
        followed: Array,
        reviewed: Array,
        seed: int,
        count: int,
        enrolled: Array | None = None,
    ) -> dict[str, Array]:
        """``batch`` is censored by dropout alone, and ``followed`` is the calendar's limit."""
        plan = self.plan
        if self._sampler.allocation is None:
            self._check_allocation(batch.arm_sizes, exact=False)
        lost = (batch.event == 0) & (batch.time < followed) if plan.update_dropout else None
        batch = batch.censored(followed)
        if self._steps or self._settings.adjuster.regressor is not None or plan.tail is not None:
            required, effect = self._one_by_one(batch, lost, reviewed, seed, count)
        else:
            time, event, _, present = batch.head(reviewed)
            width, values = time.shape[1], np.empty((*time.shape, 0))
            if plan.use_covariates:
                values = batch.covariates.matrix(width)
            lost = None if lost is None else lost[:, :width]
            required, effect = required_sizes(self._settings, time, event, values, present, lost)
        floor = 0 if plan.allow_decrease else self._n
        size, capped = bounded_size(
            required, reviewed if enrolled is None else enrolled, plan.step, floor, plan.n_max
        )
        failed = np.isnan(required)
        size = np.where(failed, self._n, size).astype(int)
        found = {"n": size, "n_reviewed": reviewed, "capped": capped, "review_failed": failed}
        if self._planned_effect is not None:
            found["effect"] = np.where(failed, self._planned_effect, effect)
        return found

    def _one_by_one(
        self, batch: TrialBatch, lost: Array | None, enrolled: Array, seed: int, count: int
    ) -> Array:
        plan, required = self.plan, np.full((2, len(enrolled)), np.nan)
        for trial in np.flatnonzero(enrolled[:count]).tolist():
            X, y = batch.trial(trial, enrolled[trial])
            steps = deepcopy([*self._steps, self._planner])  # a clone would forget a selection
            with suppress(NotEstimableError):
                review = blinded_review(
                    seeded(make_pipeline(*steps), seed + trial),
                    X if plan.use_covariates else None,
                    y,
                    n_planned=self._n,
                    reselect=plan.reselect,
                    tail=plan.tail,
                    lost=None if lost is None else lost[trial, : len(y)],
                )
                required[:, trial] = review.n_required, result_of(review).model.stated_effects[0]
        return required
