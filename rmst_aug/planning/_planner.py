"""The methods that all planners share. Each asks the fitted ``DesignModel``, and then warns."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from rmst_aug._inputs.parameters import (
    MOST_REPEATS,
    check_count,
    check_number,
    check_numbers,
    check_seed,
    check_sizes,
)
from rmst_aug._sklearn.base import OutcomeEstimator
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import SizeReported
from rmst_aug._text.display import ShownInNotebook
from rmst_aug._warn import recorded, warn
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.planning._design import FittedDesign, ReviewedCalendar, ReviewInputs
from rmst_aug.planning._diagnostics import SAFE_PROBABILITY, warn_about_power, warn_about_size
from rmst_aug.planning._effects import with_detectable_effect
from rmst_aug.planning._follow_up_needed import shortest_follow_up, with_follow_up
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._size_intervals import size_interval

_LARGEST_USUAL_STEP = 20  # Blocks of randomization are seldom larger, and trials seldom smaller.
Arguments = ParamSpec("Arguments")
# Builds the design in a design file, from the settings of the planner in that file.
DesignBuilder = Callable[[PlannerSettings], FittedDesign]


def _warn_if_step_looks_like_size(method: Callable[Arguments, int]) -> Callable[Arguments, int]:
    """Decorate ``sample_size`` so that a call such as ``sample_size(300)`` gives a warning.

    Its first argument is a step, but that of the other methods is a size, so users confuse them.
    """

    @wraps(method)
    def checked(*arguments: Arguments.args, **options: Arguments.kwargs) -> int:
        size = method(*arguments, **options)
        if len(arguments) > 1 and (step := check_count("step", arguments[1])) > _LARGEST_USUAL_STEP:
            warn(
                f"sample_size({step}) reads {step} as step, so {size} is the least multiple of "
                f"{step} that reaches the target power. For a trial of {step} subjects, use "
                f"predict_power({step}) or summary({step}).",
                RMSTWarning,
                remedy=(f"If you meant a step, write sample_size(step={step})."),
            )
        return size

    return checked


class Planner(ShownInNotebook, SizeReported, OutcomeEstimator[FittedDesign]):
    """The base class of the three planners.

    Every ``n`` is the total over all the arms. With interim looks, the power is the probability of
    rejecting at any look.
    """

    def predict_power(self, n: Any) -> Any:
        """Return the power at one total size, as a float, or at each of many sizes, as an array.

        It warns as ``sample_size`` does, for the size whose power is nearest the target.
        """
        design, sizes = result_of(self), check_sizes(n)
        power = design.model.power(sizes)
        nearest = sizes.flat[np.abs(power - design.settings.target_power).argmin()]
        warn_about_size(design, round(nearest), least=int(sizes.min()))
        return power if sizes.ndim else float(power)

    @_warn_if_step_looks_like_size
    def sample_size(self, step: int = 1) -> int:
        """Return the smallest multiple of ``step`` that reaches ``target_power``.

        A ``step`` above 20 that is not given by name draws a warning: it may be meant as a size.
        """
        return self._size(None, step)

    def detectable_effect(self, n: Any) -> Any:
        """Return the RMST difference at which ``n`` subjects have exactly ``target_power``.

        It is the same in every treated arm, and a two-sided test gives the positive one. After
        two curves, the variance is held at theirs. It warns as ``sample_size`` does, for the
        least size and its effect.
        """
        design, sizes = result_of(self), check_sizes(n)
        models = [with_detectable_effect(design.model, size) for size in sizes.ravel()]
        warn_about_size(replace(design, model=models[sizes.argmin()]), int(sizes.min()))
        effects = np.array([model.stated_effects[0] for model in models])
        return effects if sizes.ndim else float(effects[0])

    def power_table(self, n: Any) -> pd.DataFrame:
        """Return the power at each total size, in the columns ``unadjusted`` and ``augmented``."""
        augmented, sizes = np.atleast_1d(self.predict_power(n)), np.atleast_1d(n)
        unadjusted = self._result.model.unadjusted.power(sizes * 1.0)
        powers = {"unadjusted": unadjusted, "augmented": augmented}
        return pd.DataFrame(powers, index=pd.Index(sizes, name="n"))

    def arm_sizes(self, n: int) -> tuple[int, ...]:
        """Return each arm's size, the control's first, as whole numbers that add up to ``n``."""
        return result_of(self).model.arm_sizes(check_count("n", n, 2))

    def expected_events(self, n: int) -> float:
        """Return the expected number of events by ``tau`` at the final analysis, in all arms.

        Without a treated curve or an ``effect_shape``, every arm counts as a control.
        """
        return result_of(self).model.expected_events(check_count("n", n, 2))

    def estimable_probability(self, n: int) -> float:
        """Return the probability that every arm's RMST can be estimated at the final analysis.

        An arm needs a subject at risk at ``tau``, or a survival curve that has reached 0.
        """
        return result_of(self).model.estimable_probability(check_count("n", n, 2))

    def required_follow_up(self, n: int, *, min_estimable: float = SAFE_PROBABILITY) -> float:
        """Return the shortest follow-up after the last entry that gives ``n`` the target power.

        It needs ``censoring=FollowUp(...)``, whose accrual and dropout stay as they are.
        It warns as ``sample_size`` does, for that follow-up.

        Parameters
        ----------
        n : int
            The total number of subjects.
        min_estimable : float, default=0.99
            The follow-up must also give this probability that the RMST is estimable. The
            power formula alone can be met when hardly anyone has reached ``tau``.

        Raises
        ------
        NotEstimableError
            If no follow-up is long enough.
        """
        probability = check_number("min_estimable", min_estimable, 0, 1)
        design, n = result_of(self), check_count("n", n, 2)
        model = design.model.one_look.at(n)
        follow_up = shortest_follow_up(model, n, probability)
        warn_about_power(replace(design, model=with_follow_up(model, follow_up)), n)
        return follow_up

    def sample_size_interval(
        self,
        *,
        confidence: float = 0.95,
        n_resamples: int = 1000,
        step: int = 1,
        random_state: Any = None,
    ) -> tuple[int, int]:
        """Return a bootstrap interval for the size that the reference population would need.

        It holds the choice of covariates fixed, and a regressor's predictions too. It
        cannot show how the new trial's patients will differ from the reference data.

        Parameters
        ----------
        confidence : float, default=0.95
            The interval's level.
        n_resamples : int, default=1000
            The number of resamples of the reference subjects.
        step : int, default=1
            Both ends are rounded up to a multiple of it.
        random_state : int, NumPy generator or None, default=None
            Seeds the resampling.
        """
        return size_interval(
            result_of(self),
            check_number("confidence", confidence, 0, 1),
            check_count("n_resamples", n_resamples, 20, MOST_REPEATS),
            check_count("step", step),
            check_seed(random_state),
        )

    @recorded()  # so that each warning is given once
    def sample_size_table(
        self, *, tau: Any = None, effect: Any = None, step: int = 1
    ) -> pd.DataFrame:
        """Return the sample size for each horizon (rows) and effect (columns).

        Parameters
        ----------
        tau : float or sequence of float, default=None
            By default, the planner's own.
        effect : float or sequence of float, default=None
            Each is the difference in every treated arm. By default, the planner's own; unless
            that is one difference, the table has the columns ``effect`` and ``n`` instead.
        step : int, default=1
            Sizes are rounded up to a multiple of it.
        """
        design, step = result_of(self), check_count("step", step)
        own_effects, n_treated_arms = design.settings.effects, design.settings.n_arms - 1
        horizons = check_numbers("tau", design.settings.tau if tau is None else tau, 0)
        effects = list(own_effects) if own_effects and n_treated_arms == 1 else []
        if effect is not None:
            effects = check_numbers("effect", effect).tolist()
        rows = []
        for horizon in horizons:
            settings = design.settings.at_horizon(horizon)
            by_effect = [
                replace(settings, effects=(difference,) * n_treated_arms, hazard_ratios=None)
                for difference in effects
            ]
            # Only a new horizon needs a new fit. The other effects reuse the first one's fit.
            first = design.at_horizon(by_effect[0] if by_effect else settings)
            designs = [first, *map(first.stated, by_effect[1:])]
            sizes = [other.model.size(step) for other in designs]
            for other, size in zip(designs, sizes, strict=True):
                warn_about_size(other, size)
            rows.append(sizes if effects else [one_or_all(first.model.stated_effects), *sizes])
        columns = pd.Index(effects, name="effect") if effects else ["effect", "n"]
        return pd.DataFrame(rows, index=pd.Index(horizons, name="tau"), columns=columns)

    def _size(self, n: Any, step: Any) -> int:
        """Return ``n``, or the required size if ``n`` is None, and give the warnings about it."""
        design = result_of(self)
        n = design.model.size(check_count("step", step)) if n is None else check_count("n", n, 2)
        warn_about_size(design, n)
        return n

    def _fit_pooled(self, X: Any, y: Any, blinded: ReviewInputs) -> None:
        """Fit to the pooled data of a blinded trial. See ``fit_to_pooled_data``."""
        raise NotImplementedError

    def _restore_design(self, build_design: DesignBuilder, named_columns: bool) -> None:
        """Become fitted from a design file. See ``restore_saved_design``."""
        raise NotImplementedError


def fit_to_pooled_data(planner: Planner, X: Any, y: Any, blinded: ReviewInputs) -> FittedDesign:
    """Fit ``planner`` in place to the pooled data of a blinded trial, and return its design.

    Unlike ``fit``, it takes the data to be a mixture of all the arms. It is a function so that the
    planners have no public method for it.
    """
    planner._fit_pooled(X, y, blinded)  # noqa: SLF001
    return result_of(planner)


def restore_saved_design(
    planner: Planner, build_design: DesignBuilder, named_columns: bool
) -> None:
    """Make ``planner`` fitted, in place, with the design from a design file.

    ``named_columns`` says whether the covariates of the original fit had column names.
    """
    planner._restore_design(build_design, named_columns)  # noqa: SLF001


def implied_hazard_ratios(model: DesignModel) -> Any:
    """Return each treated arm's hazard ratio, or None if the design does not state or imply one."""
    ratios = None if model.arms is None else model.arms.hazard_ratios
    if ratios is None or (model.pooled and model.settings.hazard_ratios is None):
        return None
    return one_or_all(ratios)


def one_or_all(values: Any) -> Any:
    """Return the comparisons' values as one number for two arms, or as a tuple for more arms."""
    listed = np.ravel(values).tolist()
    return listed[0] if len(listed) == 1 else tuple(listed)


def carry_calendar(planner: Planner, calendar: ReviewedCalendar) -> None:
    """Give a review's own fitted planner the enrolment and the date that the review found."""
    planner._result = replace(result_of(planner), reviewed_calendar=calendar)  # noqa: SLF001


def carry_size(planner: Planner, n_total: int) -> None:
    """Give a review's own fitted planner the sample size that the review chose."""
    planner._result = replace(result_of(planner), reviewed_size=n_total)  # noqa: SLF001
