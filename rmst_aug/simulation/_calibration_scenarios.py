"""The scenarios on which a size is calibrated, and what they assume."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._sklearn.pipelines import selects, steps_of
from rmst_aug._sklearn.results import result_of
from rmst_aug._warn import quiet, warn
from rmst_aug.exceptions import NotEstimableError, RMSTWarning
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._sources import CurveSource, SavedSource
from rmst_aug.planning._wrapper import WrappingPlanner
from rmst_aug.simulation._analysis import final_step
from rmst_aug.simulation._design import design_scenario, planner_in
from rmst_aug.simulation._resampled import has_resampled_covariates, without_chance_fit
from rmst_aug.simulation._runner import without_prepared_steps
from rmst_aug.simulation._scenarios import CustomScenario, Scenario

# A scenario's probability of being followed to some time may be this far from the design's.
_CENSORING_TOLERANCE = 0.02


@dataclass(frozen=True)
class CalibrationScenarios:
    """The truths under which a size is calibrated.

    ``scenario`` has the effect, and gives the power. ``null`` gives the type I error, and is None
    if it is unknown. ``assumptions`` are sentences for the report.
    """

    scenario: Any
    null: Scenario | None
    floored: bool  # whether the size may not go below the formula's
    assumptions: tuple[str, ...]

    @classmethod
    def of(
        cls, design: Any, scenario: Any, analysis: Any, linear: bool, test: Hypothesis
    ) -> "CalibrationScenarios":
        """Return the scenarios from the user's ``scenario``, or from the design if that is None.

        Resampled covariates are weakened, to remove their chance fit to the reference data. That
        correction covers only a linear adjustment, so any other analysis keeps the formula's size
        as a lower limit. ``linear`` says whether the analysis's last step fits no working model.
        """
        plan: FittedDesign = result_of(planner_in(design))
        null, notes = None, []
        if scenario is None:
            scenario, null = _design_scenarios(design, plan)
            notes = _added_assumptions(plan)
        elif isinstance(scenario, Scenario):
            _check_truth(scenario, plan, test)
        if not has_resampled_covariates(scenario):
            return cls(scenario, null, False, tuple(notes))

        scenario, fraction_kept = without_chance_fit(scenario, _count_candidates(design))
        notes.append(
            "The reference data cannot show how covariates relate to events that occur before τ "
            "only under treatment, or to the order of tied times. They are assumed to be "
            "unrelated, which tends to make the size too large."
        )
        if fraction_kept is not None:
            notes.append(
                "To allow for the covariates' chance fit to the reference data, they explain "
                f"{fraction_kept:.0%} as much variance in the simulated trials as they did there."
            )
        with quiet():  # the simulation itself gives any warning about the steps
            has_own_steps = without_prepared_steps(analysis, scenario) is not final_step(analysis)
        floored = fraction_kept is None or has_own_steps or not linear
        if floored:
            notes.append(
                "This analysis could gain more from covariates in resampled subjects than in new "
                "ones, so the size was not allowed below the formula's."
            )
        return cls(scenario, null, floored, tuple(notes))


def _design_scenarios(design: Any, plan: FittedDesign) -> tuple[Scenario, Scenario | None]:
    """Return the design's scenario, and its null scenario if a hazard ratio can give one."""
    if isinstance(plan.source, SavedSource):
        raise ValueError(
            "The default scenario resamples the subjects, and they were not saved in the design "
            "file. Fit the planner to the data again. Or pass scenario=, such as a "
            "ResampledScenario of the reference data with the design's effect and censoring."
        )
    scenario, null = design_scenario(design), None
    with suppress(ValueError):
        null = design_scenario(design, effect=plan.settings.hypothesis.null)
    return scenario, null


