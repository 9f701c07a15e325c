"""Warn when the reference data overstate what covariates gain, or when covariates cost power."""

from dataclasses import replace

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.adequacy import check_precision
from rmst_aug._sklearn.pipelines import is_frozen, is_score_column, parts_of
from rmst_aug._warn import warn
from rmst_aug.exceptions import OptimisticPlanWarning
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._formula_warning import warn_about_formula
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._sources import DataSource, SavedSource

_SPURIOUS_GAIN = 0.01  # a false variance reduction below this changes the size by about 1% or less
# The upper bound on the understatement of power that is worth a warning. In simulations with real
# covariates, the true understatement was under 0.03 whenever the bound was below this value.
_POSSIBLE_UNDERSTATEMENT = 0.04
# Above this variance reduction, the power for a treatment that causes events was wrong by up to
# 0.056 in simulations, in either direction.
_STRONG_REDUCTION = 0.5


def warn_about_trained_columns(design: FittedDesign) -> None:
    """Warn if a covariate may have been made from the reference subjects' own outcomes.

    There are two signs. A frozen regressor may have been trained on these subjects. And an
    out-of-fold prognostic score with a negative coefficient gains only through an artefact of
    cross-validation. That false gain is the variance explained with the score, minus that without
    it, as a fraction of the unadjusted variance.
    """
    parts = parts_of(design.settings.adjuster.regressor)
    if any(is_frozen(part) and hasattr(part, "predict") for part in parts):
        warn(
            "The regressor is frozen, so its predictions are not out of fold. If it was trained on "
            "any of these subjects, its gain is overstated and the sample size can be far too "
            "small.",
            OptimisticPlanWarning,
            remedy=(
                "To train a model and size the trial on the same patients, put "
                "PrognosticScore(model, tau) before the planner in a pipeline."
            ),
        )
    source, fit = design.data("fit")
    for position, name in enumerate(fit.adjustment.names):
        if not is_score_column(name) or fit.coefficients[position] >= 0:
            continue
        residuals = design.settings.estimand.fit(source.time, source.event)[1]
        others = CovariateSpan(
            np.delete(fit.columns, position, axis=1), design.settings.adjuster.center
        )
        gain = design.model.gain
        false_reduction = (
            gain.explained - CovariateGain.estimate(residuals, others).explained
        ) / gain.observed
        if false_reduction > _SPURIOUS_GAIN:
            warn(
                f"After adjustment for the other columns, a higher {name!r} goes with a shorter "
                f"RMST, and this plan counts {false_reduction:.0%} of the variance as removed by "
                "that score. Cross-validation creates this relation, and new subjects will not "
                "show it, so the sample size is too small.",
                OptimisticPlanWarning,
                remedy=(
                    "Name the other columns in PrognosticScore's keep, in place of joining "
                    "them to the score."
                ),
            )


def warn_if_covariates_cost_precision(design: FittedDesign, n: int) -> None:
    """Warn if a trial of n subjects would have a clearly smaller standard error without them."""
    if design.fit is None or not design.model.gain.rank or isinstance(design.source, SavedSource):
        return
    corrected = design.model.at(n).with_settings(rules=None, small_sample=True)
    ratio = np.max(corrected.std_errors(n) / corrected.unadjusted.std_errors(n))
    check_precision(float(ratio), n, design.fit.adjustment.encoder, design.fit.columns)


def warn_if_allowance_is_rough(design: FittedDesign, n: int, shortfall: float) -> None:
    """Warn if the subjects that are added for the covariates' slopes may be far too many.

    That allowance is right for normal covariates under simple randomization, in large trials.
    Rare levels cost less, and so do columns that the randomization has balanced. The power can
    therefore be understated by at most what the whole allowance costs, minus ``shortfall``. That
    argument is the amount by which the formula overstates the power for other reasons.
    """
    if not design.settings.small_sample or not design.model.gain.rank:
        return
    model = design.model.at(n).with_settings(rules=None)
    no_slopes = replace(model, gain=replace(model.gain, rank=0))
    allowance = float(np.max(model.subjects_lost - no_slopes.subjects_lost))
    understatement = model.power(n + allowance) - model.power(n) - shortfall
    if understatement > _POSSIBLE_UNDERSTATEMENT:
        reason = (
            f"The power may be understated by up to {understatement:.2f}. The formula sets aside "
            f"{allowance:.0f} of the {n} subjects for the slopes of {model.gain.rank} covariate "
            "columns. Rare levels need fewer, and so do columns that the randomization balances."
        )
        warn_about_formula([reason], design.settings, tiny=True)


def warn_if_treated_gain_is_unknown(design: FittedDesign, in_treated: Array | None) -> None:
    """Warn if strong covariates may explain another fraction of the variance in a treated arm.

    ``in_treated`` is from ``explained_in_treated_arms``, which cannot check an arm that has more
    events than the control arm.
    """
    model = design.model
    if in_treated is None:
        return
    is_unchecked = np.isnan(in_treated) & (model.stated_effects < 0)
    if (reduction := np.max(model.variance_explained * is_unchecked)) > _STRONG_REDUCTION:
        reason = (
            f"The power may be wrong by about 0.05, in either direction. The formula assumes that "
            f"the covariates remove {reduction:.0%} of the variance in every arm. But a treated "
            "arm will have more events than the reference data, which can change this fraction."
        )
        warn_about_formula([reason], model.settings)


def explained_in_treated_arms(design: FittedDesign, model: DesignModel) -> Array | None:
    """Return the variance that covariates explain in each treated arm, over that in the control.

    A treatment that prevents many events leaves the covariates less to predict. To see how much,
    each reference subject keeps their rank in survival and gets the treated curve's time for that
    rank. The result has a value for each treated arm, which is NaN if that arm does worse than the
    control, since the data end at tau. It is None if the reference subjects cannot show this.
    """
    source, fit, arms = design.source, design.fit, model.arms
    if fit is None or arms is None or not model.gain.rank or model.pooled or design.competing:
        return None
    if isinstance(source, SavedSource) or not isinstance(source, DataSource):
        return None
    span = CovariateSpan(fit.columns, model.settings.adjuster.center)
    estimand = model.settings.estimand
    control, *treated = arms.curves

    def explained(time: Array) -> float:
        """Return the variance that covariates explain with these times, less its bias by chance.

        With q columns and n subjects, the bias is q/(n − q − 1) times the residual variance.
        """
        gain = CovariateGain.estimate(estimand.fit(time, source.event)[1], span)
        by_chance = (gain.observed - gain.explained) * gain.rank / (gain.n - gain.rank - 1)
        return max(float(gain.explained - by_chance), 0.0)

    if not (in_control := explained(source.time)):
        return None
    ranks, ratios = control.at(np.minimum(source.time, estimand.tau)), []
    for curve in treated:
        # Any time beyond tau has the same effect on the RMST, but it must be finite.
        times = np.minimum(curve.isf(ranks), 2 * estimand.tau)
        ratios.append(explained(times) / in_control if curve.rmst > control.rmst else np.nan)
    return np.array(ratios)
