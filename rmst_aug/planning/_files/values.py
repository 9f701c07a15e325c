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
_CURVES = (
    "Give it as a PiecewiseExponential, a SciPy distribution such as weibull_min(1.2, scale=5), "
    "a Kaplan-Meier fit, or a Mixture of those."
)
_REMEDIES = {
    "regressor": "Fit without it, with its prediction as one more column of X.",
    "spending": "Name the function, or use HwangShihDeCani or KimDeMets.",
    "futility": "Name the function, use HwangShihDeCani or KimDeMets, or list z values.",
    "planner": "Give its parameters to one of this package's own planners.",
    **dict.fromkeys(["control", "treated", "censoring", "tail"], _CURVES),
}


def to_json(value: Any, name: str) -> Any:
    """``name`` is the parameter's, for the message if JSON cannot hold it."""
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
        return _mixture(value, name)
    if isinstance(value, ScaledHazard):
        curve = to_json(read_curve(value.curve, name), name)
        return {"kind": "ScaledHazard", "curve": curve, "ratio": value.ratio}
    if isinstance(value, Curve):
        return _curve(value, name)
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
        return _curve(curve, name)
    raise _refusal(name, getattr(value, "__name__", type(value).__name__))


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(from_json, value))
    if not isinstance(value, dict):
        return value
    options = {key: from_json(item) for key, item in value.items() if key != "kind"}
    return _MAKERS[value["kind"]](**options) if "kind" in value else options


def _fields_of(record: Any, name: str) -> dict[str, Any]:
    """A record makes its own tuples, so they are written as plain lists."""
    given = {field.name: getattr(record, field.name) for field in fields(record) if field.init}
    return {
        key: to_json(list(item) if isinstance(item, tuple) else item, name)
        for key, item in given.items()
    }


def _mixture(mixture: Mixture, name: str) -> dict[str, Any]:
    curves = mixture.curves
    if isinstance(curves, dict):
        curves = {label: read_curve(curve, name) for label, curve in curves.items()}
    else:
        curves = [read_curve(curve, name) for curve in curves]
    return {"kind": "Mixture", "curves": to_json(curves, name), "weights": mixture.weights}


def _curve(curve: Curve, name: str) -> Any:
    """As steps, or as the object that it was read from."""
    if curve.jumps:
        times, end = np.array(curve.jumps), curve.end if np.isfinite(curve.end) else None
        steps = {"times": times.tolist(), "survival": curve.sf(times).tolist()}
        return {"kind": "steps", "role": curve.role, "source": curve.text, "end": end, **steps}
    function = curve.function.args[0] if isinstance(curve.function, partial) else curve.function
    if curve.text or not isinstance(function, MethodType):
        raise _refusal(name, curve.text or "a function")
    return to_json(function.__self__, name)


def _refusal(name: str, what: str) -> ValueError:
    remedy = _REMEDIES.get(name, "Give it as numbers or text, or leave it out.")
    return ValueError(f"A design file cannot hold {name}, which is {what}. {remedy} Or pickle it.")


def _distribution(name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
    family = vars(stats)[name]
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise KeyError(name)
    return family(*arguments, **options)


_MAKERS: dict[str, Any] = {
    **{kind.__name__: kind for kind in (*_PLANNERS, *_RECORDS)},
    "FollowUp.at_rate": FollowUp.at_rate,
    "Mixture": Mixture,
    "ScaledHazard": ScaledHazard,
    "scipy.stats": _distribution,
    "steps": lambda role, source, end, times, survival: step_curve(
        role, (np.array(times, float), np.array(survival, float), end or np.inf), source
    ),
    "tuple": lambda values: tuple(values),
    "dict": lambda labels, values: dict(zip(labels, values, strict=True)),
    "Series": lambda labels, values: pd.Series(values, index=labels),
}
