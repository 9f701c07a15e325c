"""Check that well-formed data are enough for the question asked of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from rmst_aug._core import EVENT, Array
from rmst_aug._core.augmentation import ArmEstimates, arms_explained
from rmst_aug._core.estimand import MIN_ARM_SIZE
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.sizing import NEARLY_ALL
from rmst_aug._core.span import CovariateSpan, capacity
from rmst_aug._inputs.columns import MOST_SHOWN, show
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

# The thresholds below are this package's own rules.

# With fewer subjects than this at risk, one event lowers the curve by over a tenth of its height.
FEW_AT_RISK = 10
# A last step to 0 from a survival probability above this is large enough to bias the RMST.
_LARGE_DROP = 0.05
# With this many events, one sample's 95% interval covers about 93% of the time.
_LEAST_EVENTS = 20
# Covariates do harm if they multiply the unadjusted standard error by more than this.
_PRECISION_LOST = 1.03
# Ties may hide this fraction of the variance, which is about 2% of the standard error.
_MOST_VARIANCE_OMITTED = 0.04
# This p-value is so small that a properly randomized trial almost never draws the warning.
_IMPLAUSIBLE_P_VALUE = 1e-6


def check_samples(
    fits: Sequence[KaplanMeier], labels: Sequence[Any] = (), hint: str = "", compared: bool = True
) -> None:
    """Raise if a sample has no RMST at tau, and warn if its RMST is unstable.

    ``fits`` has one Kaplan-Meier fit for each arm in ``labels``, or a single fit and no labels.
    ``hint`` is added to the error about a tau beyond the follow-up. Pass ``compared=False`` for
    samples that are only described: they need no events, because no test or design uses their
    variance.
    """
    tau = fits[0].curve.tau
    if all(fit.varies and fit.at_risk(tau) >= FEW_AT_RISK for fit in fits):
        return  # the usual case, in which none of the checks below can fail
    places = [f"arm {show([label])}" for label in labels] or ["the data"]
    samples = list(zip(fits, places, strict=True))
    for fit, place in samples:
        if fit.n < MIN_ARM_SIZE:
            raise NotEstimableError(
                f"There is only 1 sample (subject) in {place}; a variance needs {MIN_ARM_SIZE}."
            )
    ends_before_tau = [(float(fit.last_time), place) for fit, place in samples if not fit.estimable]
    if ends_before_tau:
        last, place = min(ends_before_tau)
        raise NotEstimableError(
            f"tau={tau:g} is beyond the follow-up of {place}: nobody is at risk there and the "
            f"curve has not reached 0. The largest tau that works is {last!r}. Check that tau "
            f"is in the unit of the times, and fix it before looking at outcomes. {hint}".strip()
        )
    if compared:
        check_events(fits)
    _warn_of_unstable_samples(samples, tau)


def _warn_of_unstable_samples(samples: list[tuple[KaplanMeier, str]], tau: float) -> None:
    """Warn of each sample that has few subjects at risk at tau, or no events before tau.

    Each sample comes with the words that name it in a message, such as "arm 'A'".
    """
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
    """Warn of the groups whose own confidence interval rests on fewer than 20 events.

    One sample's normal 95% interval covers about 93% of the time with 20 events, and 87% with 5. A
    group with no events is left to ``check_samples``.
    """
    with_few_events = [
        label
        for fit, label in zip(fits, labels, strict=True)
        if _has_events(fit) and fit.n_events < _LEAST_EVENTS
    ]
    if with_few_events:
        place = _in_words(with_few_events)
        if not all(isinstance(label, str) for label in with_few_events):
            place = f"{'group' if len(with_few_events) == 1 else 'groups'} {place}"
        warn(
            f"With fewer than {_LEAST_EVENTS} events by tau in {place}, a group's own interval "
            "misses the true RMST more often than its confidence level says, usually because the "
            "interval is too high. Treat the interval as approximate.",
            FewEventsWarning,
            remedy=(
                "To compare arms, rely on the contrasts of an analysis with small_sample=True."
            ),
        )


def check_events(fits: Sequence[KaplanMeier]) -> None:
    """Raise if the RMST, or a difference between two arms, would have a variance of 0."""
    tau = fits[0].curve.tau
    if not any(map(_has_events, fits)):
        raise NotEstimableError(
            f"There are no events before tau={tau:g}, so the RMST has no variance. Check that "
            "tau is in the unit of the times and that the event flag is not reversed. If a "
            "comparison made it, note that read_sas reads 0 as 5.4e-79 and text as bytes."
        )
    if len(fits) > 2 and sum(not fit.varies for fit in fits) > 1:
        raise NotEstimableError(
            f"More than one arm has no events before tau={tau:g}, or has all its events at one "
            "time, so their difference has no variance. Choose a later tau, or leave those arms "
            "out."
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
    """Raise if there are too many encoded covariate columns to adjust for at once."""
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"The covariates make {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}. Choose "
            "among them with ForwardE2Selector(cv=5)."
        )


def check_capacity(rank: int, n: int) -> None:
    """Raise if n subjects are too few to estimate ``rank`` coefficients of covariates."""
    if rank > capacity(n):
        raise NotEstimableError(
            f"The covariates make {count_columns(rank, 'independent')}, more than {n} subjects can "
            f"carry (at most {capacity(n)}, and a tenth of the subjects is safer). Use fewer "
            "covariates, pool rare levels, or choose with ForwardE2Selector(cv=5)."
        )


def check_variance_choice(event: Array, kappa: float) -> None:
    """Raise if there are competing events and the variance is not Greenwood's (κ = 1).

    ``event`` is boolean unless some event is a competing one.
    """
    if event.dtype != bool and kappa != 1:
        raise ValueError(
            'With competing events the only variance is "greenwood". Leave variance out.'
        )


def check_ties(fits: Sequence[KaplanMeier], kappa: float) -> None:
    """Warn if tied events make the chosen variance more than 4% too small.

    ``kappa`` is the exponent κ of the variance: 1 for Greenwood's, 1/2 for Nelson-Aalen and 0 for
    the martingale form. Each event time adds a term proportional to (1 − λ)^(1 − 2κ), where λ = d/Y
    for d events among Y subjects at risk. Only Greenwood's form allows for ties. To measure the
    effect of the ties alone, each term is multiplied by::

        ((1 − d/Y) / (1 − 1/Y))^(2κ − 2)

    which is 1 if d = 1. The two variances are summed over the samples and compared. This is the
    package's own rule.
    """
    if kappa == 1:
        return
    variance = variance_with_ties = 0.0
    for fit in fits:
        curve, at_risk = fit.curve, fit.at_risk(fit.curve.time)
        terms = curve.covariance_terms(curve, kappa) / fit.censoring_survival_at_steps
        tie_factor = np.maximum(1 - curve.hazard, 1e-12) / np.maximum(1 - 1 / at_risk, 1e-12)
        variance += terms.sum() / fit.n
        variance_with_ties += (terms * np.minimum(tie_factor, 1) ** (2 * kappa - 2)).sum() / fit.n
    if variance < (1 - _MOST_VARIANCE_OMITTED) * variance_with_ties:
        warn(
            "Many events are tied, and this choice of variance leaves out "
            f"{1 - variance / variance_with_ties:.0%} of the variance as a result.",
            TiesWarning,
            remedy='Set variance="greenwood".',
        )


def implausible_allocation(sizes: Array, allocation: Array) -> bool:
    """Return whether randomization is very unlikely to give arms of these sizes.

    ``sizes`` and the probabilities ``allocation`` have shape (arms,). The test is Pearson's, with Σ
    (observed − expected)² / expected on arms − 1 degrees of freedom, at a level of 1e-6.
    """
    expected = sizes.sum() * allocation
    chi_squared = np.sum((sizes - expected) ** 2 / expected)
    return bool(chdtrc(len(sizes) - 1, chi_squared) < _IMPLAUSIBLE_P_VALUE)


def check_allocation(sizes: Array, allocation: Array) -> None:
    """Warn if the arms' sizes contradict their probabilities. The control comes first."""
    if not implausible_allocation(sizes, allocation):
        return
    observed = sizes / sizes.sum()
    if len(sizes) == 2:
        option = "treated_fraction"
        finding = (
            f"treated_fraction={allocation[1]:g}, but {observed[1]:.1%} of the subjects are "
            "treated."
        )
    else:
        option = "allocation"
        finding = (
            f"allocation gives the fractions {_in_words(allocation.round(3).tolist())}, but they "
            f"are {_in_words(observed.round(3).tolist())}."
        )
    warn(finding, ImbalanceWarning, remedy=f"Check {option} and control, or leave {option} out.")


