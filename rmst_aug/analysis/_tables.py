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

_REVERSED = {"two-sided": "two-sided", "greater": "less", "less": "greater"}


def two_arm_table(result: AnalysisResult, two_sided: bool = False) -> pd.DataFrame:
    """With ``two_sided``, a one-sided test's intervals get their other end too."""
    settings, rows = result.settings, {}
    for method, found in (("unadjusted", result.unadjusted), ("augmented", result.augmented)):
        arms = np.column_stack([_arm_rows(result, found, two_sided), np.full(2, np.nan)])
        rows[method, "control"], rows[method, "treated"] = arms
        difference = settings.contrast(found, DIFFERENCE)
        rows[method, "difference"] = _row(settings.hypothesis, difference, two_sided)
        rows[method, "ratio"] = _ratio_row(result, found, False, two_sided)
        rows[method, "rmtl_ratio"] = _ratio_row(result, found, True, two_sided)
    index = pd.MultiIndex.from_tuples(rows, names=["method", "quantity"])
    table = ResultTable(list(rows.values()), index=index, columns=list(TEST_RESULTS))
    if table["estimate"].isna().any():
        warn(
            "A ratio is NaN, because an arm's RMST or time lost is not above 0.",
            FewEventsWarning,
            remedy=("Report the difference instead."),
        )
    return table


def family_table(result: MultiArmResult, method: str, two_sided: bool = False) -> pd.DataFrame:
    test, (found, adjusted) = result.comparison.settings.hypothesis, result.tested(method)
    columns = list(multiplicity.simultaneous(test, found, adjusted))
    if two_sided:
        columns[2:4] = test.two_sided.interval(found, adjusted.critical_value)
    table = dict(zip(multiplicity.COLUMNS, columns, strict=True))
    return ResultTable(table, index=result.family.index)


def arm_table(result: AnalysisResult, method: str, two_sided: bool = False) -> pd.DataFrame:
    rows = _arm_rows(result, getattr(result, method), two_sided)
    return group_table(rows, result.curves, result.arms.labels)


def group_table(rows: Array, curves: Sequence[KaplanMeier], labels: Sequence[Any]) -> pd.DataFrame:
    """Each group's estimate, error and interval, beside its counts."""
    columns = dict(zip(TEST_RESULTS, rows.T, strict=False))
    counts = [(fit.n, fit.n_events, fit.at_risk(fit.curve.tau)) for fit in curves]
    columns |= zip(("subjects", "events", "at_risk"), np.transpose(counts), strict=True)
    return ResultTable(columns, index=pd.Index(labels, name="arm"))


def coefficient_table(result: Regression) -> pd.DataFrame:
    names, unsettled = ["intercept", *result.encoder.encoded_names], np.isnan(result.errors)
    if unsettled.any():
        warn(
            f"The coefficients of {show(np.array(names)[unsettled])} are NaN, because columns are "
            "constant or collinear. Predictions are not affected.",
            CollinearityWarning,
            remedy=('Remove one, as OneHotEncoder(drop="first") does.'),
        )
    estimates = np.where(unsettled, np.nan, result.coefficients)
    found = Contrasts(estimates, result.errors + 1e-100, NORMAL, np.empty((len(names), 0)))
    columns = Hypothesis(result.settings.alpha).test(found)
    return ResultTable(dict(zip(TEST_RESULTS, columns, strict=True)), index=names)


def _row(hypothesis: Hypothesis, found: Contrasts, two_sided: bool) -> Array:
    row = np.ravel(hypothesis.test(found))
    if two_sided:
        row[2:4] = np.ravel(hypothesis.two_sided.interval(found))
    return row


def _arm_rows(result: AnalysisResult, found: ArmEstimates, two_sided: bool) -> Array:
    """An arm's interval always has two ends. With ``two_sided`` it has the contrasts' level."""
    test, means = result.settings.hypothesis, arm_means(found, result.settings.small_sample)
    interval = (test.two_sided if two_sided else Hypothesis(test.alpha)).interval(means)
    return np.column_stack([means.estimate, means.std_error, *interval])


def _ratio_row(
    result: AnalysisResult, found: ArmEstimates, time_lost: bool, two_sided: bool
) -> Array:
    settings = result.settings
    hypothesis = replace(settings.hypothesis, margin=0.0)
    if time_lost:
        hypothesis = replace(hypothesis, alternative=_REVERSED[hypothesis.alternative])
    lost_from = settings.estimand.length if time_lost else None
    row = _row(hypothesis, log_ratio(found, settings.small_sample, lost_from), two_sided)
    with np.errstate(over="ignore"):
        row[[0, 2, 3]] = np.exp(row[[0, 2, 3]])
    if settings.hypothesis.margin:
        row[-1] = np.nan
    return row
