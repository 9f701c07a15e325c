"""A regression in words."""

from typing import Any

import numpy as np

from rmst_aug._text import code, phrases, steps
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, bullets, counted, escape, percent, table
from rmst_aug._warn import recorded
from rmst_aug.analysis._regression import Regression
from rmst_aug.analysis._report import estimate_cells
from rmst_aug.analysis._tables import coefficient_table

_LOG_LINK = (
    "With the log link, the coefficients solve the quasi-Poisson estimating equation. A Gaussian "
    "fit with that link weights the subjects otherwise, and gives other estimates."
)


def regression_report(regressor: Any, found: Regression, context: ReportOptions) -> Markdown:
    settings, pooled, before = found.settings, found.pooled, steps.preparing(context.model)
    competing = pooled.event.dtype != bool
    with recorded() as raised:
        summary = coefficient_table(found)
    summary.index = ["intercept", *steps.with_users_names(before, found.encoder).encoded_names]
    outcome = "time lost" if settings.time_lost else "RMST"
    kind = "ratio" if settings.log_link else "difference"
    if settings.log_link:
        summary[["estimate", "lower", "upper"]] = np.exp(summary[["estimate", "lower", "upper"]])
    manner = "pseudo-values"
    if settings.weighted:
        manner = "weights for censoring" + ", estimated within each arm" * (found.arms is not None)
    terms, meaning = "an intercept alone", f"The intercept is the {outcome} of all the subjects."
    if count := len(found.encoder.covariates):
        terms, fixed = "the covariate" + "s" * (count > 1), ", with the other covariates held fixed"
        meaning = (
            f"Each row gives the {kind} in {outcome} for one unit more, or against a category's "
            f"first level{fixed * (count > 1)}. The intercept is the {outcome} when every other "
            "term is 0."
        )
    opening = (
        f"{phrases.describe_measure(settings.estimand, competing, context)} The "
        f"{outcome}{', which is the rest of that period,' * settings.time_lost} was regressed on "
        f"{terms} by {manner}, in {pooled.n} subjects with {counted(pooled.n_events, 'event')} "
        f"by τ. {meaning}"
    )
    header = [
        "Term",
        "Ratio" if settings.log_link else context.heading("Difference"),
        f"{percent(1 - settings.alpha)} interval",
        "p",
    ]
    rows = [[escape(name), *estimate_cells(row)] for name, row in summary.iterrows()]
    rows[0][-1] = ""
    within = "within each arm, " * (found.arms is not None)
    source = (
        "The weights are those of R's survRM2."
        if settings.weighted
        else "The pseudo-values are the infinitesimal jackknife's, as in R's survival."
    )
    method = [
        f"It assumes that the model is right and that {within}censoring is independent of the "
        "event time and the covariates. Standard errors are the sandwich's.",
        *[_LOG_LINK] * settings.log_link,
        phrases.credit([], [], source),
    ]
    named = hasattr(regressor, "feature_names_in_")
    lines = [
        *steps.typed_columns(before, found.encoder, named),
        code.assigned("model", context.model),
        "model.fit(X, y)",
    ]
    details = bullets(steps.describe_covariates(context.model, before, found.encoder))
    warnings = [*steps.warnings_of(before), *found.warnings, *raised]
    repeat = code.block("X holds the covariates, and y is from make_outcome.", lines)
    return phrases.assemble(
        "RMST regression", [opening, table(header, rows), details], warnings, method, repeat
    )
