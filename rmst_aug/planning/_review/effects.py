"""What a review finds for each effect that its design could hold."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._effects import allows_effects, with_differences, with_stated_effects
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._planner import one_or_all


def under_each_effect(design: FittedDesign) -> dict[str, DesignModel | None]:
    """The reviewed trial under the design's differences, and under any hazard ratios.

    The former is None if the pooled curve has no room for them.
    """
    stated, model, rules = design.stated_ratios, design.model, design.settings.rules
    if stated is None:
        return {"difference": model}
    if design.settings.hazard_ratios is None:
        ratios = model.with_settings(hazard_ratios=tuple(stated.ratios), delay=stated.delay)
        return {"difference": model, "ratio": with_stated_effects(ratios)}
    shape = np.stack(list(map(stated.arms.effects_at, rules.taus)), axis=-1) if rules else None
    other = with_differences(replace(model, horizon_effects=shape), stated.arms.effects.tolist())
    return {"difference": other if allows_effects(other) else None, "ratio": model}


def effects_table(design: FittedDesign, n: int, step: int) -> pd.DataFrame:
    """Return a row for each effect. ``attrs["left_out"]`` says why a row has no power or size."""
    rows, left_out, stated = {}, {}, design.stated_ratios
    for name, model in under_each_effect(design).items():
        if model is None:
            assert stated is not None
            rows[name] = [one_or_all(stated.arms.effects), np.nan, np.nan]
            left_out[name] = "So few events leave no room for it."
            continue
        try:
            needed = model.size(step) if model.is_detectable else np.inf
            rows[name] = [one_or_all(model.stated_effects), float(model.power(n)), needed]
        except NotEstimableError as error:
            rows[name] = [one_or_all(model.stated_effects), np.nan, np.nan]
            left_out[name] = str(error)
    table = pd.DataFrame.from_dict(rows, "index", columns=["effect", "power", "n_required"])
    table.attrs["left_out"] = left_out
    return table
