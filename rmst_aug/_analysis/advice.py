"""Warn when the uncorrected test would not keep its level."""

import numpy as np

from rmst_aug._warn import is_quiet
from rmst_aug.core import Array
from rmst_aug.core.augmentation import Influences, leave_one_out
from rmst_aug.core.contrasts import contrast
from rmst_aug.core.hypothesis import Hypothesis
from rmst_aug.core.reference import Reference
from rmst_aug.core.span import Span
from rmst_aug.inputs import adequacy

# Leaving one out is of order columns/subjects: past this many to one it changes nothing.
_AMPLE = 1000


def warn_about_level(
    hypothesis: Hypothesis,
    weights: Array,
    augmented: Influences,
    plain: Influences,
    span: Span,
    shares: Array,
) -> None:
    """Hold the plain test against the corrected one."""
    if is_quiet():
        return
    held_out = augmented
    if span.rank and augmented.sizes.min() < _AMPLE * (span.rank + 1):
        held_out = leave_one_out(augmented, plain, span, shares)
    corrected = contrast(held_out, weights, True, hypothesis.null)
    scale = contrast(augmented, weights).std_error / corrected.std_error
    critical = hypothesis.critical_value
    widening = np.max(Reference(corrected.reference.df).at_score(critical) / scale) / critical
    if not adequacy.check_widening(widening, span.rank, int(augmented.sizes.sum())):
        adequacy.check_tail(hypothesis, hypothesis.worst_tail(corrected.reference, scale))
