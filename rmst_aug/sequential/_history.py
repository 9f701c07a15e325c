"""The record of a trial's looks: a plain table that survives a CSV file."""

import hashlib
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rmst_aug._core import Array
from rmst_aug._core.boundaries import NEVER
from rmst_aug._inputs.columns import fold, plain, show
from rmst_aug._inputs.dates import Clock, read_dates
from rmst_aug._inputs.frames import as_frame
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.sequential._boundaries import DECISIONS, LookBoundaries, decide

EXTRA = 0  # the ``planned_look`` of a look that was not planned
_FIRST_COLUMNS = [  # all that a history of version 0.2.0 has
    *("look", "cutoff", "tau", "enrolled", "events", "difference", "std_error", "information"),
    *("spending_time", "alpha_spent", "z", "efficacy_z", "futility_z", "decision", "design"),
]
# The columns that version 0.3.0 added.
_ADDED = ["planned_look", "follow_up_fraction", "efficacy_effect", "futility_effect", "control"]
COLUMNS = [*_FIRST_COLUMNS, *_ADDED, "action"]  # version 0.3.0 had no action
ACTIONS = ("stop", "continue")
CROSSINGS = ("efficacy", "harm")  # the decisions that reject the null hypothesis
_TEXT = ["decision", "design", "date", "control", "action"]
_COUNTS = ["look", "enrolled", "events", "planned_look"]
_MAY_BE_BLANK = ["futility_z", *_ADDED[1:]]
_HOW_TO_PASS = (
    "Pass the last look's history, whole and unrounded: previous=result.history, or "
    "pd.read_csv(path) of the file that result.history.to_csv(path) wrote. If it is lost, take "
    "the earlier looks again on the data that they had."
)


def fingerprint(rules: StoppingRules, start: float) -> str:
    """Return a short hash of the rules that fix the test, to tie a history to its design.

    It covers the hypothesis, the horizons and their ``start``, the timing of the looks, and the
    spending functions at three points. It leaves out the size and the variance, which a review may
    change. Stored histories hold this hash, so the text that is hashed must never change.
    """
    test, grid = rules.hypothesis, np.array([0.2, 0.5, 0.8])
    parts: list[Any] = [
        rules.taus,
        rules.information,
        rules.cutoffs,
        rules.spending_times,
        rules.efficacy.by(grid),
        rules.futility and rules.futility.by(grid),
        [test.alpha, test.null, test.sides, rules.direction, start],
    ]
    # Later options count only if they are used, so that older histories keep their fingerprint.
    by_follow_up = [1] if rules.spend_by == "follow-up" else []
    options = [by_follow_up, rules.no_efficacy, rules.no_futility]
    if any(options):
        parts += options
    if rules.futility_z:  # adding 0.0 turns -0.0 into 0.0
        parts.append([np.nan if z is None else z + 0.0 for z in rules.futility_z])
    text = ";".join(
        "" if part is None else ",".join(f"{value:.6g}" for value in part) for part in parts
    )
    return "design-" + hashlib.sha256(text.encode()).hexdigest()[:10]


def read_history(previous: Any, rules: StoppingRules, start: float) -> pd.DataFrame:
    """Return the checked history of the earlier looks, or raise if it cannot be this design's.

    ``previous`` is a history, an ``InterimResult``, or None at the first look. Each horizon is
    replaced by the design's nearest one, which undoes the rounding of a file.
    """
    if previous is None:
        return pd.DataFrame(columns=COLUMNS)
    table = _parse_columns(_history_columns(as_frame(getattr(previous, "history", previous))))
    if (table["design"] != fingerprint(rules, start)).any():
        raise ValueError(
            "previous comes from another design, by its column 'design': the hypothesis, the "
            "horizons, the looks or the spending differ. Use the design of those looks."
        )
    table = completed(table, rules)
    # Many columns follow from others, so a disagreement shows rounding, an edit or a misread file.
    _check_data_columns(table, rules)
    _check_actions(table)
    _check_boundaries(table, rules)
    horizons = rules.taus[np.abs(table["tau"].to_numpy()[:, None] - rules.taus).argmin(axis=1)]
    return table.astype(dict.fromkeys(_COUNTS, int)).assign(tau=horizons)