def check_randomized(estimates: ArmEstimates, centered: CovariateSpan, encoder: Encoder) -> None:
    """Raise if the covariates determine the arm, and warn if they predict it too well.

    Each arm's indicator is regressed on the ``centered`` covariates, and the largest R² is taken.
    Under simple randomization, n·R² is about χ² with the covariates' rank as its degrees of
    freedom. A p-value below 1e-6 draws the warning, and R² = 1 the error. The message names each
    covariate that has a standardized coefficient of at least a quarter of the largest. This is the
    package's own rule: augmentation is unbiased only if the covariates are independent of the arm.
    """
    if not centered.rank:
        return
    r_squared_by_arm = arms_explained(estimates, centered)
    arm = int(r_squared_by_arm.argmax())
    r_squared, n = float(r_squared_by_arm[arm]), estimates.members.shape[-1]
    if r_squared < NEARLY_ALL and chdtrc(centered.rank, n * r_squared) >= _IMPLAUSIBLE_P_VALUE:
        return
    coefficients = centered.coefficients(centered.coordinates(estimates.members[[arm]] * 1.0))[0]
    standardized = np.abs(coefficients) * centered.values.std(axis=0) * centered.unit
    owners = encoder.owners
    predictors = np.unique(owners[standardized[: owners.size] >= standardized.max() / 4])
    names = _in_words([encoder.covariates[position].name for position in predictors])
    remedy = "Covariates must be fixed before randomization, and the arm belongs in y alone"
    if r_squared >= NEARLY_ALL:
        raise NotEstimableError(
            f"The covariates reveal the arm exactly, through {names}. {remedy}: remove the arm, "
            "or its copy, from X."
        )
    warn(
        f"The covariates, above all {names}, predict the arm (R² = {r_squared:.2f}) better than "
        "randomization allows, so the augmented estimate may be biased.",
        ImbalanceWarning,
        remedy=f"{remedy}.",
    )


