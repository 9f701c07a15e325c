"""Check that well-formed data are enough for the question asked of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from rmst_aug._core import EVENT, Array
from rmst_aug._core.augmentation import ArmEstimates, arms_explained
from rmst_aug._core.estimand import MIN_ARM_SIZE
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.sizing import NEARLY_ALL
from rmst_aug._core.span import CovariateSpan, capacity
from rmst_aug._inputs.columns import show
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.parameters import MOST_COLUMNS
from rmst_aug._warn import warn
from rmst_aug.exceptions import (
    FewAtRiskWarning,
    FewEventsWarning,
    ImbalanceWarning,
    NotEstimableError,
    SmallSampleWarning,
    TiesWarning,
)

FEW_AT_RISK = 10
_LARGE_DROP = 0.05
_LEAST_EVENTS = 20  # behind one sample's interval
WRONG_TAIL = 1.25  # times its nominal rate
WIDENING = 1.03
_PRECISION_LOST = 1.03  # times the unadjusted standard error
_TIES_HIDE = 0.04  # of the variance
_IMPLAUSIBLE = 1e-6  # p-value below which chance is no explanation


def check_samples(
    fits: Sequence[KaplanMeier], labels: Sequence[Any] = (), hint: str = "", compared: bool = True
) -> None:
    """Check the follow-up and events of one sample, or of each labelled arm.

    Samples that are only described, and not ``compared`` or planned on, need no events.
    """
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
    if compared:
        check_events(fits)
    for fit, place in samples:
        at_risk = fit.at_risk(tau)
        if at_risk < FEW_AT_RISK and fit.curve.at(tau, before=True) > 0:
            warn(
                f"Only {at_risk} at risk at tau={tau:g} in {place}, so the end of the curve and "
                "the variance are unstable.",
                FewAtRiskWarning,
                remedy="An earlier tau or longer follow-up would be safer.",
            )
        elif fit.immature and (drop := fit.curve.at(fit.last_time, before=True)) > _LARGE_DROP:
            warn(
                f"Nobody is at risk at tau={tau:g} in {place}. Its curve falls from {drop:.2f} to "
                f"0 at time {fit.last_time:g} only because the last at risk had an event, so the "
                "RMST may be too low.",
                FewAtRiskWarning,
                remedy="An earlier tau or longer follow-up would be safer.",
            )
        if not _has_events(fit):
            warn(
                f"There are no events before tau={tau:g} in {place}.",
                FewEventsWarning,
                remedy=(
                    "Its standard error is 0 and "
                    "the ratio of time lost is undefined, so read the result with care."
                ),
            )


def check_intervals(fits: Sequence[KaplanMeier], labels: Sequence[Any]) -> None:
    """One sample's normal 95% interval covers about 93% with 20 events, and 87% with 5."""
    pairs = zip(fits, labels, strict=True)
    if few := [label for fit, label in pairs if _has_events(fit) and fit.n_events < _LEAST_EVENTS]:
        place = _in_words(few)
        if not all(isinstance(label, str) for label in few):
            place = f"{'group' if len(few) == 1 else 'groups'} {place}"
        warn(
            f"With fewer than {_LEAST_EVENTS} events by tau in {place}, a group's own interval "
            "misses more often than stated, mostly by lying too high. Read it as rough.",
            FewEventsWarning,
            remedy=(
                "To compare arms, rely on the contrasts of an analysis with small_sample=True."
            ),
        )


