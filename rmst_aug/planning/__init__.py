"""Size a trial, and size it again blind. Every planner is an estimator over one design model."""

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