def check_precision(ratio: float, n: int, encoder: Encoder, values: Array) -> None:
    """Warn if adjusting for the covariates makes the standard error more than 3% larger.

    ``ratio`` is the standard error with the covariates divided by the standard error without them.
    ``values`` holds the encoded covariates, with shape (n, columns).
    """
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
    """Return the names of the covariates with the most leverage, the largest first.

    Each covariate is measured alone by Σ h², where h is a subject's leverage (the diagonal of the
    hat matrix of its centred columns). The sum is about 3/n for a normal covariate, and about Σ
    1/count over the levels of a categorical. Those with at least a quarter of the largest sum are
    named.
    """
    owners = encoder.owners
    blocks = (values[:, np.flatnonzero(owners == k)] for k in range(len(encoder.covariates)))
    sums = np.array([np.sum(CovariateSpan(block, center=True).leverage() ** 2) for block in blocks])
    largest_first = np.argsort(-sums, kind="stable")
    return [encoder.covariates[k].name for k in largest_first if sums[k] >= sums.max() / 4]


def count_columns(count: int, kind: str) -> str:
    """Return a phrase such as "3 covariate columns"."""
    return f"{count} {kind} {'column' if count == 1 else 'columns'}"


def _in_words(labels: Sequence[Any]) -> str:
    """Return the labels as a list that can stand in a sentence: 0, 1 and 2."""
    if 2 <= len(labels) <= MOST_SHOWN:
        return f"{show(labels[:-1])} and {show(labels[-1:])}"
    return show(labels)  # a longer list already ends in "and 3 more"


def _has_events(fit: KaplanMeier) -> bool:
    """Return whether the sample has an event of interest strictly before tau."""
    return bool(np.any((fit.event == EVENT) & (fit.curve.time < fit.curve.tau)))
