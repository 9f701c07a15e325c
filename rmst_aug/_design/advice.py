"""Warn when a size is beyond what the power formula can vouch for."""

from rmst_aug._design.plan import Plan
from rmst_aug._warn import warn
from rmst_aug.exceptions import EstimabilityWarning, SmallSampleWarning

SAFE_CHANCE = 0.99  # of an estimable RMST; below it, the loss of power shows in a protocol
_LEAST_ARM = 15


def warn_about_size(plan: Plan, n: int) -> None:
    warn_if_not_estimable(plan, n)
    if min(plan.arm_sizes(n)) < _LEAST_ARM:
        warn(
            f"n={n} leaves an arm with fewer than {_LEAST_ARM} subjects, too few for a "
            "large-sample formula. Check that the effect, tau and the curves share one unit, and "
            "confirm the size with simulate_trials.",
            SmallSampleWarning,
        )


def warn_if_not_estimable(plan: Plan, n: int) -> None:
    chance = plan.estimable_chance(n)
    if chance < SAFE_CHANCE:
        warn(
            f"With n={n}, the chance that the RMST can be estimated at tau={plan.settings.tau:g} "
            f"in both arms is {chance:.3f}, under {SAFE_CHANCE}, and the power takes no account of "
            "that. Choose an earlier tau, or longer follow-up.",
            EstimabilityWarning,
        )
