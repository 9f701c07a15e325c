"""A choice of covariates in words."""

from typing import Any

from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._text import code, phrases, steps
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import Markdown, bullets, escape, number, table


def selection_report(
    selector: Any,
    estimand: RestrictedMean,
    competing: bool,
    warnings: tuple[str, ...],
    context: ReportOptions,
) -> Markdown:
    """Return a fitted selector's report as Markdown, with a table row for each step."""
    path, before = selector.path_, steps.preparing(context.model)
    held_out = "held_out_reduction" in path
    opening = (
        f"{phrases.describe_measure(estimand, competing, context)} Covariates were chosen for how "
        "much of the variance of a difference in RMST they remove. Their gain, e₂, is the removed "
        f"part of the unadjusted variance σ̃² = {number(selector.sigma2_)}, divided by π(1 − π) "
        f"for a treated fraction π = {selector.treated_fraction:.3g}."
    )
    rows = [
        [
            str(step),
            escape(row["covariate"]),
            number(row["e2"]),
            *(f"{fraction:.1%}" for fraction in row.iloc[2:]),
        ]
        for step, row in path.iterrows()
    ]
    header = ["Step", "Covariate", "e₂", "Variance removed"]
    if held_out:
        header.append("On held-out subjects")
    details = bullets(
        steps.describe_covariates(context.model, [*before, selector], Encoder(()))[:-1]
    )
    ours = phrases.common_additions(estimand, competing, False, selector.center, False)
    method = [
        phrases.credit(["forward selection"], [*ours, held_out and "stopping by held-out gain"])
    ]
    columns = steps.typed_columns([*before, selector], Encoder(()), True)
    lines = [*columns, code.assigned("selector", context.model), "selector.fit(X, y)"]
    repeat = code.block("X holds the candidates, and y is from make_outcome.", lines)
    paragraphs = [opening, details, table(header, rows, text=2) if rows else ""]
    return phrases.assemble(
        "Choice of covariates", paragraphs, [*steps.warnings_of(before), *warnings], method, repeat
    )
