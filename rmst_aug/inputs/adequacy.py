"""Check that well-formed data are enough for the question asked of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from rmst_aug._warn import warn
from rmst_aug.core import Array
from rmst_aug.core.augmentation import MIN_ARM_SIZE, TwoArms
from rmst_aug.core.kaplan_meier import KaplanMeier
from rmst_aug.core.sizing import NEARLY_ALL
from rmst_aug.core.span import Span, capacity
from rmst_aug.exceptions import (
    FewAtRiskWarning,
    FewEventsWarning,
    ImbalanceWarning,
    NotEstimableError,
    SmallSampleWarning,
)
from rmst_aug.inputs.columns import show
from rmst_aug.inputs.covariates import Encoder

FEW_AT_RISK = 10
_LARGE_DROP = 0.05
_WIDENING = 1.03
_IMPLAUSIBLE = 1e-6  # p-value below which chance is no explanation


def check_samples(fits: Sequence[KaplanMeier], labels: Sequence[Any] = (), hint: str = "") -> None:
    """Check the follow-up and events of one sample, or of each labelled arm."""
    tau = fits[0].curve.tau
    if all(fit.varies and fit.at_risk(tau) >= FEW_AT_RISK for fit in fits):
        return
    places = [f"arm {show([label])}" for label in labels] or ["the data"]
    samples = list(zip(fits, places, strict=True))
    for fit, place in samples:
        if fit.n < MIN_ARM_SIZE:
            raise NotEstimableError(
                f"There is only 1 sample (subject) in {place}; a variance needs {MIN_ARM_SIZE}."
            )
    short = [(float(fit.last_time), place) for fit, place in samples if not fit.estimable]
    if short:
        last, place = min(short)
        raise NotEstimableError(
            f"tau={tau:g} is beyond the follow-up of {place}: nobody is at risk there and the "
            f"curve has not reached 0. The largest tau that works is {last!r}. Check that tau "
            f"is in the unit of the times, and fix it before looking at outcomes. {hint}".strip()
        )
    check_events(fits)
    for fit, place in samples:
        at_risk = fit.at_risk(tau)
        if at_risk < FEW_AT_RISK and fit.curve.at(tau, before=True) > 0:
            warn(
                f"Only {at_risk} at risk at tau={tau:g} in {place}, so the end of the curve and "
                "the variance are unstable. An earlier tau or longer follow-up would be safer.",
                FewAtRiskWarning,
            )
        elif fit.immature and (drop := fit.curve.at(fit.last_time, before=True)) > _LARGE_DROP:
            warn(
                f"Nobody is at risk at tau={tau:g} in {place}. Its curve falls from {drop:.2f} to "
                f"0 at time {fit.last_time:g} only because the last at risk had an event, so the "
                "RMST may be too low. An earlier tau or longer follow-up would be safer.",
                FewAtRiskWarning,
            )
        if not _has_events(fit):
            warn(
                f"There are no events before tau={tau:g} in {place}. Its standard error is 0 and "
                "the ratio of time lost is undefined, so read the test with care.",
                FewEventsWarning,
            )


def check_events(fits: Sequence[KaplanMeier]) -> None:
    tau = fits[0].curve.tau
    if not any(map(_has_events, fits)):
        raise NotEstimableError(
            f"There are no events before tau={tau:g}, so the RMST has no variance. Check that "
            "tau is in the unit of the times and that the event flag is not reversed."
        )
    if not any(fit.varies for fit in fits):
        raise NotEstimableError(
            f"Every event before tau={tau:g} falls at one time and leaves nobody at risk, so the "
            "RMST has no variance. Check the times and the event flag."
        )


def check_capacity(rank: int, n: int) -> None:
    if rank > capacity(n):
        raise NotEstimableError(
            f"The covariates make {rank} independent columns, more than {n} subjects can carry "
            f"(at most {capacity(n)}, and a tenth of the subjects is safer). Use fewer "
            "covariates, pool rare levels, or choose with ForwardE2Selector(cv=5)."
        )


def check_randomized(arms: TwoArms, treated: Array, centered: Span, encoder: Encoder) -> None:
    """Refuse the arm among the covariates, and doubt what randomisation would not give."""
    n, (_, observed), (_, expected) = len(treated), arms.observed_shares, arms.shares
    if chdtrc(1, n * (observed - expected) ** 2 / (expected * (1 - expected))) < _IMPLAUSIBLE:
        warn(
            f"treated_fraction={expected:g}, but {observed:.1%} of the subjects are treated. "
            "Check treated_fraction and control, or leave treated_fraction out.",
            ImbalanceWarning,
        )
    share = arms.arm_explained(centered)
    if share < NEARLY_ALL and chdtrc(max(centered.rank, 1), n * share) >= _IMPLAUSIBLE:
        return
    coefficients = centered.coefficients(centered.coordinates(treated[None, :] * 1.0))[0]
    pull = np.abs(coefficients) * centered.values.std(axis=0) * centered.unit
    owners = encoder.owners
    culprits = np.unique(owners[pull[: owners.size] >= pull.max() / 4])
    names = show(encoder.covariates[position].name for position in culprits)
    remedy = "Covariates must be fixed before randomisation, and the arm belongs in y alone"
    if share >= NEARLY_ALL:
        raise NotEstimableError(
            f"The covariates reveal the arm exactly, through {names}. {remedy}: remove the arm, "
            "or its copy, from X."
        )
    warn(
        f"The covariates, above all {names}, predict the arm (R² = {share:.2f}) better than "
        f"randomisation allows, so the augmented estimate may be biased. {remedy}.",
        ImbalanceWarning,
    )


def check_widening(ratio: float, rank: int, n: int) -> None:
    """``ratio`` is the corrected interval's width over the uncorrected one's."""
    if ratio > _WIDENING:
        warn(
            f"With {n} subjects and {rank} covariate columns the uncorrected variance is "
            f"optimistic: the small-sample correction would widen the interval by "
            f"{ratio - 1:.0%}. Set small_sample=True.",
            SmallSampleWarning,
        )


def _has_events(fit: KaplanMeier) -> bool:
    return bool(fit.curve.at(fit.curve.tau, before=True) < 1)
