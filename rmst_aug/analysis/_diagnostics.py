"""Warn when the uncorrected test would not keep its level."""

from functools import partial

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.augmentation import Influences, leave_one_out
from rmst_aug._core.contrasts import contrast
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.null_distribution import NullDistribution, at_margin
from rmst_aug._core.span import Span
from rmst_aug._inputs import adequacy
from rmst_aug._warn import is_quiet

# Leaving one out is of order columns/subjects: past this many to one it changes nothing.
_AMPLE = 1000
_SAFE_MOVE = 0.085  # of a critical value of 1.96; a tail is a quarter too large at 0.094


def warn_about_level(
    hypothesis: Hypothesis,
    weights: Array,
    augmented: Influences,
    plain: Influences,
    span: Span,
    allocation: Array,
    can_rerandomize: bool,
) -> None:
    """Hold the plain test against the corrected one."""
    if is_quiet() or _plainly_fine(hypothesis, weights, augmented, plain, span, allocation):
        return
    held_out = augmented
    if _few_for(augmented):
        held_out = leave_one_out(augmented, plain, span, allocation)
    corrected = contrast(held_out, weights, True, hypothesis.null)
    scale = contrast(augmented, weights).std_error / corrected.std_error
    critical = hypothesis.critical_value
    widening = (
        np.max(NullDistribution(corrected.null_distribution.df).at_score(critical) / scale)
        / critical
    )
    also = ", or test with randomization_test" * can_rerandomize
    if not adequacy.check_widening(widening, span.rank, int(augmented.sizes.sum()), also):
        tails = [hypothesis.worst_tail(corrected.null_distribution, scale)]
        if hypothesis.margin:
            tails += map(partial(_tail_at_margin, hypothesis, plain), weights, scale)
        adequacy.check_tail(hypothesis, max(tails), also)


def _tail_at_margin(
    hypothesis: Hypothesis, plain: Influences, weights: Array, scale: float
) -> float:
    """The error rate had the control been as it was seen, and the treated arm at the margin.

    The corrected test puts the arms on either side of their mean. Where they came out alike,
    that is a milder case than the null hypothesis which the trial was run to rule out.
    """
    controls = weights < 0
    influence = (plain.psi * plain.sizes[:, None])[controls][plain.members[controls]]
    if not influence.std():
        return 0.0
    return hypothesis.worst_tail(at_margin(influence, weights, plain.sizes, hypothesis.null), scale)


def _few_for(found: Influences) -> bool:
    return bool(found.rank and min(found.sizes.tolist()) < _AMPLE * (int(found.rank) + 1))


def _plainly_fine(
    hypothesis: Hypothesis,
    weights: Array,
    augmented: Influences,
    plain: Influences,
    span: Span,
    allocation: Array,
) -> bool:
    """Bounds that settle most two-arm trials, at a fifth of the whole correction's cost."""
    if len(allocation) > 2 or len(weights) > 1 or hypothesis.margin:
        return False
    (few, many), rank = sorted(augmented.sizes.tolist()), int(span.rank)
    psi = held_out = weights[0] @ augmented.psi
    if _few_for(augmented):
        held_out = psi + (weights[0] * (1 / allocation - 1)) @ plain.psi * span.leverage()
    squares, critical = held_out * held_out, hypothesis.critical_value
    total = float(held_out @ held_out)
    student = 1 + (critical**2 + 2) / (4 * (few - 1) * (1 - rank / (few + many - 2)))
    widening = (total / float(psi @ psi) * few / (few - 1)) ** 0.5 * student
    skewness = (
        float(squares @ np.abs(held_out)) / total**1.5 * (many**2 - few**2) / (many**2 + few**2)
    )
    move = critical * (widening - 1) + skewness * (2 * critical**2 + 1) / 6
    return widening <= adequacy.WIDENING and move * max(critical / 1.96, 1) <= _SAFE_MOVE
