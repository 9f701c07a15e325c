"""Sample size and power of a trial, and the blinded review that estimates the size again.

All three planners are scikit-learn estimators over one model. docs/method.md has the formulas,
under "Planning", "The review" and "Interim looks".

The route from ``RMSTPowerPlanner(...).fit(X, y).sample_size()`` to the formula:

1. ``PlannerSettings.of`` checks the planner's parameters.
2. ``DataSource.fit`` estimates the Kaplan-Meier curve, and the variance that the covariates remove.
After ``fit_curves``, ``CurveSource.fit`` does this step.
3. ``FittedDesign.stated`` adds the effects. The planner stores this ``FittedDesign``.
4. ``Planner.sample_size`` calls ``DesignModel.size``, which rounds up ``DesignModel.required``.
5. ``DesignModel.required_by`` has the formula n = (z_α + z_β)² v²/Δ². The variance v² comes from
``ArmVariances.adjusted_variances``, and its integral is ``_core.step_curve.StepCurve.variance``. A
design without a closed form searches ``DesignModel.power`` for n.

The main types, each of which holds the one before it:

- ``StoppingRules`` (``_stopping_rules``) are the looks and spending functions that the user chose.
- ``PlannerSettings`` (``_settings``) are all the checked parameters. They hold no data.
- ``DesignModel`` (``_model``) has the boundaries, the power and the size. Its base class
  ``ArmVariances`` (``_arm_variances``) has the curves and the variances.
- ``FittedDesign`` (``_design``) is the model with the data or curves (``_sources``) behind it.
- ``LookSchedule`` (``_schedule``) is a sequential design at one size, with its table of looks.

The estimators:

- ``_planner`` has the methods that all planners share.
- ``_two_arm`` has ``RMSTPowerPlanner``.
- ``_multi_arm`` and ``_sequential`` have the planners that wrap it, and ``_wrapper`` their base.

The other computations:

- ``_effects`` turns differences or hazard ratios into the arms' curves.
- ``_strata`` computes the variance reduction from assumed strata.
- ``_calendar`` converts a ``FollowUp``, and ``_dropout`` estimates a blinded trial's dropout.
- ``_spending`` has the spending functions.
- ``_follow_up_needed`` finds the shortest follow-up, and ``_size_intervals`` the intervals for n.

The warnings are in ``_diagnostics``, ``_formula_warning``, ``_covariate_warnings``,
``_calendar_checks`` and ``_strata_review``. ``_second_order`` has the more accurate power that
they compare with the formula. The reports are in the modules whose names end in
``_report``. The folder ``_review`` has ``blinded_review``, and ``_files`` has ``save_design`` and
``load_design``.
"""

from rmst_aug.planning._files.files import load_design, save_design
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._review.review import ReviewResult, blinded_review
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._two_arm import RMSTPowerPlanner

__all__ = [
    "MultiArmPlanner",
    "RMSTPowerPlanner",
    "ReviewResult",
    "SequentialPlanner",
    "blinded_review",
    "load_design",
    "save_design",
]
