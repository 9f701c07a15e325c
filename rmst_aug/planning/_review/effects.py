"""What a review finds for each effect that its design could hold."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._effects import allows_effects, with_differences, with_stated_effects
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._planner import one_or_all

NO_ROOM_FOR_DIFFERENCE = "These data have too few events for so large a difference."


def under_each_effect(design: FittedDesign) -> dict[str, DesignModel | None]:
    """Return the reviewed trial's model under each way to state the design's effect.

    The key "difference" keeps the planned RMST difference. Its model is None if the pooled curve
    cannot be split into arms that differ so much. The key "ratio" keeps the planned hazard ratio,
    and is present only if the design has one.
    """
    planned, model, rules = design.stated_ratios, design.model, design.settings.rules
    if planned is None:
        return {"difference": model}
    if design.settings.hazard_ratios is None:
        by_ratio = model.with_settings(hazard_ratios=tuple(planned.ratios), delay=planned.delay)
        return {"difference": model, "ratio": with_stated_effects(by_ratio)}
    effects_by_look = (
        np.stack(list(map(planned.arms.effects_at, rules.taus)), axis=-1) if rules else None
    )
    by_difference = with_differences(
        replace(model, horizon_effects=effects_by_look), planned.arms.effects.tolist()
    )
    return {"difference": by_difference if allows_effects(by_difference) else None, "ratio": model}


def effects_table(design: FittedDesign, n: int, step: int) -> pd.DataFrame:
    """Return the effect, the power of ``n`` subjects and the size needed, for each kind of effect.

    The rows are "difference" and, if the design has a hazard ratio, "ratio". The size is a multiple
    of ``step``, or infinite if no size is enough. If a row's power and size are NaN,
    ``attrs["left_out"]`` has the reason under that row's name.
    """
    rows, left_out, planned = {}, {}, design.stated_ratios
    for name, model in under_each_effect(design).items():
        if model is None:
            assert planned is not None
            rows[name] = [one_or_all(planned.arms.effects), np.nan, np.nan]
            left_out[name] = NO_ROOM_FOR_DIFFERENCE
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
