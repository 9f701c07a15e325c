"""Analyse a trial: two arms or more, regression, subgroups and sensitivity analyses."""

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
