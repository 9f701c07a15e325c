"""What a design rests on, as JSON's values and back: its curves, or a summary of its data."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from rmst_aug._core import COMPETING, EVENT
from rmst_aug._core.competing import CompetingCurve
from rmst_aug._core.sizing import CovariateGain
from rmst_aug._core.step_curve import StepCurve
from rmst_aug._inputs.covariates import Covariate, Encoder
from rmst_aug._inputs.curves import read_curve
from rmst_aug._sklearn.adjustment import Adjustment
from rmst_aug.planning._design import FittedDesign, ReviewedCalendar
from rmst_aug.planning._effects import StatedRatios, in_proportion
from rmst_aug.planning._files.values import from_json, to_json
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._sources import CurveSource, SavedSource

# The columns of a file's life table, in the order of the outcome codes that they count.
_OUTCOMES = {"censored": 0, "events": EVENT, "competing": COMPETING}


def basis_of(design: FittedDesign, encoder: Encoder | None) -> dict[str, Any]:
    """Return what the design was fitted to, as entries of a design file.

    That is the assumed curves, or a summary of the data: a life table, the variance that the
    covariates explain, and their coefficients. No subject's covariates are included. ``encoder``
    has the names by which the user knows the covariates, and is None for curves.
    """
    source, model, fit = design.source, design.model, design.fit
    if isinstance(source, CurveSource):
        curves = {role: to_json(getattr(source, role), role) for role in ("control", "treated")}
        return {
            "curves": curves
            | {"variance_reduction": source.variance_reduction, "texts": source.texts}
        }
    assert fit is not None and encoder is not None
    times, position = np.unique(source.time, return_inverse=True)
    outcomes = [name for name in _OUTCOMES if name != "competing" or design.competing]
    counts = {
        name: np.bincount(position, source.event == _OUTCOMES[name]).astype(int)
        for name in outcomes
    }
    data = {
        "pooled": source.pooled,
        "life_table": {"times": times} | counts,
        "tail": to_json(source.tail, "tail"),
        "gain": asdict(model.gain),
        "gain_by_horizon": model.rho_changes,
        "covariates": [covariate._asdict() for covariate in encoder.covariates],
        "offsets": fit.adjustment.offset,
        "means": fit.adjustment.mean,
        "coefficients": fit.coefficients,
    }
    if source.pooled:
        return {"data": data, "protocol": _protocol_of(design)}
    return {"data": data}


def design_from(content: dict[str, Any], settings: PlannerSettings) -> FittedDesign:
    """Return the design that a file's ``content`` describes, under the planner's ``settings``.

    This is the inverse of ``basis_of``.
    """
    if "curves" in content:
        curves = from_json(content["curves"])
        control, treated = (
            curves[role] and read_curve(curves[role], role) for role in ("control", "treated")
        )
        source = CurveSource(control, treated, curves["variance_reduction"], tuple(curves["texts"]))
        return FittedDesign.of(source, settings)
    design = FittedDesign.of(_saved_source(content["data"]), settings)
    if (protocol := content.get("protocol")) is None:
        return design
    effects, ratios = protocol["effects_by_look"], protocol["hazard_ratios"]
    calendar = protocol.get("reviewed_calendar")  # format 1 has none
    return replace(
        design,
        model=replace(design.model, horizon_effects=effects and np.array(effects)),
        first_size=protocol["n"],
        reviewed_size=protocol.get("reviewed_n"),  # format 1 has none
        inherited=ratios and _stated_ratios(ratios, settings),
        reviewed_calendar=calendar
        and ReviewedCalendar(np.array(calendar["entry_times"], float), calendar["final_date"]),
    )


def _covariate(entry: dict[str, Any]) -> Covariate:
    """Return a covariate's description from its entry, in which JSON made each tuple a list."""
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}
    return Covariate(**fields)


def _saved_source(data: dict[str, Any]) -> SavedSource:
    """Return the data that a file summarizes, with the life table expanded to a row per subject.

    These rows give the same Kaplan-Meier curve as the original data. They have no covariates, so
    the covariates' gain and coefficients are read from the file.
    """
    table = data["life_table"]
    counts = [np.array(table[name], dtype=int) for name in _OUTCOMES if name in table]
    time = np.repeat(np.tile(np.array(table["times"], float), len(counts)), np.concatenate(counts))
    event = np.repeat(range(len(counts)), [count.sum() for count in counts])
    encoder, tail = Encoder(tuple(map(_covariate, data["covariates"]))), from_json(data["tail"])
    return SavedSource(
        time,
        event.astype(np.int8 if "competing" in table else bool),
        encoder,
        np.empty((time.size, 0)),
        data["pooled"],
        tail and read_curve(tail, "tail"),
        gain=CovariateGain(**data["gain"]),
        rho_changes=np.array(data["gain_by_horizon"]),
        adjustment=Adjustment(encoder, (), np.array(data["offsets"]), np.array(data["means"])),
        coefficients=np.array(data["coefficients"]),
    )


def _protocol_of(design: FittedDesign) -> dict[str, Any]:
    """Return what a review's planner keeps of the original design, as entries of a file.

    These are the protocol's size, effects and hazard ratios, and the calendar that the review
    found.
    """
    planned, ratios = design.inherited, None
    if planned is not None:
        control = planned.arms.curves[0]
        ratios = {"ratios": planned.ratios, "delay": planned.delay, "held": planned.held}
        ratios |= {"control_times": control.time, "control_hazards": control.hazard}
        if isinstance(control, CompetingCurve):
            ratios["competing"] = control.competing
    return {
        "n": design.first_size,
        "reviewed_n": design.reviewed_size,
        "effects_by_look": design.model.horizon_effects,
        "hazard_ratios": ratios,
        "reviewed_calendar": design.reviewed_calendar and asdict(design.reviewed_calendar),
    }


def _stated_ratios(saved: dict[str, Any], settings: PlannerSettings) -> StatedRatios:
    """Return the protocol's hazard ratios, with each arm's curve, from their saved entries.

    The entry ``held`` says whether a review keeps the ratios, and not the differences in RMST.
    """
    time, hazard = (np.array(saved[f"control_{name}"], float) for name in ("times", "hazards"))
    window = settings.tau, settings.estimand.start
    control = StepCurve(time, hazard, *window)
    if "competing" in saved:
        control = CompetingCurve(time, hazard, np.array(saved["competing"], float), *window)
    arms = in_proportion(control, saved["ratios"], saved["delay"])
    return StatedRatios(arms, saved["delay"], saved["held"])
