"""Warn when the uncorrected test would not keep its level, or the covariates cost precision."""

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.augmentation import ArmEstimates, augment_corrected
from rmst_aug._core.contrasts import contrast
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.null_distribution import NullDistribution, at_margin
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs import adequacy, type_i_error
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import SmallSampleWarning

# The correction is of order columns/subjects. With this many subjects in every arm for each
# column, it changes nothing that a warning would mention.
_AMPLE_SUBJECTS = 1000
# A shift of 0.094 in a critical value of 1.96 makes a tail's error rate a quarter too large.
# This limit stays a little below that shift.
_SAFE_SHIFT = 0.085
# A bias of this many standard errors raises a one-sided error rate of 0.025 to 0.031.
_LARGEST_BIAS = 0.1


def corrected_for_diagnostics(
    uncorrected: ArmEstimates, unadjusted: ArmEstimates, span: CovariateSpan, allocation: Array
) -> ArmEstimates:
    """Return the small-sample estimates, against which the warnings judge the paper's.

    ``uncorrected`` holds the paper's augmented estimates. They are returned instead, to save time,
    if warnings are off, there are no covariates, or the arms are so large that the correction is
    negligible.
    """
    columns, smallest_arm = int(span.rank), min(unadjusted.sizes.tolist())
    if is_quiet() or not columns or smallest_arm >= _AMPLE_SUBJECTS * (columns + 1):
        return uncorrected
    return augment_corrected(unadjusted, span, allocation)


def warn_about_level(
    hypothesis: Hypothesis,
    weights: Array,
    uncorrected: ArmEstimates,
    corrected: ArmEstimates,
    unadjusted: ArmEstimates,
    can_rerandomize: bool,
) -> None:
    """Warn if the paper's test is likely to exceed its type I error rate.

    The ``uncorrected`` augmented estimates are compared with the small-sample ``corrected`` ones,
    for the contrasts in ``weights`` (contrasts, arms). Three things are checked in turn: the
    interval's width, each tail's error rate, and the bias. Only the first problem gives a warning.
    ``can_rerandomize`` says whether the remedy may name ``randomization_test``. The thresholds are
    this package's own.
    """
    if is_quiet():
        return
    other_remedy = ", or test with randomization_test" if can_rerandomize else ""
    if not _variance_is_plainly_fine(hypothesis, weights, uncorrected, corrected):
        tested = contrast(corrected, weights, True, hypothesis.null)
        std_error_ratio = contrast(uncorrected, weights).std_error / tested.std_error
        critical = hypothesis.critical_value
        student_critical = NullDistribution(tested.null_distribution.df).at_score(critical)
        widening = np.max(student_critical / std_error_ratio) / critical
        if type_i_error.check_widening(
            widening, corrected.rank, int(unadjusted.sizes.sum()), other_remedy
        ):
            return
        tails = [hypothesis.worst_tail(tested.null_distribution, std_error_ratio)]
        if hypothesis.margin:
            tails += [
                _tail_at_margin(hypothesis, unadjusted, row, ratio)
                for row, ratio in zip(weights, std_error_ratio, strict=True)
            ]
        if type_i_error.check_tail(hypothesis, max(tails), other_remedy):
            return
    if corrected is not uncorrected:
        _warn_about_bias(weights, uncorrected, corrected)


def _warn_about_bias(weights: Array, uncorrected: ArmEstimates, corrected: ArmEstimates) -> None:
    """Warn if the small-sample correction moves a contrast by over 0.1 standard errors."""
    corrections = weights @ (corrected.estimates - uncorrected.estimates)
    largest = float(np.max(np.abs(corrections) / contrast(uncorrected, weights).std_error))
    if largest > _LARGEST_BIAS:
        warn(
            f"The estimate may be biased: the small-sample correction would move it by "
            f"{largest:.2f} standard errors. Rare indicators, skewed values and small sites cause "
            "such a bias, above all when the arms are unequal.",
            SmallSampleWarning,
            remedy="Set small_sample=True.",
        )


def warn_if_precision_is_lost(
    weights: Array,
    corrected: ArmEstimates,
    unadjusted: ArmEstimates,
    encoder: Encoder,
    values: Array,
) -> None:
    """Warn if some comparison has a clearly larger standard error with the covariates.

    The ``corrected`` estimates are used because overfitting makes the paper's standard error too
    small. ``encoder`` and the encoded covariates ``values`` serve to word the warning.
    """
    if corrected.rank and not is_quiet():
        ratios = contrast(corrected, weights).std_error / contrast(unadjusted, weights).std_error
        adequacy.check_precision(float(ratios.max()), int(unadjusted.sizes.sum()), encoder, values)


def _tail_at_margin(
    hypothesis: Hypothesis, unadjusted: ArmEstimates, weights: Array, std_error_ratio: float
) -> float:
    """Return the uncorrected test's one-tail error rate if the true contrast is at the margin.

    The control arm is kept as observed, and the treated arm is the control tilted by the whole
    margin (docs/method.md, "The small-sample test"). The corrected test instead puts the arms on
    either side of their mean, which is a milder case if the arms came out alike.

    ``weights`` is one contrast, with shape (arms,). ``std_error_ratio`` is its uncorrected standard
    error divided by its corrected one.
    """
    controls = weights < 0
    influence = (unadjusted.psi * unadjusted.sizes[:, None])[controls][unadjusted.members[controls]]
    if not influence.std():
        return 0.0
    return hypothesis.worst_tail(
        at_margin(influence, weights, unadjusted.sizes, hypothesis.null), std_error_ratio
    )


def _variance_is_plainly_fine(
    hypothesis: Hypothesis, weights: Array, uncorrected: ArmEstimates, corrected: ArmEstimates
) -> bool:
    """Return True if quick upper bounds show that the interval's width and skewness are fine.

    False means that the full check is needed. The bounds decide most two-arm trials, at a fifth of
    the cost of the corrected test. With the normal critical value z, the correction shifts z by at
    most about::

        z (w − 1) + γ (2z² + 1) / 6

    Here w bounds the ratio of the corrected interval's width to the uncorrected one's. It uses 1 +
    (z² + 2)/(4 df) for Student's quantile over z, at the fewest degrees of freedom that Welch's
    formula can give. γ bounds the skewness by the influences' absolute third moment, and is 0 for
    equal arms. This screen is the package's own rule.
    """
    if len(corrected.sizes) > 2 or len(weights) > 1 or hypothesis.margin:
        return False
    (smaller, larger), rank = sorted(corrected.sizes.tolist()), int(corrected.rank)
    psi, corrected_psi = weights[0] @ uncorrected.psi, weights[0] @ corrected.psi
    variance, critical = float(corrected_psi @ corrected_psi), hypothesis.critical_value
    min_df = (smaller - 1) * (1 - rank / (smaller + larger - 2))
    student_factor = 1 + (critical**2 + 2) / (4 * min_df)
    widening = (variance / float(psi @ psi) * smaller / (smaller - 1)) ** 0.5 * student_factor
    third_moment = float(corrected_psi**2 @ np.abs(corrected_psi)) / variance**1.5
    skewness = third_moment * (larger**2 - smaller**2) / (larger**2 + smaller**2)
    shift = critical * (widening - 1) + skewness * (2 * critical**2 + 1) / 6
    return widening <= type_i_error.WIDENING and shift * max(critical / 1.96, 1) <= _SAFE_SHIFT
