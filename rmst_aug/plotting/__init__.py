"""Figures as scikit-learn's Display classes: ``from_estimator`` computes, and ``plot`` draws.

Line style and shade carry the meaning, so every figure can be read in grey. Each ``from_estimator``
also takes a fitted pipeline or search that holds the estimator.

- ``_kaplan_meier``: the survival curves. ``_risk_table`` draws the counts under them.
- ``_forest``: estimates with intervals. ``_forest_rows`` lists the rows, and ``_forest_text``
  lays out the columns of text beside them.
- ``_horizon``: the difference as tau varies, with a simultaneous band.
- ``_tipping``: a tipping-point analysis, as a curve or a map.
- ``_power``: power against the sample size.
- ``_boundary``: the stopping boundaries, and the statistics observed.
- ``_selection``: the variance reduction as covariates are selected.
- ``_style``: the colours, the text helpers and the base class that the figures share.

The statistics come from ``analysis``, ``planning`` and ``sequential``, through ``result_of``. Only
``_horizon`` fits anything again. matplotlib is imported when a figure is drawn, and not before.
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
