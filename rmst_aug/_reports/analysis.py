"""The final analysis in words."""

from typing import Any

import numpy as np

from rmst_aug._reports import common
from rmst_aug._reports.text import Markdown, bullets, document, escape, number, p_value, percent
from rmst_aug._results import result_of

QUANTITIES = {
    "control": "RMST, control",
    "treated": "RMST, treated",
    "difference": "Difference",
    "ratio": "Ratio",
    "rmtl_ratio": "Ratio of time lost",
}


def analysis_report(analysis: Any) -> Markdown:
    settings, adjustment = result_of(analysis).settings, result_of(analysis).adjustment
    adjusted = bool(adjustment.names)
    control, treated = (
        f"{escape(label)} ({fit.n} subjects, {fit.n_events} events by τ, "
        f"{fit.at_risk(settings.tau)} at risk at τ)"
        for label, fit in zip(analysis.arms_, result_of(analysis).curves, strict=True)
    )
    level = percent(1 - settings.hypothesis.alpha)
    lower, upper = map(number, analysis.conf_int_)
    result = (
        f"Restricted mean survival time (RMST) up to τ = {settings.tau:.12g} was compared between "
        f"the treated arm, {treated}, and the control arm, {control}, by "
        f"{'a covariate-augmented' if adjusted else 'an unadjusted'} "
        f"{common.describe_test(settings.hypothesis)}. The difference, treated minus control, is "
        f"**{number(analysis.estimate_)}** (standard error {number(analysis.std_error_)}; {level} "
        f"confidence interval {lower} to {upper}; {p_value(analysis.p_value_, 'p')})."
    )
    if adjusted:
        result += f" The covariates removed {analysis.variance_reduction_:.1%} of the variance."

    table = [f"| Method | Quantity | Estimate | {level} interval | p |", "|---|---|--:|--:|--:|"]
    for (method, quantity), row in analysis.summary().iterrows():
        if adjusted or method == "unadjusted":
            table.append(
                f"| {method} | {QUANTITIES[quantity]} | {number(row['estimate'])} | "
                f"{number(row['lower'])} to {number(row['upper'])} | "
                f"{'' if np.isnan(row['p_value']) else p_value(row['p_value'])} |"
            )
    details = [
        common.describe_covariates(adjustment, settings.adjuster),
        "Intervals use leave-one-out residuals and Student's t, a small-sample correction."
        if settings.small_sample
        else "Intervals use the normal approximation.",
        common.describe_options(analysis, settings.adjuster),
    ]
    paragraphs = [result, "\n".join(table), bullets(details), common.ASSUMPTIONS, common.CITATION]
    return document("RMST analysis", paragraphs)
