"""Warn when the reference data overstate what covariates gain, or when covariates cost power."""

import numpy as np

from rmst_aug._core.sizing import Gain
from rmst_aug._core.span import Span
from rmst_aug._inputs.adequacy import check_precision
from rmst_aug._sklearn.pipelines import SCORE_COLUMN, is_frozen, parts_of
from rmst_aug._warn import warn
from rmst_aug.exceptions import OptimisticPlanWarning
from rmst_aug.planning._design import Design
from rmst_aug.planning._sources import SavedSource

_SPURIOUS_GAIN = 0.01  # of the variance


def warn_about_trained_columns(design: Design) -> None:
    """Warn of a column that may carry the outcomes of the reference subjects themselves."""
    parts = parts_of(design.settings.adjuster.regressor)
    if any(is_frozen(part) and hasattr(part, "predict") for part in parts):
        warn(
            "The regressor is frozen, so its predictions are not out of fold. If it was trained on "
            "any of these subjects, its gain is overstated and the sample size can be far too "
            "small. To train a model and size the trial on the same patients, put "
            "PrognosticScore(model, tau) before the planner in a pipeline.",
            OptimisticPlanWarning,
        )
    source, fit = design.data("fit")
    for position, name in enumerate(fit.adjustment.names):
        if not name.endswith(SCORE_COLUMN) or fit.coefficients[position] >= 0:
            continue
        residuals = design.settings.estimand.fit(source.time, source.event)[1]
        others = Span(np.delete(fit.columns, position, axis=1), design.settings.adjuster.center)
        gain = design.model.gain
        spurious = (gain.explained - Gain.estimate(residuals, others).explained) / gain.observed
        if spurious > _SPURIOUS_GAIN:
            warn(
                f"Beside the other columns, a higher {name!r} goes with a shorter RMST, and this "
                f"plan counts {spurious:.0%} of the variance as removed for it. Out-of-fold scores "
                "do that by construction, and new subjects will not, so the sample size is too "
                "small. Name the other columns in PrognosticScore's keep, in place of joining "
                "them to the score.",
                OptimisticPlanWarning,
            )


def warn_if_covariates_cost_precision(design: Design, n: int) -> None:
    """Warn if a trial of n subjects would have a clearly smaller standard error without them."""
    if design.fit is None or not design.model.gain.rank or isinstance(design.source, SavedSource):
        return
    corrected = design.model.at(n).with_settings(rules=None, small_sample=True)
    ratio = np.max(corrected.std_errors(n) / corrected.unadjusted.std_errors(n))
    check_precision(float(ratio), n, design.fit.adjustment.encoder, design.fit.columns)
