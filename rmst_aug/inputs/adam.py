"""From CDISC's ADTTE and ADSL to ``(X, y)``."""

import re
from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._warn import warn
from rmst_aug.core import Array
from rmst_aug.exceptions import MissingSubjectsWarning, PostBaselineWarning
from rmst_aug.inputs.columns import key_of, plain, read_column, show
from rmst_aug.inputs.frames import as_frame
from rmst_aug.inputs.outcome import make_outcome
from rmst_aug.inputs.rounding import without_sas_zero

_SUBJECT = "USUBJID"
_POST_BASELINE = re.compile(
    r"DTH.*|TRTDUR.*|TR(T|\d\d)E(DT|TM|DY).*|EO[STP].*|DC[STP]REAS.*|DCREAS.*|DCDECOD|DISCONFL"
    r"|DSRAEFL|COMP\w*FL|CUMDOS.*|AVGDD|TRTCMP.*|VISNUMEN|RF\w?ENDT.*|LSTALV.*|PPROTFL|AVAL"
    r"|CNSR|EVNTDESC|CNSDTDSC|A(EN)?DTM?|ADY|P?CHG|SRC(DOM|VAR|SEQ)"
)
_SITE = re.compile(r"SITEID|SITEGR\d+N?")


def from_adam(
    adtte: Any,
    adsl: Any = None,
    *,
    paramcd: str | None = None,
    arm: str | None = None,
    covariates: Iterable[str] = (),
    population: str | None = None,
    competing: Any = None,
) -> tuple[pd.DataFrame, Array]:
    """Covariates and outcome from a submission's ADaM tables, joined by ``USUBJID``.

    The time is ``AVAL``, and a ``CNSR`` of 0 is an event. Bytes are decoded and padding is
    trimmed. Sites become categories, though their codes look like numbers.

    Parameters
    ----------
    adtte : DataFrame
        The time-to-event table, from pandas or Polars.
    adsl : DataFrame, default=None
        The subject-level table, for the columns that ``adtte`` lacks. A column that is
        used and is in both must agree.
    paramcd : str, default=None
        The endpoint. It may be left out if there is only one.
    arm : str, default=None
        The column of randomized arms, such as ``"TRT01P"``. Without it ``y`` has no arm.
    covariates : sequence of str, default=()
        The columns of ``X``.
    population : str, default=None
        A flag, such as ``"ITTFL"``. Only the subjects for whom it is ``"Y"`` are kept.
    competing : int or sequence of int, default=None
        The values of ``CNSR`` that mean a competing event.

    Returns
    -------
    X : DataFrame of shape (n_subjects, n_covariates)
        Indexed by ``USUBJID``, in the order of ``adtte``.
    y : structured ndarray of shape (n_subjects,)
        As from ``make_outcome``.

    Examples
    --------
    >>> import pandas as pd
    >>> from rmst_aug import from_adam
    >>> adtte = pd.DataFrame({"USUBJID": ["a", "b"], "AVAL": [31, 95], "CNSR": [0, 1]})
    >>> adsl = pd.DataFrame({"USUBJID": ["b", "a"], "AGE": [70, 54]})
    >>> X, y = from_adam(adtte, adsl, covariates=["AGE"])
    >>> X["AGE"].tolist(), y["event"].tolist()
    ([54, 70], [True, False])
    """
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    events = _one_endpoint(_Table(adtte, "ADTTE"), paramcd)
    subjects = None if adsl is None else _Table(adsl, "ADSL")
    if subjects is not None:
        subjects.refuse_repeats("ADSL must have one row for each subject.")
        if len(unknown := events.index[subjects.index.get_indexer(events.index) < 0].unique()):
            raise ValueError(
                f"Subjects {show(unknown)} are in ADTTE but not in ADSL. Pass both tables whole "
                "and from one data cut; choose subjects with population=."
            )
    if population is not None:
        events = events.rows(_in_population(_find(population, events, subjects)))
        if subjects is not None and subjects.has(population):
            _doubt_absent(subjects.index[subjects.column(population) == "Y"], events, population)
    events.refuse_repeats(
        "Keep one record for each: choose it by its flag, as population='ANL01FL' does, or by "
        "the column that tells them apart, such as PARQUAL."
    )
    if events.has("AVALU") and len(units := events.column("AVALU").dropna().unique()) > 1:
        raise ValueError(f"AVAL is in several units ({show(units)}). Convert it to one.")
    if late := [name for name in names if _POST_BASELINE.fullmatch(str(name).upper())]:
        warn(
            f"By their ADaM names, {show(late)} are known only after randomization. Adjusting "
            "for them biases the estimate: remove them from covariates.",
            PostBaselineWarning,
        )
    X = pd.DataFrame({name: _covariate(name, events, subjects) for name in names}, events.index)
    arms = None if arm is None else _find(arm, events, subjects)
    flag = _censoring_flag(events)
    return X, make_outcome(events.column("AVAL"), flag, arms, event_value=0, competing=competing)


