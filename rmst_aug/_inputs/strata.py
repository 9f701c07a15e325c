"""Read the strata of a mixture, and match those of two arms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._inputs.columns import plain
from rmst_aug._inputs.curves import Curve, MixedCurve, own_copy, read_curve
from rmst_aug._inputs.parameters import check_number, has_labels

# Weights that differ by no more than this are equal, so that 1/3 may be typed as 0.333333.
_SAME_WEIGHT = 1e-6


@dataclass(frozen=True)
class Stratum:
    """One part of a mixture."""

    label: Any  # its key in a dict, or its place in a list, counted from 1
    weight: float
    given: Any  # the curve as the user gave it
    curve: Curve


def read_strata(curves: Any, weights: Any) -> tuple[Stratum, ...]:
    """Check the arguments of ``Mixture``, and return its strata with a copy of each curve."""
    containers: Any = Mapping | list | tuple | pd.Series
    if not isinstance(curves, containers) or not len(curves):
        raise TypeError(
            "curves must be a list with a survival curve for each stratum, or a dict such as "
            f'{{"low risk": curve, "high risk": curve}}, but it is {curves!r}.'
        )
    named = has_labels(curves)
    if named:
        labels = [plain(label) for label, _ in curves.items()]
        copies = [own_copy(curve) for _, curve in curves.items()]
    else:
        labels, copies = list(range(1, len(curves) + 1)), [own_copy(curve) for curve in curves]
    if len(set(map(str, labels))) < len(labels):
        raise ValueError(f"Two of the strata {labels} have the same name. Give each its own name.")
    fractions = per_stratum("weights", weights, labels, named=named)
    _check_total(fractions)
    return tuple(
        Stratum(label, weight, curve, read_curve(curve, f"stratum {label!r}"))
        for label, weight, curve in zip(labels, fractions, copies, strict=True)
    )


def strata_of(mixture: MixedCurve) -> tuple[Stratum, ...]:
    """Return the strata of an existing mixture."""
    return read_strata(mixture.curves, mixture.weights)


def per_stratum(name: str, values: Any, labels: list[Any], *, named: bool) -> list[float]:
    """Return a positive number for each stratum, from a list in their order or a dict by name."""
    if has_labels(values):
        keys = [plain(key) for key, _ in values.items()]
        if not named:
            raise ValueError(
                f"{name} names the strata {keys}, but the curves are a list, which has no names. "
                f"Give the curves as a dict with those names, or give {name} as a list."
            )
        if len(keys) != len(labels) or set(keys) != set(labels):
            raise ValueError(
                f"{name} names the strata {keys}, but the curves name {labels}. Use the same names."
            )
        listed = [values[label] for label in labels]
    else:
        listed = np.atleast_1d(np.asarray(values, dtype=object)).tolist()
    if len(listed) != len(labels):
        raise ValueError(
            f"{name} must have one number for each stratum, but it has {len(listed)} for "
            f"{len(labels)} strata."
        )
    return [
        check_number(f"In {name}, the number for stratum {label!r}", value, 0)
        for label, value in zip(labels, listed, strict=True)
    ]


def matched_strata(control: MixedCurve, treated: MixedCurve) -> list[tuple[Stratum, Stratum]]:
    """Return each stratum of the control arm with the same stratum of the treated arm.

    Randomization gives both arms the same strata in the same proportions, so two mixtures that
    differ in either are refused.
    """
    remedy = (
        "Randomization gives both arms the same strata in the same proportions. Make the treated "
        "curve with control.with_hazard_ratio(ratio), or give both mixtures the same "
    )
    controls = strata_of(control)
    by_label = {stratum.label: stratum for stratum in strata_of(treated)}
    both_named = isinstance(control.curves, dict) == isinstance(treated.curves, dict)
    if not both_named or {stratum.label for stratum in controls} != set(by_label):
        raise ValueError(
            f"The strata differ between the arms: the control curve has {_listed(control)}, and "
            f"the treated curve has {_listed(treated)}. {remedy}strata."
        )
    pairs = [(stratum, by_label[stratum.label]) for stratum in controls]
    for in_control, in_treated in pairs:
        if abs(in_control.weight - in_treated.weight) > _SAME_WEIGHT:
            raise ValueError(
                f"The weights differ between the arms: stratum {in_control.label!r} has "
                f"{in_control.weight:g} in the control curve and {in_treated.weight:g} in the "
                f"treated curve. {remedy}weights. If the treatment changes the fraction who are "
                "cured, that fraction is not a baseline stratum: make each stratum's curve a "
                "Mixture of the cured and the others."
            )
    return pairs


def _listed(mixture: MixedCurve) -> str:
    """Return a phrase that says which strata the mixture has."""
    if isinstance(mixture.curves, dict):
        return f"the strata {list(mixture.curves)}"
    return f"a list of {len(mixture.curves)} without names"


def _check_total(weights: list[float]) -> None:
    """Raise unless the weights sum to 1. The message offers rescaled weights that do."""
    total = sum(weights)
    if abs(total - 1) <= _SAME_WEIGHT:
        return
    # The largest weight takes the rounding error, so that the list can be typed as it is shown.
    scaled = [float(f"{weight / total:.4g}") for weight in weights]
    largest = int(np.argmax(scaled))
    scaled[largest] = round(scaled[largest] + 1 - sum(scaled), 8)
    raise ValueError(
        "The weights are the fractions of the subjects in each stratum, so they must sum to 1, but "
        f"they sum to {total:.7g}. If no stratum is missing, divide each weight by that sum, which "
        f"gives {scaled}."
    )
