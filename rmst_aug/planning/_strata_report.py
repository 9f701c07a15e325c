"""The strata of a design's mixtures, and the effect within them, in words."""

import numpy as np

from rmst_aug._inputs.curves import Curve, MixedCurve
from rmst_aug._inputs.strata import Stratum, matched_strata, strata_of
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.markdown import escape, joined, number
from rmst_aug.curves import PiecewiseExponential
from rmst_aug.planning._sources import CurveSource
from rmst_aug.planning._strata import is_cured


def describe_strata(source: CurveSource, tau: float, context: ReportOptions) -> list[str]:
    """Return a line for each arm whose curve is a mixture."""
    return [
        f"Strata of the {curve.role} curve: {_describe_mixture(curve.mixture, tau, context)}."
        for curve in (source.control, source.treated)
        if curve is not None and curve.mixture is not None
    ]


def describe_effect_within_strata(source: CurveSource, tau: float) -> str | None:
    """Return the line on the effect, if two mixtures have proportional hazards in each stratum."""
    pairs = _pairs(source.control, source.treated)
    ratios, nested = {}, False
    for control, treated in pairs:
        if (within := _hazard_ratios(control.curve, treated.curve, tau)) is None:
            return None
        if within:  # a cured stratum has no hazard ratio
            if not np.allclose(within, within[0], rtol=1e-6):
                return None
            ratios[_name(control)] = f"{within[0]:.3f}"
            nested = nested or control.curve.mixture is not None
    if not ratios:
        return None
    if len(set(ratios.values())) == 1:
        text = f"a hazard ratio of {next(iter(ratios.values()))} within each stratum"
    else:
        each = joined([f"{ratio} in {name}" for name, ratio in ratios.items()])
        text = f"a hazard ratio within each stratum, of {each}"
    parts = " In a stratum that has parts, the ratio holds within each part." if nested else ""
    return (
        f"Effect: {text}.{parts} With the strata combined, the hazards of the two arms are not "
        "assumed to be proportional. The variance in each arm is computed from that arm's curve."
    )


def _pairs(control: Curve, treated: Curve | None) -> list[tuple[Stratum, Stratum]]:
    """Return the matched strata, or none unless the curves are mixtures of the same strata."""
    if control.mixture is None or treated is None or treated.mixture is None:
        return []
    try:
        return matched_strata(control.mixture, treated.mixture)
    except ValueError:
        return []


def _hazard_ratios(control: Curve, treated: Curve, tau: float) -> list[float] | None:
    """Return the constant hazard ratio in each stratum up to tau, or None if one is not constant.

    Hazards are proportional with the ratio r if S₁(t) = S₀(t)^r, which is checked on a grid. A
    curve that is no mixture counts as one stratum. A stratum without events in either arm adds
    nothing to the list.
    """
    if control.mixture is not None:
        ratios: list[float] = []
        for pair in (pairs := _pairs(control, treated)):
            if (within := _hazard_ratios(pair[0].curve, pair[1].curve, tau)) is None:
                return None
            ratios += within
        return ratios if pairs else None
    time = np.linspace(0, tau, 201)
    in_control, in_treated = control.sf(time), treated.sf(time)
    # The ratio is read at the last time at which both logarithms are finite and not zero.
    falling = np.flatnonzero((in_control < 1) & (np.minimum(in_control, in_treated) > 1e-100))
    if not falling.size:
        return [] if np.allclose(in_control, in_treated, rtol=0, atol=1e-9) else None
    ratio = float(np.log(in_treated[falling[-1]]) / np.log(in_control[falling[-1]]))
    constant = ratio > 0 and np.allclose(in_control**ratio, in_treated, rtol=0, atol=1e-9)
    return [ratio] if constant else None


def _describe_mixture(
    mixture: MixedCurve, tau: float, context: ReportOptions, whole: str = "the subjects"
) -> str:
    """Return a clause for each stratum, with its percentage of the ``whole`` and its survival."""
    return "; ".join(
        f"{_name(stratum)} is {number(100 * stratum.weight, 3)}% of {whole}, "
        f"{_describe_survival(stratum, tau, context)}"
        for stratum in strata_of(mixture)
    )


def _describe_survival(stratum: Stratum, tau: float, context: ReportOptions) -> str:
    """Return a phrase on a stratum's survival: cure, its parts, its median or its risk by tau."""
    curve, given = stratum.curve, stratum.given
    if is_cured(curve, tau):
        return "who are cured"
    if curve.mixture is not None:
        parts = _describe_mixture(curve.mixture, tau, context, whole="that stratum")
        return f"in parts ({parts})"
    if isinstance(given, PiecewiseExponential) and not given.breaks:
        median = float(number(given.isf(np.array([0.5]))[0]))
        return f"with exponential survival and a median of {context.stated(median)}"
    return f"with {1 - curve.sf(np.array([min(tau, curve.end)]))[0]:.1%} having the event by τ"


def _name(stratum: Stratum) -> str:
    """Return a stratum's label in quotation marks, or "stratum 2" if the label is not text."""
    if isinstance(stratum.label, str):
        return f'"{escape(stratum.label)}"'
    return f"stratum {escape(str(stratum.label))}"
