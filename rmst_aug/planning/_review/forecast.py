"""What a review finds for each effect that a design could hold, and when its trial can end."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core.calendar import Entries, dropout_hazard
from rmst_aug._core.split import Split
from rmst_aug._inputs.cutoff import Timeline
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._warn import warn
from rmst_aug.exceptions import NotEstimableError, OptimisticPlanWarning
from rmst_aug.planning._design import Design
from rmst_aug.planning._diagnostics import SAFE_PROBABILITY, SHORTFALL
from rmst_aug.planning._model import Model, is_detectable
from rmst_aug.planning._sequential_design import SequentialDesign
from rmst_aug.planning._timing import as_entered, earliest_analysis

_RATIO_SHORTFALL = 0.03  # in power


@dataclass(frozen=True)
class Forecast:
    """Each is a time on the entries' calendar, or a date."""

    cutoff: float | pd.Timestamp
    last_entry: float | pd.Timestamp
    final_cutoff: float | pd.Timestamp | None
    by_effect: list[Any]  # the same for the difference alone, and for any hazard ratio alone


def sizings_of(
    design: Design, looks: SequentialDesign | None
) -> dict[str, Model | SequentialDesign | None]:
    """The reviewed trial under the design's difference and under its hazard ratio, if it has one.

    The difference has none if the pooled curve has no room for it.
    """
    stated, held = design.stated_ratio, looks or design.plan
    if stated is None:
        return {"difference": held}
    if design.settings.hazard_ratio is None:
        plan = stated.under_ratio(design.plan)
        return {"difference": held, "ratio": _with_looks(plan, plan.split, looks)}
    other = stated.under_difference(design.plan)
    return {"difference": other and _with_looks(other, stated.arms, looks), "ratio": held}


def _with_looks(
    plan: Model, arms: Split | None, looks: SequentialDesign | None
) -> Model | SequentialDesign:
    if looks is None or arms is None:
        return plan
    return replace(looks.under(plan), effects=np.array(list(map(arms.effect_at, looks.rules.taus))))


def plan_of(sizing: Model | SequentialDesign) -> Model:
    return sizing if isinstance(sizing, Model) else sizing.design.plan


def is_sizeable(sizing: Model | SequentialDesign | None) -> bool:
    if sizing is None:
        return False
    plan = plan_of(sizing)
    return bool(is_detectable(plan.settings, plan.effect))


def check_ratio_suffices(plan: Model) -> None:
    ratio, test = plan.settings.hazard_ratio, plan.settings.hypothesis
    if ratio is not None and not is_sizeable(plan):
        raise NotEstimableError(
            f"No size suffices: at the risk in these data, a hazard ratio of {ratio:g} makes a "
            f"difference of {plan.effect:.4g}, which does not clear the null hypothesis at "
            f"{test.null:g}. More subjects cannot mend that; reconsider the trial's aim."
        )


def effects_table(
    sizings: dict[str, Model | SequentialDesign | None], design: Design, n: int, step: int
) -> pd.DataFrame:
    rows = {}
    for name, sizing in sizings.items():
        if sizing is None:
            assert design.stated_ratio is not None
            rows[name] = [float(design.stated_ratio.arms.effect), np.nan, np.nan]
            continue
        needed = sizing.size(step) if is_sizeable(sizing) else np.inf
        rows[name] = [float(plan_of(sizing).effect), float(sizing.power(n)), needed]
    return pd.DataFrame.from_dict(rows, "index", columns=["effect", "power", "n_required"])


def warn_about_ratio(effects: pd.DataFrame, design: Design, n: int) -> None:
    stated, target = design.stated_ratio, design.settings.target_power
    if stated is None or design.settings.hazard_ratio is not None:
        return
    (difference, held, _), (effect, power, needed) = effects.to_numpy()
    if power < min(target - _RATIO_SHORTFALL, held):
        remedy = f"{needed:.0f} are needed" if np.isfinite(needed) else "no size suffices"
        warn(
            f"This size holds the design's difference of {difference:.4g}. At the risk in these "
            f"data its hazard ratio of {stated.ratio:g} makes a difference of {effect:.4g}; for "
            f"that, {n} subjects have power {power:.2f}, and {remedy}. To size for the ratio, "
            'design with ProportionalHazards(..., hold="ratio").',
            OptimisticPlanWarning,
        )


def forecast(
    sizings: dict[str, Model | SequentialDesign | None],
    design: Design,
    timeline: Timeline,
    sizes: tuple[int, int, int],
) -> Forecast:
    """``sizes`` are those enrolled, planned and now wanted."""
    (enrolled, n_planned, n), calendar = sizes, design.settings.calendar
    assert calendar is not None
    today, times = timeline.elapsed(timeline.cutoff), np.sort(timeline.entry) - timeline.start
    unlisted = np.linspace(times[-1], today, enrolled - times.size + 1)[1:]
    entries = Entries(np.append(times, unlisted), calendar.dropout)
    entries = entries.continued(calendar, today, n, closed=enrolled >= n_planned)
    last, dates = float(entries.times[-1]), []
    for sizing in sizings.values():
        aims = (
            [(plan_of(sizing), _one_look_target(sizing))] if sizing and is_sizeable(sizing) else []
        )
        dates.append(earliest_analysis(aims, entries, today, SAFE_PROBABILITY) if aims else None)

    planned = max(last + calendar.follow_up, today)
    power, promised = as_entered(design.plan, entries, planned).power(n), design.plan.power(n)
    if power < min(promised, design.settings.target_power) - SHORTFALL:
        warn(
            f"The power assumes the planned calendar. With the real entries, an analysis "
            f"{calendar.follow_up:g} after the last has {promised - power:.2f} less. Analyse no "
            "sooner than final_cutoff.",
            OptimisticPlanWarning,
        )
    as_date = timeline.clock.date
    each = [date and as_date(timeline.cutoff_after(date)) for date in dates]
    needed: list[Any] = [
        date for date, sizing in zip(each, sizings.values(), strict=True) if sizing
    ]
    final = None if None in needed else max(needed)
    return Forecast(as_date(timeline.cutoff), as_date(timeline.start + last), final, each)


def warn_about_dropout(plan: Model, timeline: Timeline, outcome: Outcome, n: int) -> None:
    """Whoever was last seen a quarter of tau before the cut-off has probably left."""
    calendar, tau = plan.at(n).settings.calendar, plan.settings.tau
    assert calendar is not None
    limit = np.clip(timeline.followed(timeline.cutoff) - tau / 4, 0.0, tau)
    gone = (outcome.event == 0) & (outcome.time < limit)
    hazard = dropout_hazard(np.minimum(outcome.time, limit), gone, tau)
    if (cost := plan.power(n) - plan.on(replace(calendar, dropout=hazard)).power(n)) > SHORTFALL:
        warn(
            f"{gone.sum()} subjects were last seen long before the cut-off. If they have left, the "
            f"dropout hazard is about {hazard:.3g}, and the power {cost:.2f} less than is stated. "
            "Flag those who have left for good as lost=.",
            OptimisticPlanWarning,
        )


def _one_look_target(sizing: Model | SequentialDesign) -> float:
    return sizing.settings.target_power if isinstance(sizing, Model) else sizing.one_look_target
