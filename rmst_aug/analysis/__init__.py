"""Analyse a trial: two arms or more, regression, subgroups and sensitivity analyses.

``AugmentedRMST.fit`` (in ``_two_arm``) and ``MultiArmRMST.fit`` (in ``_multi_arm``) take the same
route to the formulas, which are in ``rmst_aug._core``:

1. ``_settings`` checks the parameters, and gives ``AnalysisSettings``.
2. ``_comparison.compare`` estimates each arm's RMST and augments it, and gives an
   ``AnalysisResult``. It calls ``_diagnostics`` for the warnings about small samples.
3. The estimator tests contrasts of the arms. With several comparisons, ``_family`` holds their
   weights in a ``Family``, and their adjusted p-values in a ``MultiArmResult``.
4. ``_tables`` and ``_report`` present the result.

The other modules are:

- ``_doubly_robust``: the estimate that replaces Kaplan-Meier's if there is a ``censoring_model``.
  ``_working_models`` fits its models, and ``_fitters`` adapts a user's lifelines fitter.
- ``_one_sample``: ``restricted_mean`` and ``pseudo_values``.
- ``_regressor``: ``RMSTRegressor``. ``_regression`` fits it; ``_regression_report`` describes it.
- ``_stored_estimate``: the check that data are those of a stored analysis.
- ``_schemes``: permuted blocks and minimization, which the simulations also use.
- ``_descriptive``, ``_subgroups`` and ``_sensitivity``: folders that each have their own map.
"""

from rmst_aug.analysis._descriptive.summary import survival_summary
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._one_sample import pseudo_values, restricted_mean
from rmst_aug.analysis._regressor import RMSTRegressor
from rmst_aug.analysis._sensitivity.randomization import RandomizationResult, randomization_test
from rmst_aug.analysis._sensitivity.tipping_point import TippingResult, tipping_point
from rmst_aug.analysis._subgroups.subgroups import SubgroupResult, subgroup_analysis
from rmst_aug.analysis._two_arm import AugmentedRMST

__all__ = [
    "AugmentedRMST",
    "MultiArmRMST",
    "RMSTRegressor",
    "RandomizationResult",
    "SubgroupResult",
    "TippingResult",
    "pseudo_values",
    "randomization_test",
    "restricted_mean",
    "subgroup_analysis",
    "survival_summary",
    "tipping_point",
]
