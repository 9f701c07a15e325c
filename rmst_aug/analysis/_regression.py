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

# With fewer events, the estimates are too skewed for symmetric intervals.
_LEAST_EVENTS = 40
# Warn if leaving each subject out of their own fit multiplies a standard error by more than this.
_WIDENING = 1.1


@dataclass(frozen=True)
class RegressionSettings:
    """The checked parameters of an ``RMSTRegressor``.

    ``weighted`` is True for inverse probability of censoring weights, and False for pseudo-values.
    """

    estimand: RestrictedMean
    weighted: bool
    log_link: bool
    time_lost: bool
    alpha: float

    def oriented(self, values: Array) -> Array:
        """Return restricted times as the outcome that is modelled: unchanged, or as time lost."""
        return self.estimand.length - values if self.time_lost else values


@dataclass(frozen=True)
class Regression:
    """A fitted regression of the RMST on covariates.

    ``coefficients`` and their standard ``errors`` have the intercept first. A standard error is NaN
    if collinearity leaves the coefficient unidentified. ``pooled`` is the curve of all the
    subjects. If each arm has its own censoring curve, ``arms`` names the arms and ``curves`` holds
    their fits. Otherwise ``arms`` is None, and ``curves`` holds only the pooled curve.
    """

    settings: RegressionSettings
    encoder: Encoder
    coefficients: Array
    errors: Array
    pooled: KaplanMeier
    arms: Arms | None
    curves: list[KaplanMeier]
    warnings: tuple[str, ...] = ()

    def predict(self, values: Array) -> Array:
        """Return the fitted mean for each row of encoded covariates, of shape (rows, columns)."""
        linear = self.coefficients[0] + values @ self.coefficients[1:]
        return np.exp(linear) if self.settings.log_link else linear

    def score(self, values: Array, outcome: Outcome) -> float:
        """Return the weighted R² = 1 − Σw(T − μ)² / Σw(T − mean T)², or 0 if T is constant.

        T is the restricted time or the time lost, and μ is its prediction from the encoded
        covariates ``values``. The weight w is 0 for a subject who is censored before tau, and
        otherwise 1/G(t−), where G is the fit's probability of being uncensored.
        """
        times, known = restricted_times(self.settings.estimand, outcome.time, outcome.event)
        if not known.any():
            raise NotEstimableError(
                "Every one of these subjects is censored before tau, so R² cannot be computed. "
                "Score a larger sample."
            )
        limit = np.minimum(outcome.time, self.settings.estimand.tau)
        uncensored = self.pooled.censoring_survival(limit)
        if self.arms is not None and outcome.arm is not None:
            for members, curve in zip(self.arms.members(outcome), self.curves, strict=True):
                uncensored[members] = curve.censoring_survival(limit[members])
        times, weights = self.settings.oriented(times), known / uncensored
        total_squares = weights @ (times - np.average(times, weights=weights)) ** 2
        if total_squares > 1e-20:
            return float(1 - weights @ (times - self.predict(values)) ** 2 / total_squares)
        return 0.0


def regress(
    settings: RegressionSettings, encoder: Encoder, values: Array, outcome: Outcome
) -> Regression:
    """Return the regression of the restricted time on the covariates, with sandwich errors.

    The coefficients solve Σ w x (T − μ) = 0, where x is a subject's row of the design and μ is the
    fitted mean. Either T is a pseudo-value and w is 1 (Andersen, Hansen and Klein, 2004), or T is
    the restricted time and w is a censoring weight (Tian, Zhao and Wei, 2014).

    ``values`` holds the encoded covariates, with shape (subjects, columns). For numerical stability
    the fit uses centred, uncorrelated columns, and is then transformed back.
    """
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
            "confidence intervals may miss the true value on one side too often.",
            FewEventsWarning,
            remedy="To compare arms, use AugmentedRMST(small_sample=True).",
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

    to_original = np.zeros((values.shape[1] + 1, design.shape[1]))
    to_original[0, 0] = 1.0
    to_original[0, 1:] = -span.offset @ rotation  # The intercept absorbs the centring.
    to_original[1:, 1:] = rotation
    std_errors = np.sqrt(np.einsum("ij,jk,ik->i", to_original, covariance, to_original))
    identified = span.identified()
    # The intercept is lost too if an unidentified column has a mean other than 0.
    intercept_identified = (identified | (span.offset == 0)).all()
    std_errors[~np.append(intercept_identified, identified)] = np.nan
    return Regression(
        settings, encoder, to_original @ solution.coefficients, std_errors, pooled, arms, curves
    )


def _by_weights(
    settings: RegressionSettings, design: Array, outcome: Outcome, members: list[Array]
) -> tuple[Solution, Array]:
    """Return the fit with censoring weights, and the subjects' influences on its equations.

    ``members`` has a boolean mask for each group with its own censoring curve. The influences have
    the shape of ``design``, (subjects, coefficients), and allow for the estimation of the weights.
    It warns if over 5% of the subjects are censored at event times and there are under 25 such
    times, as when time is recorded coarsely.
    """
    times, known = restricted_times(settings.estimand, outcome.time, outcome.event)
    groups = [CensoringWeights(outcome.time[m], known[m], settings.estimand.tau) for m in members]
    weights, influence = np.empty(len(times)), np.empty(design.shape)
    for rows, group in zip(members, groups, strict=True):
        weights[rows] = group.weights
    early = known & (outcome.time < settings.estimand.tau)
    tied = np.isin(outcome.time[~known], outcome.time[early])
    if tied.sum() > 0.05 * len(times) and len(np.unique(outcome.time[early])) < 25:
        warn(
            "Many subjects are censored at exactly the times of events. Such ties bias the "
            "censoring weights, which are those of survRM2.",
            TiesWarning,
            remedy='Set method="pseudo".',
        )
    solution = _solved(settings, design, times, weights)
    for rows, group in zip(members, groups, strict=True):
        influence[rows] = group.influence(solution.scores[rows])
    return solution, influence


def _solved(settings: RegressionSettings, design: Array, times: Array, weights: Array) -> Solution:
    """Return the solution of the weighted estimating equations, or raise if none is finite."""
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
    """Warn if subjects with high leverage make the sandwich standard errors too small.

    Dividing each influence by 1 − h, where h is the subject's leverage with the intercept,
    approximates leaving the subject out. The warning comes if that raises a standard error by over
    10%, or if some h is above 0.99. The thresholds are this package's own.
    """
    n = len(influence)
    one_minus_leverage = np.maximum(1 - 1 / n - span.leverage(), 1e-3)
    ratio = np.sqrt(
        np.max(
            np.diag(solution.covariance(influence / one_minus_leverage[:, None]))
            / np.diag(covariance)
        )
    )
    if ratio > _WIDENING or one_minus_leverage.min() < 0.01:
        warn(
            f"With {n} subjects and {span.rank} columns, some coefficients depend on only a few "
            "subjects, so their standard errors are too small.",
            SmallSampleWarning,
            remedy="Use fewer covariates, or pool rare levels.",
        )