class _Table:
    """An ADaM table whose columns come out clean, and indexed by subject."""

    def __init__(self, data: Any, title: str) -> None:
        frame = as_frame(data)
        if frame is None:
            raise TypeError(
                f"{title} must be a DataFrame, not {type(data).__name__}. Read the file first, as "
                'with pandas.read_sas("adtte.xpt").'
            )
        if _SUBJECT in frame.index.names and _SUBJECT not in frame.columns:
            frame = frame.reset_index()
        self.frame, self.title, self.index = frame, title, pd.RangeIndex(len(frame))
        self._names = [str(plain(name)).strip().upper() for name in frame.columns]
        ids = self.column(_SUBJECT)
        if (blank := ids.isna() | (ids == "")).any():
            raise ValueError(
                f"{title} has no {_SUBJECT} in rows {show(np.flatnonzero(blank))} (counting from "
                "0). Fill it in, or remove the rows if they are empty."
            )
        self.index = pd.Index(_as_text(ids), name=_SUBJECT)

    def has(self, name: str) -> bool:
        return str(name).upper() in self._names

    def column(self, name: str) -> pd.Series:
        if (count := self._names.count(str(name).upper())) != 1:
            raise ValueError(
                f"{self.title} needs one column named {name!r}, and has {count}. Its columns are "
                f"{', '.join(self._names)}."
            )
        column = self.frame.iloc[:, self._names.index(name.upper())]
        return _cleaned(column).set_axis(self.index).rename(name)

    def rows(self, mask: Any) -> "_Table":
        kept, mask = copy(self), np.asarray(mask)
        kept.frame, kept.index = self.frame[mask], self.index[mask]
        return kept

    def refuse_repeats(self, remedy: str) -> None:
        if not self.index.is_unique:
            repeated = self.index[self.index.duplicated()].unique()
            raise ValueError(f"{self.title} has subjects {show(repeated)} more than once. {remedy}")


def _cleaned(column: pd.Series) -> pd.Series:
    if column.dtype == float:
        return pd.Series(without_sas_zero(column.to_numpy()), copy=True)
    if column.dtype.kind in "biufmM":
        return column.copy()
    codes, labels = pd.factorize(column)
    tidy = [v.strip() if isinstance(v, str) else v for v in map(plain, labels)]
    cleaned = pd.Series(np.array([*tidy, np.nan], dtype=object)[codes]).infer_objects()
    return cleaned.astype("category") if isinstance(column.dtype, pd.CategoricalDtype) else cleaned


def _as_text(column: pd.Series) -> pd.Series:
    """Codes read as numbers from one file must match the same codes read as text from another."""
    if column.dtype.kind not in "iuf":
        return column.astype(object)
    return column.map(lambda v: str(int(v)) if v % 1 == 0 else str(v), na_action="ignore")


def _one_endpoint(events: _Table, paramcd: Any) -> _Table:
    if paramcd is None and not events.has("PARAMCD"):
        return events
    codes = events.column("PARAMCD")
    column = read_column(codes, "PARAMCD")  # a misspelt code would lose its record in silence
    column.refuse_missing("Say which endpoint each record is of.")
    column.refuse_near_duplicates()
    listed = ", ".join(map(repr, codes.unique()))
    if paramcd is None:
        if codes.nunique() > 1:
            raise ValueError(f"ADTTE holds the endpoints {listed}. Choose one with paramcd=.")
        return events
    chosen = codes == str(plain(paramcd)).strip()
    if not chosen.any():
        raise ValueError(f"paramcd={paramcd!r} is not in ADTTE, whose endpoints are {listed}.")
    return events.rows(chosen)


def _find(name: str, events: _Table, subjects: _Table | None) -> pd.Series:
    if subjects is None or not subjects.has(name):
        if not events.has(name):
            where = "ADTTE. If it is in ADSL, pass that too" if subjects is None else "either table"
            raise ValueError(f"There is no column {name!r} in {where}. Check its spelling.")
        return events.column(name)
    theirs = subjects.column(name).reindex(events.index)
    if not events.has(name):
        return theirs
    ours = events.column(name)
    if (differ := _meanings(ours) != _meanings(theirs)).any():
        first = int(differ.argmax())
        raise ValueError(
            f"{name} disagrees between the tables for subjects {show(events.index[differ])}: the "
            f"first has {show([ours.iloc[first]])} in ADTTE and {show([theirs.iloc[first]])} in "
            "ADSL. Use tables from one data cut, or drop the column from the one that is wrong."
        )
    return ours


def _meanings(column: pd.Series) -> Array:
    """What each entry says, however it is stored. Blank and missing say the same."""
    codes, labels = pd.factorize(column)
    keys = [f"{key:.7g}" if isinstance(key, float) else key for key in map(key_of, labels)]
    return np.array([*keys, ""], dtype=object)[codes]


def _in_population(flag: pd.Series) -> Array:
    meanings = _meanings(flag)
    if odd := set(meanings) - {"Y", "N", ""}:
        raise ValueError(
            f"population={flag.name!r} must be a flag of 'Y', 'N' or blank, but holds "
            f"{show(sorted(odd))}. Name the text flag, such as ITTFL, or recode it."
        )
    if not (meanings == "Y").any():
        raise ValueError(f"Nobody has {flag.name} = 'Y' for this endpoint. Check the population.")
    return meanings == "Y"


def _doubt_absent(expected: pd.Index, events: _Table, population: str) -> None:
    if len(absent := expected[~expected.isin(events.index)]):
        warn(
            f"Subjects {show(absent)} have {population} = 'Y' in ADSL but no record of this "
            "endpoint in ADTTE, so they are not analysed. Add their records, or explain them.",
            MissingSubjectsWarning,
        )


def _covariate(name: str, events: _Table, subjects: _Table | None) -> pd.Series:
    column = _find(name, events, subjects)
    return _as_text(column).astype("category") if _SITE.fullmatch(name.upper()) else column


def _censoring_flag(events: _Table) -> pd.Series:
    flag = events.column("CNSR")
    values = pd.to_numeric(flag.astype(object), errors="coerce").astype(float)
    if (bad := ~((values >= 0) & (values % 1 == 0)) | (flag.dtype.kind == "b")).any():
        raise ValueError(
            f"CNSR must be 0 for an event and 1, 2, … if censored, but is "
            f"{show(flag[bad].unique())} for subjects {show(flag.index[bad])}. Correct it."
        )
    return values
