"""Warn when a test is expected to reject a true null hypothesis too often.

The analyses and the planners share these warnings. The thresholds are this package's own rules.
"""

from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._warn import warn
from rmst_aug.exceptions import SmallSampleWarning

# A test's type I error in one tail may be this multiple of the nominal rate, such as 0.031 for
# 0.025.
WRONG_TAIL = 1.25
# The small-sample correction matters if it multiplies the interval's width by more than this.
WIDENING = 1.03
# The corrected test had tails of up to 0.042, for a nominal 0.025, when three things came together:
# a margin above this many standard deviations, a treated fraction below this value, and fewer than
# this many treated subjects. Outside this region its tails were at most 0.030.
_WIDE_MARGIN, _SMALL_TREATED_FRACTION, _FEW_TREATED = 0.55, 0.3, 100


def check_widening(ratio: float, rank: int, n: int, where: str = "") -> bool:
    """Warn if the small-sample correction would widen the interval by over 3%; return True if so.

    ``ratio`` is the corrected interval's width divided by the uncorrected width, for n subjects and
    ``rank`` independent covariate columns. ``where`` ends the remedy, as " on the planner" does.
    """
    if ratio > WIDENING:
        noun = "column" if rank == 1 else "columns"
        columns = f"{rank} covariate {noun}" if rank else "no covariates"
        warn(
            f"With {n} subjects and {columns} the uncorrected variance is "
            f"optimistic: the small-sample correction would widen the interval by "
            f"{ratio - 1:.0%}.",
            SmallSampleWarning,
            remedy=f"Set small_sample=True{where}.",
        )
    return bool(ratio > WIDENING)


def check_tail(hypothesis: Hypothesis, rate: float, where: str = "") -> bool:
    """Warn if the uncorrected test rejects too often in one tail; return True if so.

    ``rate`` is the test's estimated type I error in its worse tail. It may be up to 1.25 times the
    nominal rate for one tail. ``where`` ends the remedy, as " on the planner" does.
    """
    nominal = hypothesis.alpha / hypothesis.sides
    if rate > WRONG_TAIL * nominal:
        warn(
            f"The uncorrected test would wrongly reject about {rate:.2g} of trials in one "
            f"direction, for a nominal {nominal:g}. Unequal arms, a margin, few events or many "
            "covariates can cause this.",
            SmallSampleWarning,
            remedy=f"Set small_sample=True{where}.",
        )
    return bool(rate > WRONG_TAIL * nominal)


def check_wide_margin(
    hypothesis: Hypothesis, standard_deviation: float, n_treated: float, n_control: float
) -> None:
    """Warn if the small-sample test may reject too often, because its margin is too wide.

    That test estimates the skewness from both arms together, and then adapts it to each arm by a
    linear approximation. The approximation fails if the margin is large beside the
    ``standard_deviation`` of one subject's influence. This matters if the treated arm is small.
    """
    is_wide = hypothesis.margin > _WIDE_MARGIN * standard_deviation
    if is_wide and n_treated < min(_SMALL_TREATED_FRACTION * (n_treated + n_control), _FEW_TREATED):
        warn(
            f"The type I error may be up to about 1.7 times its nominal level, even with "
            f"small_sample=True. The margin of {hypothesis.margin:g} is wide beside the standard "
            f"deviation of the restricted survival time, which is {standard_deviation:.3g}. Also, "
            f"only {n_treated:.0f} subjects are treated, against {n_control:.0f} controls.",
            SmallSampleWarning,
            remedy=(
                "Measure the type I error with rmst_aug.simulation.simulate_trials. In a new "
                "design, allocate at least a third of these subjects to the treated arm."
            ),
        )
