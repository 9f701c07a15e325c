"""The statements that every report makes."""

import sys
from typing import Any

from sklearn import config_context
from sklearn.base import BaseEstimator

from rmst_aug._adjustment import Adjuster, Adjustment
from rmst_aug._reports.text import code, escape
from rmst_aug._version import __version__
from rmst_aug.core.hypothesis import Hypothesis
from rmst_aug.inputs.columns import plain
from rmst_aug.inputs.curves import describe_curve

ASSUMPTIONS = (
    "The method assumes that the arms are randomized, that the covariates are measured before "
    "randomisation, and that censoring is independent of the event time within each arm."
)
CITATION = (
    "Method: Hattori S, Uno H. On sample size determination for restricted mean survival "
    "time-based tests in randomized clinical trials. Biometrical Journal 2025; 67(2): e70046, "
    f"doi 10.1002/bimj.70046. Computed with rmst_aug {__version__}."
)


def describe_test(hypothesis: Hypothesis) -> str:
    level = f"at level {hypothesis.alpha:.12g}"
    if hypothesis.alternative == "two-sided":
        return f"two-sided test {level}"
    greater = hypothesis.alternative == "greater"
    if not hypothesis.margin:
        return (
            f"one-sided test {level} for a {'longer' if greater else 'shorter'} RMST on treatment"
        )
    bound = f"{'at most -' if greater else 'at least '}{hypothesis.margin:.12g}"
    return f"one-sided non-inferiority test {level} (null hypothesis: the difference is {bound})"


def describe_covariates(adjustment: Adjustment, adjuster: Adjuster) -> str:
    described = [
        f"{escape(covariate.name)} (categorical: {', '.join(map(escape, covariate.labels))})"
        if covariate.is_categorical
        else f"{escape(covariate.name)} (numeric)"
        for covariate in adjustment.encoder.covariates
    ]
    if not described:
        return "Covariates: none."
    text = f"Covariates: {'; '.join(described)}."
    if adjustment.models:
        return f"{text} The regressor's out-of-fold prediction is one more covariate."
    if adjuster.regressor is not None:
        return f"{text} The regressor's prediction added nothing to these, and was dropped."
    return text


def describe_options(estimator: Any, adjuster: Adjuster) -> str:
    """Every parameter as it would be typed, with the regressor and seed that were really used."""
    parameters = estimator.get_params(deep=False)
    parameters.pop("control", None)  # a user's label, which the report gives as text
    if adjuster.regressor is None:
        del parameters["cv"], parameters["random_state"]
    else:
        parameters |= {"regressor": adjuster.regressor, "random_state": adjuster.seed}
    listed = [code(f"{name}={_literal(name, value)}") for name, value in parameters.items()]
    return f"Options: {', '.join(listed)}."


def _literal(name: str, value: Any) -> str:
    if name == "censoring" and value is not None:
        return describe_curve(value)
    if isinstance(value, BaseEstimator):
        with config_context(print_changed_only=True):
            return value.__repr__(N_CHAR_MAX=sys.maxsize)
    if name == "cv" and isinstance(value, list | tuple):
        return f"[{len(value)} splits supplied by the user]"
    return repr(plain(value))