def completed(table: pd.DataFrame, rules: StoppingRules) -> pd.DataFrame:
    """Return the history with the columns that earlier versions did not keep.

    In version 0.2.0 every look was a planned one.
    """
    if "action" not in table:
        table = table.assign(action=None)
    if "planned_look" in table:
        return table
    null, signed_std_error = rules.hypothesis.null, rules.direction * table["std_error"]
    effects = {
        f"{name}_effect": null + signed_std_error * table[f"{name}_z"]
        for name in ("efficacy", "futility")
    }
    return table.assign(
        planned_look=table["look"], follow_up_fraction=np.nan, **effects, control=None
    )


def on_clock(history: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Return the history with its columns ``cutoff`` and ``date`` on today's calendar.

    Cut-offs count from the first entry, whose date may have been corrected, so they are computed
    again from the dates. A move of over a tenth of tau raises an error. If the entries are numbers
    and not dates, the result has no column ``date``.
    """
    if clock.origin is None or history.empty:
        return history.drop(columns="date", errors="ignore")
    if "date" in history:
        cutoffs = clock.time(pd.to_datetime(history["date"]))
        if (np.abs(cutoffs - history["cutoff"]) > 0.1 * history["tau"]).any():
            raise ValueError(
                f"previous has the dates {show(history['date'])} at the cut-offs "
                f"{show(history['cutoff'].round(2))}, but counted in {clock.unit} from today's "
                f"first entry, {clock.text(0)}, they are {show(cutoffs.round(2))}. Check entry's "
                "unit and earliest date, and the column 'date'."
            )
        history = history.assign(cutoff=cutoffs)
    return history.assign(date=list(map(clock.text, history["cutoff"])))


def stopped_at(history: pd.DataFrame) -> int | None:
    """Return the row, from 0, of the look that ended the trial, or None if it is still running.

    A trial ends at its final look, when the committee stops it, or at a crossing for efficacy or
    harm unless the committee continued. A row after that one is the analysis of the overrun.
    """
    decision, action = history["decision"], actions_of(history)
    advice_followed = decision.isin(CROSSINGS) & (action != "continue")
    ended = (advice_followed | (action == "stop") | (decision == "not shown")).to_numpy()
    return int(ended.argmax()) if ended.any() else None


def actions_of(history: pd.DataFrame) -> pd.Series:
    """Return what the committee did at each look, with None where nothing is recorded."""
    return history.get("action", pd.Series([None] * len(history), history.index, dtype=object))


def crossings_passed(history: pd.DataFrame) -> list[int]:
    """Return the looks at which the committee continued although a boundary was crossed."""
    passed = history["decision"].isin(CROSSINGS) & (actions_of(history) == "continue")
    return history["look"][passed].tolist()


def bounds_of(history: pd.DataFrame, sides: int) -> LookBoundaries:
    """Return the boundaries that the history records, with its alpha converted to one side."""

    def column(name: str) -> Array:
        return history[name].to_numpy(float)

    efficacy, futility, time = map(column, ("efficacy_z", "futility_z", "spending_time"))
    return LookBoundaries(efficacy, futility, time, column("alpha_spent") / sides)


def _history_columns(table: pd.DataFrame | None) -> pd.DataFrame:
    """Return the history's own columns, whatever their case and padding, without blank rows.

    An error is raised if a column is missing or repeated, or if there is no look.
    """
    if table is None:
        raise ValueError(f"previous is not the history of an interim analysis. {_HOW_TO_PASS}")
    if fold(str(table.index.name)) == "look":
        table = table.reset_index(drop="look" in table)
    # The prefix is a byte order mark that was read in the wrong encoding.
    names = [fold(str(plain(name))).removeprefix("ï»¿").strip("\"'") for name in table.columns]
    wanted = _FIRST_COLUMNS + _ADDED if set(_ADDED) & set(names) else _FIRST_COLUMNS
    wanted = wanted + [name for name in ("action", "date") if name in names]
    if faulty := [name for name in wanted if names.count(name) != 1]:
        raise ValueError(
            f"previous is not the history as it was written: {_diagnose_bad_columns(table, faulty)}"
        )
    table = table.set_axis(names, axis=1)[wanted]
    table = table.astype(object).map(lambda v: (v.strip() or None) if isinstance(v, str) else v)
    table = table.dropna(how="all").reset_index(drop=True)
    if table.empty:
        raise ValueError(
            f"previous has its header but no looks. {_HOW_TO_PASS} At the first look, leave "
            "previous out."
        )
    return table


def _diagnose_bad_columns(table: pd.DataFrame, faulty: list[str]) -> str:
    """Return the likely reason why the columns ``faulty`` are missing or repeated, and a remedy."""
    header = " ".join(map(str, table.columns)).lower()
    for separator in ",;\t|":
        if header.count(separator) >= len(_FIRST_COLUMNS) - 1:
            decimal = "" if separator == "," else ', and decimal="," if it has decimal commas'
            return (
                "it was read as one column, so the separator was wrong. Read it with "
                f"pd.read_csv(path, sep={separator!r}){decimal}."
            )
    if "efficacy_z" in table.head().to_csv(header=False).lower():
        return "its header is not the file's first line. Skip the lines above it with skiprows=."
    return f"it needs one column of each of the names {show(faulty)}. {_HOW_TO_PASS}"


def _parse_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Convert the columns in place to numbers, plain text and ISO dates, and return the table.

    An error names the first column with an entry that cannot be read.
    """
    for name in table.columns.difference(_TEXT, sort=False):
        numbers = pd.to_numeric(table[name], errors="coerce").astype(float)
        is_invalid = ~np.isfinite(numbers) & (table[name].notna() | (name not in _MAY_BE_BLANK))
        if is_invalid.any():
            raise ValueError(
                f"previous has entries that are missing or are not numbers in its column {name!r}: "
                f'{show(table[name][is_invalid])}. Read decimal commas with decimal=",". '
                f"{_HOW_TO_PASS}"
            )
        table[name] = numbers
    for name in ("decision", "design"):
        table[name] = [" ".join(str(value).lower().split()) for value in table[name]]
    if "control" in table:
        table["control"] = table["control"].map(str, na_action="ignore")
    if "action" in table:
        actions = [None if pd.isna(value) else str(value).lower() for value in table["action"]]
        table["action"] = pd.Series(actions, dtype=object)
    if "date" in table:
        try:
            table["date"] = read_dates(table["date"], "").dt.strftime("%Y-%m-%d")
        except ValueError:
            raise ValueError(
                f"previous has {show(table['date'])} in its column 'date', not dates such as "
                "2031-05-01; a spreadsheet may have rewritten them. Drop that column, and they "
                "are worked out from 'cutoff'."
            ) from None
    return table


def _require(table: pd.DataFrame, name: str, holds: Any, rule: str) -> None:
    """Raise an error that names the column and its ``rule``, unless ``holds`` is all true."""
    if not np.all(holds):
        raise ValueError(
            f"previous cannot be right in its column {name!r}, which has "
            f"{show(table[name])}: {rule}. The file may have been rounded or edited, or read "
            f"with the wrong decimal= or thousands=. {_HOW_TO_PASS}"
        )


def _check_data_columns(table: pd.DataFrame, rules: StoppingRules) -> None:
    """Raise unless the looks' numbers, dates, horizons, counts and standard errors are possible."""
    require = partial(_require, table)
    require("look", table["look"] == table.index + 1, "it must count each look, in order")
    require("decision", table["decision"].isin(DECISIONS), f"it must be among {DECISIONS}")
    require("cutoff", np.diff(table["cutoff"]) > 0, "each must be later than the last")
    near = np.abs(table["tau"].to_numpy()[:, None] / rules.taus - 1).min(axis=1) < 1e-3
    require("tau", near, f"the design has {show(np.unique(rules.taus))}")
    for name in _COUNTS:
        require(name, (table[name] % 1 == 0) & (table[name] >= 0), "it must hold whole numbers")
    require("events", table["events"] <= table["enrolled"], "they cannot exceed 'enrolled'")
    product = table["information"] * table["std_error"] ** 2
    require("std_error", np.abs(product - 1) < 0.02, "'information' must be one over its square")


def _check_actions(table: pd.DataFrame) -> None:
    """Raise unless the committee's actions are valid, and at most an overrun follows a stop."""
    require = partial(_require, table)
    action = table["action"]
    require("action", action.isna() | action.isin(ACTIONS), f"it must be empty or among {ACTIONS}")
    goes_on = action == "continue"
    require("action", ~goes_on | (table["spending_time"] < 1), "no look follows the final one")
    stop = stopped_at(table)
    if stop is not None and stop + 1 < len(table):
        stopping, overrun = table.iloc[stop], table.iloc[-1]
        same_time = abs(overrun["spending_time"] - stopping["spending_time"]) < 1e-3
        is_overrun = stop + 2 == len(table) and overrun["decision"] == stopping["decision"]
        rule = "only an overrun follows a stop, unless the column 'action' says continue there"
        require("decision", is_overrun and same_time and not goes_on.iloc[-1], rule)


def _check_boundaries(table: pd.DataFrame, rules: StoppingRules) -> None:
    """Raise unless each look's alpha, boundaries and decision follow from the design's rules.

    The tolerances allow for a file that kept about four digits. An overrun's row is not checked.
    """
    require = partial(_require, table)
    stop, sides = stopped_at(table), rules.hypothesis.sides
    looks = table if stop is None else table.iloc[: stop + 1]
    planned, bounds = looks["planned_look"].to_numpy(int), bounds_of(looks, sides)
    in_order = np.diff(np.append(planned[planned != EXTRA], rules.n_looks + 1)) > 0
    require("planned_look", in_order, f"it must rise to at most {rules.n_looks}, or be 0")
    time, final = bounds.time, bounds.time == 1
    in_order = (np.diff(time, prepend=0.0) >= 0) & (time <= 1)
    require("spending_time", in_order, "it must rise from 0 to at most 1")
    kinds = np.where(planned == EXTRA, np.maximum.accumulate(planned), planned - 1)
    spent = rules.alpha_by(time, np.where(final, rules.n_looks - 1, kinds))
    agrees = np.abs(bounds.spent - spent) <= 1e-3 * spent + 1e-4 * rules.efficacy.total
    require("alpha_spent", agrees, f"'spending_time' gives {show(np.round(sides * spent, 7))}")
    # A boundary lies between the quantiles of what its look spends, and of all spent so far.
    increments = np.diff(spent, prepend=0.0)
    lowest = np.minimum(-ndtri(increments + sides * (spent - increments)), NEVER)
    highest = -ndtri(np.maximum(increments - 1e-3 * (spent - increments), 0.0))
    agrees = (lowest * 0.997 <= bounds.efficacy) & (
        bounds.efficacy <= np.minimum(highest * 1.003, 21)
    )
    require("efficacy_z", agrees, "those are not the boundaries of 'alpha_spent'")
    looks_taken = list(zip(kinds, planned == EXTRA, strict=True))
    blank = [not rules.has_futility(*look) for look in looks_taken]
    agrees = np.where(np.isnan(bounds.futility), blank, bounds.futility <= bounds.efficacy + 0.01)
    require("futility_z", agrees | final, "the design has one there, no higher than 'efficacy_z'")
    if rules.futility_z:
        stated_futility = np.minimum(
            [rules.stated_futility(*look) for look in looks_taken], bounds.efficacy
        )
        agrees = np.isclose(bounds.futility, stated_futility, atol=0.01, equal_nan=True)
        require("futility_z", agrees | final, f"the design has futility={list(rules.futility_z)}")
    # A rounded z near a boundary may give either decision.
    z = looks["z"].to_numpy() + np.array([[-0.01], [0.0], [0.01]])
    decided = np.take(DECISIONS, decide(z, bounds.efficacy, bounds.futility, final, sides))
    agrees = (decided == looks["decision"].to_numpy(str)).any(axis=0)
    require("decision", agrees, "'z' and the boundaries give another decision")
