"""A planner's parameters, checked."""

from dataclasses import dataclass
from typing import Any

from rmst_aug._adjustment import Adjuster
from rmst_aug.core.hypothesis import Hypothesis
from rmst_aug.curves import ProportionalHazards
from rmst_aug.inputs import parameters
from rmst_aug.inputs.curves import Curve, read_censoring


@dataclass(frozen=True)
class Settings:
    tau: float
    effect: float | None
    target_power: float
    hypothesis: Hypothesis
    treated_fraction: float
    kappa: float
    small_sample: bool
    censoring: Curve | None
    delay: float | None  # None for the local formula
    adjuster: Adjuster

    @classmethod
    def of(cls, planner: Any, adjuster: Adjuster | None = None, **changes: Any) -> "Settings":
        """The settings of ``planner``, with ``changes``; a fitted ``adjuster`` keeps its seed."""
        given = planner.get_params(deep=False) | changes
        tau, effect = parameters.check_tau(given["tau"]), given["effect"]
        hypothesis = parameters.check_hypothesis(
            given["alpha"], given["alternative"], given["margin"], tau
        )
        target = "target_power (0.8 for 80%), which cannot be under alpha,"
        return cls(
            tau,
            None if effect is None else parameters.check_number("effect", effect),
            parameters.check_number(target, given["target_power"], hypothesis.alpha, 1),
            hypothesis,
            parameters.check_fraction(given["treated_fraction"]),
            parameters.check_variance(given["variance"]),
            parameters.check_flag("small_sample", given["small_sample"]),
            None if given["censoring"] is None else read_censoring(given["censoring"], tau),
            _read_delay(given["effect_shape"], tau),
            adjuster or Adjuster.of(planner),
        )


def _read_delay(shape: Any, tau: float) -> float | None:
    if shape is None:
        return None
    if not isinstance(shape, ProportionalHazards):
        raise TypeError(
            f"effect_shape must be None or rmst_aug.curves.ProportionalHazards(), not {shape!r}."
        )
    if shape.delay >= tau:
        raise ValueError(
            f"With delay={shape.delay:g} the effect starts at or after tau={tau:g}, so no hazard "
            "ratio changes the RMST. Shorten the delay or choose a later tau."
        )
    return shape.delay
