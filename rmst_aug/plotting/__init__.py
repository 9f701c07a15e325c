"""Figures as scikit-learn's Display classes: ``from_estimator`` computes, ``plot`` draws.

Line style and shade carry the meaning, so every figure reads in grey. Each
``from_estimator`` also takes a fitted pipeline or search that holds the estimator.
"""

from rmst_aug.plotting._boundary import BoundaryDisplay
from rmst_aug.plotting._forest import ForestDisplay
from rmst_aug.plotting._horizon import HorizonDisplay
from rmst_aug.plotting._kaplan_meier import KaplanMeierDisplay
from rmst_aug.plotting._power import PowerCurveDisplay
from rmst_aug.plotting._selection import SelectionPathDisplay
from rmst_aug.plotting._tipping import TippingDisplay

__all__ = [
    "BoundaryDisplay",
    "ForestDisplay",
    "HorizonDisplay",
    "KaplanMeierDisplay",
    "PowerCurveDisplay",
    "SelectionPathDisplay",
    "TippingDisplay",
]
