"""Warn when the uncorrected test would not keep its level, or the covariates cost precision."""

from functools import partial

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.augmentation import ArmEstimates, augment_corrected
from rmst_aug._core.contrasts import contrast
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.null_distribution import NullDistribution, at_margin
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs import adequacy
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import SmallSampleWarning

# The correction is of order columns/subjects. With this many subjects in every arm for each
# column, it changes nothing that a warning would mention.
_AMPLE_SUBJECTS = 1000
_SAFE_MOVE = 0.085  # of a critical value of 1.96; a tail is a quarter too large at 0.094
_LARGEST_BIAS = 0.1  # in standard errors; it takes a tail of 0.025 to 0.031


def corrected_for_diagnostics(
    uncorrected: ArmEstimates, plain: ArmEstimates, span: CovariateSpan, allocation: Array
) -> ArmEstimates:
    """Return the corrected estimates, or the uncorrected ones where no warning could differ."""
    columns, smallest_arm = int(span.rank), min(plain.sizes.tolist())
    if is_quiet() or not columns or smallest_arm >= _AMPLE_SUBJECTS * (columns + 1):
        return uncorrected
    return augment_corrected(plain, span, allocation)


def warn_about_level(
    hypothesis: Hypothesis,
    weights: Array,
    uncorrected: ArmEstimates,
    corrected: ArmEstimates,
    plain: ArmEstimates,
    can_rerandomize: bool,
) -> None:
    """Compare the paper's test with the corrected one, and warn of the first large difference."""
    if is_quiet():
        return
    alternative = ", or test with randomization_test" if can_rerandomize else ""
    if not _variance_is_plainly_fine(hypothesis, weights, uncorrected, corrected):
        tested = contrast(corrected, weights, True, hypothesis.null)
        scale = contrast(uncorrected, weights).std_error / tested.std_error
        critical = hypothesis.critical_value
        student = NullDistribution(tested.null_distribution.df).at_score(critical)
        widening = np.max(student / scale) / critical
        if adequacy.check_widening(widening, corrected.rank, int(plain.sizes.sum()), alternative):
            return
        tails = [hypothesis.worst_tail(tested.null_distribution, scale)]
        if hypothesis.margin:
            tails += map(partial(_tail_at_margin, hypothesis, plain), weights, scale)
        if adequacy.check_tail(hypothesis, max(tails), alternative):
            return
    if corrected is not uncorrected:
        _warn_about_bias(weights, uncorrected, corrected)


def _warn_about_bias(weights: Array, uncorrected: ArmEstimates, corrected: ArmEstimates) -> None:
    moves = weights @ (corrected.estimates - uncorrected.estimates)
    largest = float(np.max(np.abs(moves) / contrast(uncorrected, weights).std_error))
    if largest > _LARGEST_BIAS:
        warn(
            f"The estimate may be biased: the small-sample correction would move it by "
            f"{largest:.2f} standard errors. Rare indicators, skewed values and small sites cause "
            "such a bias, above all when the arms are unequal.",
            SmallSampleWarning,
            remedy="Set small_sample=True.",
        )


def warn_if_precision_is_lost(
    weights: Array, corrected: ArmEstimates, plain: ArmEstimates, encoder: Encoder, values: Array
) -> None:
    """Warn if some comparison has a clearly larger standard error with the covariates."""
    if corrected.rank and not is_quiet():
        ratios = contrast(corrected, weights).std_error / contrast(plain, weights).std_error
        adequacy.check_precision(float(ratios.max()), int(plain.sizes.sum()), encoder, values)


def _tail_at_margin(
    hypothesis: Hypothesis, plain: ArmEstimates, weights: Array, scale: float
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


def _variance_is_plainly_fine(
    hypothesis: Hypothesis, weights: Array, uncorrected: ArmEstimates, corrected: ArmEstimates
) -> bool:
    """Return True if quick upper bounds show that the interval's width and skewness are fine.

    They settle most two-arm trials, at a fifth of the cost of the corrected test.
    """
    if len(corrected.sizes) > 2 or len(weights) > 1 or hypothesis.margin:
        return False
    (smaller, larger), rank = sorted(corrected.sizes.tolist()), int(corrected.rank)
    psi, corrected_psi = weights[0] @ uncorrected.psi, weights[0] @ corrected.psi
    variance, critical = float(corrected_psi @ corrected_psi), hypothesis.critical_value
    least_df = (smaller - 1) * (1 - rank / (smaller + larger - 2))
    student_factor = 1 + (critical**2 + 2) / (4 * least_df)
    widening = (variance / float(psi @ psi) * smaller / (smaller - 1)) ** 0.5 * student_factor
    third_moment = float(corrected_psi**2 @ np.abs(corrected_psi)) / variance**1.5
    skewness = third_moment * (larger**2 - smaller**2) / (larger**2 + smaller**2)
    move = critical * (widening - 1) + skewness * (2 * critical**2 + 1) / 6
    return widening <= adequacy.WIDENING and move * max(critical / 1.96, 1) <= _SAFE_MOVE
