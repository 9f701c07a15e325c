"""Fitted results as tables of estimates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array, multiplicity
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._core.contrasts import DIFFERENCE, Contrasts, arm_means, log_ratio
from rmst_aug._core.hypothesis import TEST_RESULTS, Hypothesis
from rmst_aug._core.kaplan_meier import KaplanMeier
from rmst_aug._core.null_distribution import NORMAL
from rmst_aug._inputs.columns import show
from rmst_aug._text.tables import ResultTable
from rmst_aug._warn import warn
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._family import MultiArmResult
from rmst_aug.analysis._regression import Regression
from rmst_aug.exceptions import CollinearityWarning, FewEventsWarning

# The positions in a row of results: estimate, std_error, lower, upper and p_value.
_ESTIMATE, _LOWER, _UPPER, _P_VALUE = 0, 2, 3, 4
# A longer RMST means less time lost, so a one-sided alternative changes its direction.
_REVERSED = {"two-sided": "two-sided", "greater": "less", "less": "greater"}


def two_arm_table(result: AnalysisResult, two_sided: bool = False) -> pd.DataFrame:
    """Return the table of ``AugmentedRMST.summary``: the arms, their difference and two ratios.

    With ``two_sided``, a one-sided test's intervals also get their other limit. For example, a test
    at 0.025 then has 95% intervals.
    """
    settings, rows = result.settings, {}
    for method, estimates in (("unadjusted", result.unadjusted), ("augmented", result.augmented)):
        arms = np.column_stack([_arm_rows(result, estimates, two_sided), np.full(2, np.nan)])
        rows[method, "control"], rows[method, "treated"] = arms
        difference = settings.contrast(estimates, DIFFERENCE)
        rows[method, "difference"] = _row(settings.hypothesis, difference, two_sided)
        rows[method, "ratio"] = _ratio_row(result, estimates, time_lost=False, two_sided=two_sided)
        rows[method, "rmtl_ratio"] = _ratio_row(
            result, estimates, time_lost=True, two_sided=two_sided
        )
    index = pd.MultiIndex.from_tuples(rows, names=["method", "quantity"])
    table = ResultTable(list(rows.values()), index=index, columns=list(TEST_RESULTS))
    if table["estimate"].isna().any():
        warn(
            "A ratio is NaN, because an arm's RMST or time lost is not above 0.",
            FewEventsWarning,
            remedy="Report the difference instead.",
        )
    return table


def family_table(result: MultiArmResult, method: str, two_sided: bool = False) -> pd.DataFrame:
    """Return the table of ``MultiArmRMST.summary``, with a row for each comparison.

    ``method`` is "augmented" or "unadjusted". With ``two_sided``, a one-sided test's intervals also
    get their other limit.
    """
    test, (contrasts, adjusted) = result.comparison.settings.hypothesis, result.tested(method)
    columns = list(multiplicity.simultaneous(test, contrasts, adjusted))
    if two_sided:
        columns[_LOWER], columns[_UPPER] = test.two_sided.interval(
            contrasts, adjusted.critical_value
        )
    table = dict(zip(multiplicity.COLUMNS, columns, strict=True))
    return ResultTable(table, index=result.family.index)


def arm_table(result: AnalysisResult, method: str, two_sided: bool = False) -> pd.DataFrame:
    """Return each arm's RMST, interval and counts, by the "augmented" or "unadjusted" method."""
    rows = _arm_rows(result, getattr(result, method), two_sided)
    return group_table(rows, result.curves, result.arms.labels)


def group_table(rows: Array, curves: Sequence[KaplanMeier], labels: Sequence[Any]) -> pd.DataFrame:
    """Return a table of the groups' estimates beside their counts of subjects and events.

    ``rows`` has shape (groups, 4): the estimate, its standard error and its two limits.
    """
    columns = dict(zip(TEST_RESULTS, rows.T, strict=False))
    counts = [(fit.n, fit.n_events, fit.at_risk(fit.curve.tau)) for fit in curves]
    columns |= zip(("subjects", "events", "at_risk"), np.transpose(counts), strict=True)
    return ResultTable(columns, index=pd.Index(labels, name="arm"))


def coefficient_table(result: Regression) -> pd.DataFrame:
    """Return each regression coefficient with its Wald interval and two-sided p-value.

    A coefficient that is not identified, because columns are collinear, is NaN with a warning.
    """
    names, unidentified = ["intercept", *result.encoder.encoded_names], np.isnan(result.errors)
    if unidentified.any():
        warn(
            f"The coefficients of {show(np.array(names)[unidentified])} are NaN, because columns "
            "are constant or collinear. Predictions are not affected.",
            CollinearityWarning,
            remedy='Remove a redundant column, as OneHotEncoder(drop="first") does.',
        )
    estimates = np.where(unidentified, np.nan, result.coefficients)
    # The tiny addition keeps a perfect fit's standard error of 0 from being a divisor.
    contrasts = Contrasts(estimates, result.errors + 1e-100, NORMAL, np.empty((len(names), 0)))
    columns = Hypothesis(result.settings.alpha).test(contrasts)
    return ResultTable(dict(zip(TEST_RESULTS, columns, strict=True)), index=names)


def _row(hypothesis: Hypothesis, contrasts: Contrasts, two_sided: bool) -> Array:
    """Return one contrast's estimate, standard error, lower and upper limits, and p-value.

    With ``two_sided``, a one-sided interval also gets its other limit.
    """
    row = np.ravel(hypothesis.test(contrasts))
    if two_sided:
        row[[_LOWER, _UPPER]] = np.ravel(hypothesis.two_sided.interval(contrasts))
    return row


def _arm_rows(result: AnalysisResult, estimates: ArmEstimates, two_sided: bool) -> Array:
    """Return each arm's RMST, standard error and two confidence limits, with shape (arms, 4).

    The level is 1 − alpha. With ``two_sided`` and a one-sided test it is 1 − 2 alpha, to match the
    intervals of the contrasts.
    """
    test, means = result.settings.hypothesis, arm_means(estimates, result.settings.small_sample)
    interval = (test.two_sided if two_sided else Hypothesis(test.alpha)).interval(means)
    return np.column_stack([means.estimate, means.std_error, *interval])


def _ratio_row(
    result: AnalysisResult, estimates: ArmEstimates, time_lost: bool, two_sided: bool
) -> Array:
    """Return the row for the ratio of treated to control, of the RMST or of the time lost.

    The delta method is applied to the log ratio. The estimate and limits are transformed back, but
    the standard error stays on the log scale. A margin is a difference and does not apply to a
    ratio, so with a margin the p-value is NaN.
    """
    settings = result.settings
    hypothesis = replace(settings.hypothesis, margin=0.0)
    if time_lost:
        hypothesis = replace(hypothesis, alternative=_REVERSED[hypothesis.alternative])
    lost_from = settings.estimand.length if time_lost else None
    row = _row(hypothesis, log_ratio(estimates, settings.small_sample, lost_from), two_sided)
    on_log_scale = [_ESTIMATE, _LOWER, _UPPER]
    with np.errstate(over="ignore"):
        row[on_log_scale] = np.exp(row[on_log_scale])
    if settings.hypothesis.margin:
        row[_P_VALUE] = np.nan
    return row
