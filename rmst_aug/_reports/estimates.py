"""A two-arm comparison as a table of estimates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rmst_aug._analysis.comparison import Comparison
from rmst_aug._reports.table import ResultTable
from rmst_aug._warn import warn
from rmst_aug.core import Array
from rmst_aug.core.augmentation import Influences
from rmst_aug.core.contrasts import DIFFERENCE, arm_means, log_ratio
from rmst_aug.core.hypothesis import TEST_RESULTS, Hypothesis
from rmst_aug.exceptions import FewEventsWarning

_REVERSED = {"two-sided": "two-sided", "greater": "less", "less": "greater"}


def two_arm_table(result: Comparison) -> pd.DataFrame:
    settings, rows = result.settings, {}
    for method, found in (("unadjusted", result.unadjusted), ("augmented", result.augmented)):
        rows[method, "control"], rows[method, "treated"] = arm_rows(result, found)
        difference = settings.contrast(found, DIFFERENCE)
        rows[method, "difference"] = np.ravel(settings.hypothesis.test(difference))
        rows[method, "ratio"] = _ratio_row(result, found, time_lost=False)
        rows[method, "rmtl_ratio"] = _ratio_row(result, found, time_lost=True)
    index = pd.MultiIndex.from_tuples(rows, names=["method", "quantity"])
    table = ResultTable(list(rows.values()), index=index, columns=list(TEST_RESULTS))
    if table["estimate"].isna().any():
        warn(
            "A ratio is NaN, because an arm's RMST or time lost is not above 0. Report the "
            "difference instead.",
            FewEventsWarning,
        )
    return table


def arm_rows(result: Comparison, found: Influences) -> Array:
    """Each arm's estimate, with a two-sided interval and no p-value."""
    means = arm_means(found, result.settings.small_sample)
    interval = Hypothesis(result.settings.hypothesis.alpha).interval(means)
    return np.column_stack([means.estimate, means.std_error, *interval, means.estimate * np.nan])


def _ratio_row(result: Comparison, found: Influences, time_lost: bool) -> Array:
    settings = result.settings
    hypothesis = replace(settings.hypothesis, margin=0.0)
    if time_lost:
        hypothesis = replace(hypothesis, alternative=_REVERSED[hypothesis.alternative])
    lost_from = settings.estimand.length if time_lost else None
    row = np.ravel(hypothesis.test(log_ratio(found, settings.small_sample, lost_from)))
    with np.errstate(over="ignore"):
        row[[0, 2, 3]] = np.exp(row[[0, 2, 3]])
    if settings.hypothesis.margin:
        row[-1] = np.nan
    return row
