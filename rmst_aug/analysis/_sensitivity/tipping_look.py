"""A group sequential trial's tipping point: each δ is judged against the deciding boundary."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from rmst_aug._core.contrasts import DIFFERENCE
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._sklearn.pipelines import steps_of, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.phrases import two_sided_level
from rmst_aug._warn import warn
from rmst_aug.analysis._sensitivity.primary import PrimaryAnalysis, TakenLook, keep_seeds
from rmst_aug.exceptions import RMSTWarning


class DecidingBoundary(NamedTuple):
    """The efficacy boundary ``z`` of the look that ended the trial.

    ``level`` is the design's confidence level as text, such as "95%". The repeated confidence
    intervals have that level.
    """

    look: int
    z: float
    level: str


def _test_of(look: TakenLook) -> Hypothesis:
    """Return the hypothesis of the look's analysis."""
    return result_of(steps_of(look.analysis)[-1]).settings.hypothesis


def at_nominal_level(look: TakenLook) -> Any:
    """Return a copy of the look's analysis that rejects when z crosses the look's boundary.

    Its alpha is the boundary's nominal level, sides × Φ(−boundary), to four significant digits.
    """
    if look.decision in ("continue", "futility"):
        raise ValueError(
            f"Look {look.look} advises {look.decision!r}, so there is no claim for tipping_point "
            "to check. Give it the look at which the trial ended."
        )
    nominal = float(f"{_test_of(look).sides * ndtr(-look.efficacy_z):.4g}")
    return keep_seeds(look.analysis, with_parameters(look.analysis, alpha=nominal))


def boundary_of(look: TakenLook, primary: PrimaryAnalysis) -> DecidingBoundary:
    """Return the look's boundary, after checking that ``primary`` was fitted to the look's data."""
    difference, test = primary.found.tested(DIFFERENCE), primary.found.settings.hypothesis
    if not np.isclose(difference.estimate[0], look.difference, 0, 1e-6 * difference.std_error[0]):
        raise ValueError(
            f"X and y give a difference of {difference.estimate[0]:g}, and look {look.look} had "
            f"{look.difference:g}. Its boundary holds for its own data only, so pass those. If "
            "version 0.3.0 took that look with small_sample=True, take the look again, because "
            "that estimate has since been corrected."
        )
    if look.decision != "not shown" and test.p_value(difference)[0] >= test.alpha:
        warn(
            "The trial stopped at a boundary that these fuller data do not cross, even at δ = 1. "
            "The tipping point is therefore the δ at which they would cross it.",
            RMSTWarning,
            remedy="To check the decision, pass the stopping look.",
        )
    return DecidingBoundary(look.look, float(look.efficacy_z), two_sided_level(_test_of(look)))
