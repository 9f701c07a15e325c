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
    "fit with that link weights the subjects differently, and gives different estimates."
)


def regression_report(regressor: Any, regression: Regression, context: ReportOptions) -> Markdown:
    """Return the report of a fitted ``RMSTRegressor``: its coefficients, method and code."""
    settings, pooled, preparing_steps = (
        regression.settings,
        regression.pooled,
        steps.preparing(context.model),
    )
    competing = pooled.event.dtype != bool
    with recorded() as raised:
        summary = coefficient_table(regression)
    summary.index = [
        "intercept",
        *steps.with_users_names(preparing_steps, regression.encoder).encoded_names,
    ]
    if settings.log_link:
        summary[["estimate", "lower", "upper"]] = np.exp(summary[["estimate", "lower", "upper"]])
    opening = (
        f"{phrases.describe_measure(settings.estimand, competing, context)} "
        f"{_describe_model(regression)}"
    )
    header = [
        "Term",
        "Ratio" if settings.log_link else context.heading("Difference"),
        f"{percent(1 - settings.alpha)} interval",
        "p",
    ]
    rows = [[escape(name), *estimate_cells(row)] for name, row in summary.iterrows()]
    rows[0][-1] = ""  # A test that the intercept is 0 has no use.
    within = "" if regression.arms is None else "within each arm, "
    source = (
        "The weights are those of R's survRM2."
        if settings.weighted
        else "The pseudo-values come from the infinitesimal jackknife, as in R's survival package."
    )
    method = [
        f"The analysis assumes that the model is right and that {within}censoring is independent "
        "of the event time and the covariates. Standard errors come from the sandwich estimator.",
    ]
    if settings.log_link:
        method.append(_LOG_LINK)
    method.append(phrases.credit([], [], source))
    named = hasattr(regressor, "feature_names_in_")
    lines = [
        *steps.typed_columns(preparing_steps, regression.encoder, named),
        code.assigned("model", context.model),
        "model.fit(X, y)",
    ]
    details = bullets(steps.describe_covariates(context.model, preparing_steps, regression.encoder))
    warnings = [*steps.warnings_of(preparing_steps), *regression.warnings, *raised]
    repeat = code.block("X holds the covariates, and y is from make_outcome.", lines)
    return phrases.assemble(
        "RMST regression", [opening, table(header, rows), details], warnings, method, repeat
    )


def _describe_model(regression: Regression) -> str:
    """Return the sentences that say what was regressed on what, and how to read the table."""
    settings, pooled = regression.settings, regression.pooled
    outcome = "time lost" if settings.time_lost else "RMST"
    definition = ", which is the rest of that period," if settings.time_lost else ""
    if not settings.weighted:
        manner = "pseudo-values"
    elif regression.arms is None:
        manner = "weights for censoring"
    else:
        manner = "weights for censoring, estimated within each arm"
    n_covariates = len(regression.encoder.covariates)
    if n_covariates == 0:
        terms, meaning = (
            "an intercept alone",
            f"The intercept is the {outcome} of all the subjects.",
        )
    else:
        terms = "the covariates" if n_covariates > 1 else "the covariate"
        fixed = ", with the other covariates held fixed" if n_covariates > 1 else ""
        kind = "ratio" if settings.log_link else "difference"
        meaning = (
            f"Each row gives the {kind} in {outcome} for an increase of one unit, or against a "
            f"category's first level{fixed}. The intercept is the {outcome} when every other "
            "term is 0."
        )
    return (
        f"The {outcome}{definition} was regressed on {terms} by {manner}, in {pooled.n} subjects "
        f"with {counted(pooled.n_events, 'event')} by τ. {meaning}"
    )
