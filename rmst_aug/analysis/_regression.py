"""Fit a regression of the restricted time, with its checks."""

from dataclasses import dataclass

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.regression import CensoringWeights, Solution, restricted_times, solve
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs import adequacy
from rmst_aug._inputs.arms import Arms, read_groups
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import warn
from rmst_aug.exceptions import FewEventsWarning, NotEstimableError, SmallSampleWarning, TiesWarning

_LEAST_EVENTS = 40
_WIDENING = 1.1  # of a standard error, if each subject were left out of their own fit


@dataclass(frozen=True)
class RegressionSettings:
    estimand: RestrictedMean
    weighted: bool
    log_link: bool
    time_lost: bool
    alpha: float

    def oriented(self, values: Array) -> Array:
        return self.estimand.length - values if self.time_lost else values


@dataclass(frozen=True)
class Regression:
    """What a regression found. The intercept comes first."""

    settings: RegressionSettings
    encoder: Encoder
    coefficients: Array
    errors: Array  # NaN for a coefficient that collinear columns leave open
    pooled: KaplanMeier
    arms: Arms | None  # those that have censoring curves of their own
    curves: list[KaplanMeier]
    warnings: tuple[str, ...] = ()

    def predict(self, values: Array) -> Array:
        linear = self.coefficients[0] + values @ self.coefficients[1:]
        return np.exp(linear) if self.settings.log_link else linear

    def score(self, values: Array, outcome: Outcome) -> float:
        """R² among those whose restricted time is known, weighted by 1/G(t−) from the fit."""
        times, known = restricted_times(self.settings.estimand, outcome.time, outcome.event)
        if not known.any():
            raise NotEstimableError(
                "Every one of these subjects is censored before tau. Score more."
            )
        limit = np.minimum(outcome.time, self.settings.estimand.tau)
        followed = self.pooled.censoring_survival(limit)
        if self.arms is not None and outcome.arm is not None:
            for members, curve in zip(self.arms.members(outcome), self.curves, strict=True):
                followed[members] = curve.censoring_survival(limit[members])
        times, weights = self.settings.oriented(times), known / followed
        total = weights @ (times - np.average(times, weights=weights)) ** 2
        return (
            float(1 - weights @ (times - self.predict(values)) ** 2 / total)
            if total > 1e-20
            else 0.0
        )


def regress(
    settings: RegressionSettings, encoder: Encoder, values: Array, outcome: Outcome
) -> Regression:
    estimand, time, event = settings.estimand, outcome.time, outcome.event
    pooled, residuals = estimand.fit(time, event)
    arms, curves, members = None, [pooled], [np.ones(len(time), dtype=bool)]
    if settings.weighted and outcome.arm is not None:
        groups = read_groups(outcome)
        arms = Arms(tuple(label for label, _ in groups.values()), tuple(groups))
        members = [rows for _, rows in groups.values()]
        curves = [estimand.fit(time, event, rows)[0] for rows in members]
    adequacy.check_events([pooled])
    adequacy.check_samples(curves, arms.labels if arms else (), compared=False)

    if pooled.n_events < _LEAST_EVENTS:
        warn(
            f"With only {pooled.n_events} events by tau the estimates are skewed, and these "
            "intervals may miss on one side too often.",
            FewEventsWarning,
            remedy=("To compare arms, use AugmentedRMST(small_sample=True)."),
        )

    adequacy.check_width(values.shape[1])
    span = CovariateSpan(values, center=True)
    adequacy.check_capacity(span.rank, len(time))
    rotation = span.standardizing()
    design = np.column_stack([np.ones(len(time)), (values - span.offset) @ rotation])
    if settings.weighted:
        solution, influence = _by_weights(settings, design, outcome, members)
    else:
        solution = _solved(settings, design, pooled.curve.rmst - residuals, np.ones(len(time)))
        influence = solution.scores
    covariance = solution.covariance(influence)
    _check_leverage(solution, influence, span, covariance)

    back = np.zeros((values.shape[1] + 1, design.shape[1]))
    back[0, 0], back[0, 1:], back[1:, 1:] = 1.0, -span.offset @ rotation, rotation
    errors = np.sqrt(np.einsum("ij,jk,ik->i", back, covariance, back))
    settled = span.identified()
    errors[~np.append((settled | (span.offset == 0)).all(), settled)] = np.nan
    return Regression(settings, encoder, back @ solution.coefficients, errors, pooled, arms, curves)


def _by_weights(
    settings: RegressionSettings, design: Array, outcome: Outcome, members: list[Array]
) -> tuple[Solution, Array]:
    times, known = restricted_times(settings.estimand, outcome.time, outcome.event)
    groups = [CensoringWeights(outcome.time[m], known[m], settings.estimand.tau) for m in members]
    weights, influence = np.empty(len(times)), np.empty(design.shape)
    for rows, group in zip(members, groups, strict=True):
        weights[rows] = group.weights
    early = known & (outcome.time < settings.estimand.tau)
    tied = np.isin(outcome.time[~known], outcome.time[early])
    if tied.sum() > 0.05 * len(times) and len(np.unique(outcome.time[early])) < 25:
        warn(
            "Many subjects are censored at the very times of events, and survRM2's weights are "
            "biased by that.",
            TiesWarning,
            remedy='Set method="pseudo".',
        )
    solution = _solved(settings, design, times, weights)
    for rows, group in zip(members, groups, strict=True):
        influence[rows] = group.influence(solution.scores[rows])
    return solution, influence


def _solved(settings: RegressionSettings, design: Array, times: Array, weights: Array) -> Solution:
    solution = solve(design, settings.oriented(times), weights, settings.log_link)
    if solution is None:
        raise NotEstimableError(
            "The regression has no finite solution. A level may have no events, or nobody "
            'followed to an event or to tau. Pool rare levels, or use link="identity" and '
            'method="pseudo".'
        )
    return solution


def _check_leverage(
    solution: Solution, influence: Array, span: CovariateSpan, covariance: Array
) -> None:
    """The sandwich is too small where a few subjects settle a coefficient."""
    n = len(influence)
    kept = np.maximum(1 - 1 / n - span.leverage(), 1e-3)
    ratio = np.sqrt(
        np.max(np.diag(solution.covariance(influence / kept[:, None])) / np.diag(covariance))
    )
    if ratio > _WIDENING or kept.min() < 0.01:
        warn(
            f"With {n} subjects and {span.rank} columns, a few subjects settle some coefficients, "
            "whose standard errors are too small.",
            SmallSampleWarning,
            remedy="Use fewer covariates, or pool rare levels.",
        )
