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
from rmst_aug.simulation._resampled import ResampledScenario
from rmst_aug.simulation._runner import without_prepared_steps
from rmst_aug.simulation._scenarios import CustomScenario, Scenario

_OTHER_CENSORING = 0.02  # in the probability of being followed to some time


@dataclass(frozen=True)
class CalibrationScenarios:
    scenario: Any
    null: Scenario | None
    floored: bool  # whether the size may not go below the formula's
    assumptions: tuple[str, ...]

    @classmethod
    def of(
        cls, design: Any, scenario: Any, analysis: Any, linear: bool, test: Hypothesis
    ) -> "CalibrationScenarios":
        """``linear`` is whether the analysis's last step fits no model."""
        plan: FittedDesign = result_of(planner_in(design))
        null, notes = None, []
        if scenario is None:
            (scenario, null), notes = _planned(design, plan), _unstated(plan)
        elif isinstance(scenario, Scenario):
            _check_truth(scenario, plan, test)
        if not (isinstance(scenario, ResampledScenario) and scenario.__rmst_covariates__()):
            return cls(scenario, null, False, tuple(notes))

        scenario, part = scenario.__rmst_without_chance_fit__(_candidates(design))
        notes.append(
            "The reference data cannot show how covariates bear on events that only the treatment "
            "brings before τ, or on the order of tied times. They are taken to have no bearing, "
            "which tends to make the size too large."
        )
        if part is not None:
            notes.append(
                "To allow for the covariates' chance fit to the reference data, they explain "
                f"{part:.0%} as much variance in the simulated trials as they did there."
            )
        with quiet():  # the simulation itself gives any warning about the steps
            has_own_steps = without_prepared_steps(analysis, scenario) is not final_step(analysis)
        if floored := part is None or has_own_steps or not linear:
            notes.append(
                "This analysis could find more in resampled subjects than in new ones, so the "
                "size was not allowed below the formula's."
            )
        return cls(scenario, null, floored, tuple(notes))


def _planned(design: Any, plan: FittedDesign) -> tuple[Scenario, Scenario | None]:
    """The design's own scenario, and its null if a hazard ratio reaches that."""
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


def _unstated(plan: FittedDesign) -> list[str]:
    """What the default scenario must assume that the design does not."""
    source, notes = plan.source, []
    from_curves = isinstance(source, CurveSource)
    two_curves = isinstance(source, CurveSource) and source.treated is not None
    if plan.settings.delay is None and not two_curves and plan.model.stated_effects.any():
        notes.append(
            "The design gives its effect no shape, so the hazards are taken to be proportional "
            "from the start. A delayed effect of the same size can have another power."
        )
    if isinstance(source, CurveSource) and source.adjusts_for_strata:
        notes.append("Each subject's stratum was drawn at random, and is the only covariate.")
    elif from_curves and plan.model.is_adjusted:
        notes.append("One continuous covariate gives the design's assumed variance reduction.")
    return notes


def _candidates(design: Any) -> int:
    """The most columns that a selector before the planner had to choose from."""
    steps = steps_of(design)
    if isinstance(planner := planner_in(design), WrappingPlanner):
        steps += steps_of(planner.planner_)
    return max((getattr(step, "n_features_in_", 0) for step in steps if selects(step)), default=0)


def _check_truth(scenario: Scenario, plan: FittedDesign, test: Hypothesis) -> None:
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
    if in_null.all() if settings.goal == "any" else in_null.any():
        raise NotEstimableError(
            f"The scenario's true difference of {effects[in_null][0]:.4g} lies in the null "
            "hypothesis, so no size reaches the target power. Give a scenario with the effect "
            "that the trial is to detect."
        )


def warn_if_not_the_designs(
    scenario: Scenario, plan: FittedDesign, test: Hypothesis, n: int
) -> None:
    """A scenario may depart from the design, but the size would pass for the design's own."""
    model, settings, sampler = plan.model.at(n), plan.settings, result_of(scenario)
    effects = np.ravel(scenario.true_difference(settings.tau, start=settings.estimand.start))
    if test.sides == 2 and np.any(effects * model.stated_effects < -1e-9 * settings.tau**2):
        warn(
            "The scenario has an effect in the opposite direction to the design's. A two-sided "
            "test's power counts those rejections too, so this is not the power to show efficacy.",
            RMSTWarning,
            remedy="Check the scenario's arms, or use a one-sided test.",
        )
    if isinstance(scenario, CustomScenario):  # it censors for itself
        return
    time = settings.tau * np.linspace(0.05, 1, 20)
    for arm, planned in enumerate(model.censoring):
        drawn = np.ones(time.size) if sampler.censoring is None else sampler.censoring.before(time)
        if sampler.calendar is not None:
            drawn = sampler.calendar.for_size(n).of_arm(arm).before(time)
        worst = int(np.abs(drawn - planned(time)).argmax())
        if abs(drawn - planned(time))[worst] > _OTHER_CENSORING:
            warn(
                f"The scenario's censoring is not the design's: it follows {drawn[worst]:.0%} of "
                f"subjects to time {time[worst]:.3g}, and the design {planned(time)[worst]:.0%}. "
                "This size is for the scenario's.",
                RMSTWarning,
                remedy=(
                    "Give the scenario the design's censoring=, unless the difference is meant."
                ),
            )
            return
