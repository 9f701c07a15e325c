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

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.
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
        minimums = {"n_max": 2, "step": 1}
        if self.n_reviewed is not None:
            minimums["n_reviewed"] = 2
        for name, least in minimums.items():
            object.__setattr__(self, name, check_trial_size(name, getattr(self, name), least))
        if self.at_time is not None:
            check_number("at_time", self.at_time, 0)
        for name in ("allow_decrease", "reselect", "use_covariates", "update_dropout"):
            check_flag(name, getattr(self, name))
        if self.update_dropout:
            parts.check_has_calendar("update_dropout")


class BatchReview:
    """Carries out the blinded sample size review of a ``ReviewPlan`` in every trial of a batch.

    ``n`` is the planned size, and ``analysis`` has the final analysis's settings. ``date`` is the
    review's calendar date, or None for a review of a number of subjects in a trial without looks.
    """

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
            if settings.hazard_ratios:  # the review then changes the assumed RMST difference
                self._planned_effect = model.stated_effects[0]
        self._settings = settings
        self._check_planner(analysis)

    def _check_planner(self, analysis: AnalysisSettings) -> None:
        """Raise if the review's planner has no effect to detect, or describes another trial."""
        settings, sampler = self._settings, self._sampler
        check_dropout_count(settings.calendar, settings.n_arms)
        if settings.hazard_ratios is None:
            effects = check_numbers("the review planner's effects", settings.effects)
            check_detectable(settings, effects)
        for name in ("tau", "start"):
            in_planner, in_analysis = getattr(settings.estimand, name), getattr(analysis, name)
            if in_planner != in_analysis:
                raise ValueError(
                    f"The review's planner has {name}={in_planner:g} and the analysis has "
                    f"{name}={in_analysis:g}. Give them the same {name}."
                )
        if sampler.allocation is not None:
            self._check_allocation(sampler.allocation, exact=True)

    def review(
        self, rng: np.random.Generator, shape: Shape, seed: int, count: int
    ) -> tuple[TrialBatch, dict[str, Array]]:
        """Draw and review a batch, and return it as it is at each trial's final analysis.

        ``shape`` is (trials, ``n_max``). The second value has the columns of ``_reestimate_sizes``
        and, if the review has a date, the date of the final analysis as ``duration``. Only the
        first ``count`` trials are needed, so the others may not be reviewed.
        """
        plan, sampler = self.plan, self._sampler
        if self.date is None:
            # The first n_reviewed subjects are reviewed on their complete follow-up.
            batch = sampler.draw(rng, shape)
            exits = sampler.exits(rng, batch)
            batch, enrolled = batch.censored(exits.dropout), np.full(shape[0], plan.n_reviewed)
            plans = self._reestimate_sizes(batch, exits.study_end(self._n), enrolled, seed, count)
            return exits.censor(batch, plans["n"]), plans
        batch = sampler.in_time(rng, shape, self._n, self.date)
        assert batch.entry is not None and sampler.calendar is not None
        enrolled = np.sum(batch.entry[:, : self._n] <= self.date, axis=1)
        follow_up_limit, n_reviewed = np.maximum(self.date - batch.entry, 0), enrolled
        if plan.n_reviewed is not None:  # a review by count that ``schedule_before`` gave a date
            follow_up_limit, n_reviewed = np.full(shape, np.inf), np.full(shape[0], plan.n_reviewed)
        plans = self._reestimate_sizes(batch, follow_up_limit, n_reviewed, seed, count, enrolled)
        last_entry = batch.entry[np.arange(shape[0]), plans["n"] - 1]
        end = np.maximum(last_entry + sampler.calendar.follow_up, self.date)
        return batch.at_date(end), plans | {"duration": end}

    def schedule_before(self, first_look: float) -> None:
        """Give the review a calendar date, and raise if that is after the date ``first_look``.

        A review of ``n_reviewed`` subjects falls tau after the last of them is expected to enter.

        A date that is already set is kept. Otherwise ``self.date`` is set, so that ``review`` draws
        the trials in calendar time. It still sees the complete follow-up of its ``n_reviewed``
        subjects.
        """
        if self.date is None:
            assert self._sampler.calendar is not None and self.plan.n_reviewed is not None
            last_entry = self._sampler.calendar.for_size(self._n).entry_time(
                np.array(self.plan.n_reviewed / self._n)
            )
            self.date = float(last_entry) + self._settings.tau
        if self.date > first_look:
            raise ValueError(
                f"The review falls on date {self.date:.4g}, after the first look on "
                f"{first_look:.4g}, when it would no longer be blind. Give it an earlier at_time, "
                "with a tail if nobody has reached tau by then."
            )

    def _check_allocation(self, amounts: Array, exact: bool) -> None:
        """Raise if the planner's arm fractions differ from the scenario's by more than 0.01.

        ``amounts`` are the scenario's probabilities if ``exact``. Otherwise they are simulated arm
        sizes, and a difference that chance can explain is accepted.
        """
        planned, actual = np.array(self._settings.allocation), amounts / amounts.sum()
        if planned.size != actual.size:
            raise ValueError(
                f"The review's planner has {planned.size} arms, and the scenario has "
                f"{actual.size}. Give them the same; a MultiArmPlanner reviews more than two."
            )
        if np.abs(actual - planned).max() <= 0.01:
            return
        if not exact and not implausible_allocation(amounts, planned):
            return
        if planned.size == 2:
            raise ValueError(
                f"The review's planner has treated_fraction={planned[1]:.4g}, but the scenario "
                f"treats {actual[1]:.4g} of its subjects. Give them the same treated_fraction."
            )
        raise ValueError(
            f"The review's planner allocates {planned.round(3)}, but the scenario allocates "
            f"{actual.round(3)}. Give them the same allocation."
        )

    def _reestimate_sizes(
        self,
        batch: TrialBatch,
        follow_up_limit: Array,
        n_reviewed: Array,
        seed: int,
        count: int,
        enrolled: Array | None = None,
    ) -> dict[str, Array]:
        """Return each trial's new size, from the pooled data of its first ``n_reviewed`` subjects.

        ``batch`` is censored only by dropout. ``follow_up_limit``, as (trials, subjects), is the
        longest that each subject can have been followed at the review. The size is that of
        ``blinded_review`` (docs/method.md, "The review"), kept between ``n_max`` and the number
        ``enrolled`` (by default, the number reviewed).

        The columns have the shape (trials,). They are ``n``, ``n_reviewed``, ``capped`` (limited by
        ``n_max``), ``review_failed`` (the planned size was kept) and, for a sequential design with
        a fixed hazard ratio, the RMST difference ``effect`` that the ratio now implies.
        """
        plan = self.plan
        if self._sampler.allocation is None:
            self._check_allocation(batch.arm_sizes, exact=False)
        lost = (batch.event == 0) & (batch.time < follow_up_limit) if plan.update_dropout else None
        batch = batch.censored(follow_up_limit)
        if self._steps or self._settings.adjuster.regressor is not None or plan.tail is not None:
            required, effect = self._one_by_one(batch, lost, n_reviewed, seed, count)
        else:
            time, event, _, present = batch.head(n_reviewed)
            width, covariates = time.shape[1], np.empty((*time.shape, 0))
            if plan.use_covariates:
                covariates = batch.covariates.matrix(width)
            lost = None if lost is None else lost[:, :width]
            required, effect = required_sizes(
                self._settings, time, event, covariates, present, lost
            )
        smallest = 0 if plan.allow_decrease else self._n
        size, capped = bounded_size(
            required, n_reviewed if enrolled is None else enrolled, plan.step, smallest, plan.n_max
        )
        failed = np.isnan(required)
        size = np.where(failed, self._n, size).astype(int)
        columns = {"n": size, "n_reviewed": n_reviewed, "capped": capped, "review_failed": failed}
        if self._planned_effect is not None:
            columns["effect"] = np.where(failed, self._planned_effect, effect)
        return columns

    def _one_by_one(
        self, batch: TrialBatch, lost: Array | None, n_reviewed: Array, seed: int, count: int
    ) -> tuple[Array, Array]:
        """Run ``blinded_review`` on each trial, and return the required sizes and assumed effects.

        Both have the shape (trials,), and are NaN where the review failed or beyond the first
        ``count`` trials. ``lost`` marks the subjects who dropped out, as (trials, subjects).
        """
        plan = self.plan
        required, effect = np.full(len(n_reviewed), np.nan), np.full(len(n_reviewed), np.nan)
        for trial in np.flatnonzero(n_reviewed[:count]).tolist():
            X, y = batch.trial(trial, n_reviewed[trial])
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
                required[trial] = review.n_required
                effect[trial] = result_of(review).model.stated_effects[0]
        return required, effect
