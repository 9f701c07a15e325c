"""Warn when a test is expected to reject a true null hypothesis too often.

The analyses and the planners share these warnings. The thresholds are this package's own rules.
"""

from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.adequacy import count_columns
from rmst_aug._warn import warn
from rmst_aug.exceptions import SmallSampleWarning

# A test's type I error in one tail may be this multiple of the nominal rate, such as 0.031 for
# 0.025.
WRONG_TAIL = 1.25
# The small-sample correction matters if it multiplies the interval's width by more than this.
WIDENING = 1.03


def check_widening(ratio: float, rank: int, n: int, where: str = "") -> bool:
    """Warn if the small-sample correction would widen the interval by over 3%; return True if so.

    ``ratio`` is the corrected interval's width divided by the uncorrected width, for n subjects and
    ``rank`` independent covariate columns. ``where`` ends the remedy, as " on the planner" does.
    """
    if ratio > WIDENING:
        columns = count_columns(rank, "covariate") if rank else "no covariates"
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
