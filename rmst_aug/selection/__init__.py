"""Choose the covariates that raise a trial's power most.

``ForwardE2Selector.fit`` computes each subject's influence on the RMST, and then runs the forward
regression in ``_core/forward.py`` on those values, until its stopping rule is met.

- ``_selector`` has the estimator, ``ForwardE2Selector``.
- ``_rule`` reads its parameters into a ``SelectionRule``: the candidates, and when to stop.
- ``_path`` has ``Selection``, which a fit keeps, and the warning that the gain may be noise.
- ``_report`` describes a fitted selector in words.
"""

from rmst_aug.selection._selector import ForwardE2Selector

__all__ = ["ForwardE2Selector"]