def _added_assumptions(plan: FittedDesign) -> list[str]:
    """Return a sentence for each assumption that the default scenario adds to the design."""
    source, notes = plan.source, []
    from_curves = isinstance(source, CurveSource)
    two_curves = isinstance(source, CurveSource) and source.treated is not None
    if plan.settings.delay is None and not two_curves and plan.model.stated_effects.any():
        notes.append(
            "The design does not say how its effect changes over time, so the hazards are taken "
            "to be proportional from the start. A delayed effect of the same size can have "
            "another power."
        )
    if isinstance(source, CurveSource) and source.adjusts_for_strata:
        notes.append("Each subject's stratum was drawn at random, and is the only covariate.")
    elif from_curves and plan.model.is_adjusted:
        notes.append("One continuous covariate gives the design's assumed variance reduction.")
    return notes


def _count_candidates(design: Any) -> int:
    """Return the most columns that any selector in the design chose from, or 0 without one."""
    steps = steps_of(design)
    if isinstance(planner := planner_in(design), WrappingPlanner):
        steps += steps_of(planner.planner_)
    return max((getattr(step, "n_features_in_", 0) for step in steps if selects(step)), default=0)


def _check_truth(scenario: Scenario, plan: FittedDesign, test: Hypothesis) -> None:
    """Raise if the scenario's allocation is not the design's, or its effect lies in the null."""
    settings, allocation = plan.settings, result_of(scenario).allocation
    if allocation is not None and (
        len(allocation) != settings.n_arms or np.abs(allocation - settings.allocation).max() > 0.01
    ):
        raise ValueError(
            f"The scenario's allocation is {allocation.round(3)}, but the design's is "
            f"{np.round(settings.allocation, 3)}. Give them the same arms and allocation."
        )
    effects = np.ravel(scenario.true_difference(settings.tau, start=settings.estimand.start))
    in_null = test.distance(effects) <= 1e-6 * settings.tau
    # The goal "any" needs one real effect. Every other goal needs all the effects to be real.
    is_unreachable = in_null.all() if settings.goal == "any" else in_null.any()
    if is_unreachable:
        raise NotEstimableError(
            f"The scenario's true difference of {effects[in_null][0]:.4g} lies in the null "
            "hypothesis, so no size reaches the target power. Give a scenario with the effect "
            "that the trial is to detect."
        )


def warn_if_not_the_designs(
    scenario: Scenario, plan: FittedDesign, test: Hypothesis, n: int
) -> None:
    """Warn if the scenario's direction of effect, or its censoring, is not the design's.

    A scenario may differ from the design, but a reader could mistake the calibrated size for the
    design's own. The censoring curves are compared at 20 times up to tau.
    """
    model, settings, sampler = plan.model.at(n), plan.settings, result_of(scenario)
    effects = np.ravel(scenario.true_difference(settings.tau, start=settings.estimand.start))
    if test.sides == 2 and np.any(effects * model.stated_effects < -1e-9 * settings.tau**2):
        warn(
            "The scenario has an effect in the opposite direction to the design's. A two-sided "
            "test's power counts those rejections too, so this is not the power to show efficacy.",
            RMSTWarning,
            remedy="Check the scenario's arms, or use a one-sided test.",
        )
    if isinstance(scenario, CustomScenario):  # the user's function may add unknown censoring
        return
    time = settings.tau * np.linspace(0.05, 1, 20)
    for arm, planned in enumerate(model.censoring):
        simulated = (
            np.ones(time.size) if sampler.censoring is None else sampler.censoring.before(time)
        )
        if sampler.calendar is not None:
            simulated = sampler.calendar.for_size(n).of_arm(arm).before(time)
        worst = int(np.abs(simulated - planned(time)).argmax())
        if abs(simulated - planned(time))[worst] > _CENSORING_TOLERANCE:
            warn(
                f"The scenario's censoring is not the design's: it follows {simulated[worst]:.0%} "
                f"of subjects to time {time[worst]:.3g}, and the design "
                f"{planned(time)[worst]:.0%}. The calibrated size assumes the scenario's "
                "censoring.",
                RMSTWarning,
                remedy=(
                    "Give the scenario the design's censoring=, unless the difference is intended."
                ),
            )
            return