def check_events(fits: Sequence[KaplanMeier]) -> None:
    tau = fits[0].curve.tau
    if not any(map(_has_events, fits)):
        raise NotEstimableError(
            f"There are no events before tau={tau:g}, so the RMST has no variance. Check that "
            "tau is in the unit of the times and that the event flag is not reversed. If a "
            "comparison made it, note that read_sas reads 0 as 5.4e-79 and text as bytes."
        )
    if len(fits) > 2 and sum(not fit.varies for fit in fits) > 1:
        raise NotEstimableError(
            f"More than one arm has no events before tau={tau:g}, or all of them at once, so "
            "their difference has no variance. Choose a later tau, or leave those arms out."
        )
    if not any(fit.varies for fit in fits):
        if start := fits[0].curve.start:
            raise NotEstimableError(
                f"Nobody is left at start={start:g}, or their events all fall at one time, so "
                "the window has no variance. Check that start is in the unit of the times."
            )
        raise NotEstimableError(
            f"Every event before tau={tau:g} falls at one time and leaves nobody at risk, so the "
            "RMST has no variance. Check the times and the event flag."
        )


def check_width(n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"The covariates make {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}. Choose "
            "among them with ForwardE2Selector(cv=5)."
        )


def check_capacity(rank: int, n: int) -> None:
    if rank > capacity(n):
        raise NotEstimableError(
            f"The covariates make {_columns(rank, 'independent')}, more than {n} subjects can "
            f"carry (at most {capacity(n)}, and a tenth of the subjects is safer). Use fewer "
            "covariates, pool rare levels, or choose with ForwardE2Selector(cv=5)."
        )


def check_variance_choice(event: Array, kappa: float) -> None:
    if event.dtype != bool and kappa != 1:
        raise ValueError(
            'With competing events the only variance is "greenwood". Leave variance out.'
        )


def check_ties(fits: Sequence[KaplanMeier], kappa: float) -> None:
    """The paper's variances leave out what tied events add."""
    if kappa == 1:
        return
    used = right = 0.0
    for fit in fits:
        curve, at_risk = fit.curve, fit.at_risk(fit.curve.time)
        terms = curve.covariance_terms(curve, kappa) / fit.censoring_survival_at_steps
        untied = np.maximum(1 - curve.hazard, 1e-12) / np.maximum(1 - 1 / at_risk, 1e-12)
        used += terms.sum() / fit.n
        right += (terms * np.minimum(untied, 1) ** (2 * kappa - 2)).sum() / fit.n
    if used < (1 - _TIES_HIDE) * right:
        warn(
            f"Many events are tied, and this choice of variance leaves out {1 - used / right:.0%} "
            "of the variance for it.",
            TiesWarning,
            remedy='Set variance="greenwood".',
        )


def implausible_allocation(sizes: Array, allocation: Array) -> bool:
    """Whether randomization with those probabilities would hardly give arms of those sizes."""
    expected = sizes.sum() * allocation
    return bool(chdtrc(len(sizes) - 1, np.sum((sizes - expected) ** 2 / expected)) < _IMPLAUSIBLE)


def check_allocation(sizes: Array, allocation: Array) -> None:
    if not implausible_allocation(sizes, allocation):
        return
    observed = sizes / sizes.sum()
    stated = (
        f"treated_fraction={allocation[1]:g}, but {observed[1]:.1%} of the subjects are treated"
    )
    option = "treated_fraction" if len(sizes) == 2 else "allocation"
    if len(sizes) > 2:
        given, seen = (_in_words(part.round(3).tolist()) for part in (allocation, observed))
        stated = f"allocation gives the fractions {given}, but they are {seen}"
    warn(f"{stated}. Check {option} and control, or leave {option} out.", ImbalanceWarning)


