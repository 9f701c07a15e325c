"""A planner's parameters and curves as JSON's values, and back. Only listed kinds are ever made."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rmst_aug._inputs.columns import plain
from rmst_aug._inputs.curves import Curve, ScaledHazard, read_curve, step_curve
from rmst_aug.curves import FollowUp, Mixture, PiecewiseExponential, ProportionalHazards
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._spending import HwangShihDeCani, KimDeMets
from rmst_aug.planning._two_arm import RMSTPowerPlanner

_PLANNERS = (RMSTPowerPlanner, MultiArmPlanner, SequentialPlanner)
# Dataclasses that are made again from their fields, which may hold any value listed here.
_RECORDS = (FollowUp, PiecewiseExponential, ProportionalHazards, HwangShihDeCani, KimDeMets)
_CURVE_REMEDY = (
    "Give it as a PiecewiseExponential, a SciPy distribution such as weibull_min(1.2, scale=5), "
    "a Kaplan-Meier fit, or a Mixture of those."
)
# What to do about each parameter, if a file cannot hold its value.
_REMEDIES = {
    "regressor": "Fit without it, with its prediction as one more column of X.",
    "spending": "Name the function, or use HwangShihDeCani or KimDeMets.",
    "futility": "Name the function, use HwangShihDeCani or KimDeMets, or list z values.",
    "planner": "Give its parameters to one of this package's own planners.",
    **dict.fromkeys(["control", "treated", "censoring", "tail"], _CURVE_REMEDY),
}


def to_json(value: Any, name: str) -> Any:
    """Return ``value`` as numbers, text, lists and dictionaries, or raise an error if it cannot be.

    An object becomes a dictionary whose "kind" is a key of ``_MAKERS``. ``name`` is the parameter
    that holds the value, for the error message.
    """
    value = plain(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, pd.Series | Mapping):
        labels = [to_json(label, name) for label, _ in value.items()]
        values = [to_json(item, name) for _, item in value.items()]
        kind = "dict" if isinstance(value, Mapping) else "Series"
        return {"kind": kind, "labels": labels, "values": values}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        items = [to_json(item, name) for item in value]
        return {"kind": "tuple", "values": items} if isinstance(value, tuple) else items
    if type(value) in _PLANNERS:
        parameters = value.get_params(deep=False).items()
        return {"kind": type(value).__name__} | {k: to_json(v, k) for k, v in parameters}
    if isinstance(value, FollowUp) and np.isinf(value.accrual):
        pace = {"rate": value.accrual_rates, "breaks": value.accrual_breaks}
        return {
            "kind": "FollowUp.at_rate",
            **pace,
            "follow_up": value.follow_up,
            "dropout": value.dropout,
        }
    if type(value) in _RECORDS:
        return {"kind": type(value).__name__} | _fields_of(value, name)
    if isinstance(value, Mixture):
        return _mixture_to_json(value, name)
    if isinstance(value, ScaledHazard):
        curve = to_json(read_curve(value.curve, name), name)
        return {"kind": "ScaledHazard", "curve": curve, "ratio": value.ratio}
    if isinstance(value, Curve):
        return _curve_to_json(value, name)
    family = getattr(value, "dist", None)
    if family is not None and type(vars(stats).get(family.name)) is type(family):
        options = {key: to_json(option, name) for key, option in value.kwds.items()}
        arguments = to_json(list(value.args), name)
        return {
            "kind": "scipy.stats",
            "name": family.name,
            "arguments": arguments,
            "options": options,
        }
    if name == "censoring" and (curve := read_curve(value, name)).text:
        return _curve_to_json(curve, name)
    raise _refusal(name, getattr(value, "__name__", type(value).__name__))


def from_json(value: Any) -> Any:
    """Return the value that ``to_json`` converted. An unknown "kind" raises a ``KeyError``."""
    if isinstance(value, list):
        return list(map(from_json, value))
    if not isinstance(value, dict):
        return value
    options = {key: from_json(item) for key, item in value.items() if key != "kind"}
    return _MAKERS[value["kind"]](**options) if "kind" in value else options


def _fields_of(record: Any, name: str) -> dict[str, Any]:
    """Return the constructor's arguments of a dataclass, as JSON's values.

    The constructor turns lists into tuples itself, so tuples are written as plain lists.
    """
    arguments = {field.name: getattr(record, field.name) for field in fields(record) if field.init}
    return {
        key: to_json(list(item) if isinstance(item, tuple) else item, name)
        for key, item in arguments.items()
    }


def _mixture_to_json(mixture: Mixture, name: str) -> dict[str, Any]:
    """Return a mixture's weights and its strata's curves, with their labels, as JSON's values."""
    curves = mixture.curves
    if isinstance(curves, dict):
        curves = {label: read_curve(curve, name) for label, curve in curves.items()}
    else:
        curves = [read_curve(curve, name) for curve in curves]
    return {"kind": "Mixture", "curves": to_json(curves, name), "weights": mixture.weights}


def _curve_to_json(curve: Curve, name: str) -> Any:
    """Return a curve as JSON's values: its steps, or else the object that it was read from.

    A curve that is an arbitrary function cannot be saved, and raises an error.
    """
    if curve.jumps:
        times, end = np.array(curve.jumps), curve.end if np.isfinite(curve.end) else None
        steps = {"times": times.tolist(), "survival": curve.sf(times).tolist()}
        return {"kind": "steps", "role": curve.role, "source": curve.text, "end": end, **steps}
    function = curve.function.args[0] if isinstance(curve.function, partial) else curve.function
    if curve.text or not isinstance(function, MethodType):
        raise _refusal(name, curve.text or "a function")
    return to_json(function.__self__, name)


def _refusal(name: str, what: str) -> ValueError:
    """Return the error for the parameter ``name``, whose value, ``what``, cannot be saved."""
    remedy = _REMEDIES.get(name, "Give it as numbers or text, or leave it out.")
    return ValueError(
        f"A design file cannot hold {name}, which is {what}. {remedy} Or pickle the design."
    )


def _scipy_distribution(name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
    """Return a frozen SciPy distribution. Any other name in ``scipy.stats`` is refused."""
    family = vars(stats)[name]
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise KeyError(name)
    return family(*arguments, **options)


# The function that makes each "kind" of value. A file can call nothing else, so it runs no code.
_MAKERS: dict[str, Any] = {
    **{kind.__name__: kind for kind in (*_PLANNERS, *_RECORDS)},
    "FollowUp.at_rate": FollowUp.at_rate,
    "Mixture": Mixture,
    "ScaledHazard": ScaledHazard,
    "scipy.stats": _scipy_distribution,
    "steps": lambda role, source, end, times, survival: step_curve(
        role, (np.array(times, float), np.array(survival, float), end or np.inf), source
    ),
    "tuple": lambda values: tuple(values),
    "dict": lambda labels, values: dict(zip(labels, values, strict=True)),
    "Series": lambda labels, values: pd.Series(values, index=labels),
}