def check_randomized(found: ArmEstimates, centered: CovariateSpan, encoder: Encoder) -> None:
    """Refuse the arm among the covariates, and warn of what randomization would not give."""
    if not centered.rank:
        return
    explained = arms_explained(found, centered)
    arm = int(explained.argmax())
    fraction, n = float(explained[arm]), found.members.shape[-1]
    if fraction < NEARLY_ALL and chdtrc(centered.rank, n * fraction) >= _IMPLAUSIBLE:
        return
    coefficients = centered.coefficients(centered.coordinates(found.members[[arm]] * 1.0))[0]
    pull = np.abs(coefficients) * centered.values.std(axis=0) * centered.unit
    owners = encoder.owners
    culprits = np.unique(owners[pull[: owners.size] >= pull.max() / 4])
    names = _in_words([encoder.covariates[position].name for position in culprits])
    remedy = "Covariates must be fixed before randomization, and the arm belongs in y alone"
    if fraction >= NEARLY_ALL:
        raise NotEstimableError(
            f"The covariates reveal the arm exactly, through {names}. {remedy}: remove the arm, "
            "or its copy, from X."
        )
    warn(
        f"The covariates, above all {names}, predict the arm (R² = {fraction:.2f}) better than "
        "randomization allows, so the augmented estimate may be biased.",
        ImbalanceWarning,
        remedy=f"{remedy}.",
    )


def check_widening(ratio: float, rank: int, n: int, where: str = "") -> bool:
    """``ratio`` is the corrected interval's width over the uncorrected one's. True if it warns."""
    if ratio > WIDENING:
        columns = _columns(rank, "covariate") if rank else "no covariates"
        warn(
            f"With {n} subjects and {columns} the uncorrected variance is "
            f"optimistic: the small-sample correction would widen the interval by "
            f"{ratio - 1:.0%}.",
            SmallSampleWarning,
            remedy=f"Set small_sample=True{where}.",
        )
    return bool(ratio > WIDENING)


def check_precision(ratio: float, n: int, encoder: Encoder, values: Array) -> None:
    """``ratio`` is the standard error with the covariates over that without, in n subjects."""
    if ratio > _PRECISION_LOST:
        warn(
            f"With {n} subjects these covariates cost precision: the standard error is "
            f"{ratio - 1:.0%} larger than without them. The most leverage is in "
            f"{_in_words(_with_most_leverage(encoder, values))}.",
            SmallSampleWarning,
            remedy=(
                "Before the arms are unblinded, "
                "pool small levels, take logarithms of skewed values, or use fewer covariates."
            ),
        )


def _with_most_leverage(encoder: Encoder, values: Array) -> list[str]:
    """Name the covariates whose own leverages have the largest sums of squares, in that order.

    That sum is 3/n for a normal covariate, and about Σ 1/count over the levels of a categorical.
    """
    owners = encoder.owners
    blocks = (values[:, np.flatnonzero(owners == k)] for k in range(len(encoder.covariates)))
    sums = np.array([np.sum(CovariateSpan(block, center=True).leverage() ** 2) for block in blocks])
    largest_first = np.argsort(-sums, kind="stable")
    return [encoder.covariates[k].name for k in largest_first if sums[k] >= sums.max() / 4]


def check_tail(hypothesis: Hypothesis, rate: float, where: str = "") -> bool:
    """``rate`` is how often the uncorrected test rejects in its worse tail. True if it warns."""
    nominal = hypothesis.alpha / hypothesis.sides
    if rate > WRONG_TAIL * nominal:
        warn(
            f"The uncorrected test would wrongly reject about {rate:.2g} of trials in one "
            f"direction, for a nominal {nominal:g}. Unequal arms, a margin, few events or many "
            "covariates do that.",
            SmallSampleWarning,
            remedy=f"Set small_sample=True{where}.",
        )
    return bool(rate > WRONG_TAIL * nominal)


def _columns(count: int, kind: str) -> str:
    return f"{count} {kind} {'column' if count == 1 else 'columns'}"


def _in_words(labels: Sequence[Any]) -> str:
    """A list that can stand inside a sentence: 0, 1 and 2."""
    shown, last = show(labels), f", {show(labels[-1:])}"
    return f"{shown.removesuffix(last)} and {last[2:]}" if shown.endswith(last) else shown


def _has_events(fit: KaplanMeier) -> bool:
    return bool(np.any((fit.event == EVENT) & (fit.curve.time < fit.curve.tau)))
