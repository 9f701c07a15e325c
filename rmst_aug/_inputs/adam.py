"""Read ``(X, y)`` from CDISC's ADaM tables: ADTTE (time to event) and ADSL (subject level).

In this module and its helpers, ``events`` is ADTTE and ``subjects`` is ADSL.
"""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rmst_aug._inputs.adam_dates import read_entry
from rmst_aug._inputs.adam_population import choose_records
from rmst_aug._inputs.adam_tables import AdamTable, as_text, find_column
from rmst_aug._inputs.columns import did_you_mean, fold, named, plain, plain_repr, read_column, show
from rmst_aug._inputs.outcome import make_outcome
from rmst_aug._inputs.parameters import check_flag
from rmst_aug._warn import warn
from rmst_aug.exceptions import PostBaselineWarning

# Names of variables about death, exposure, discontinuation, completion or the outcome itself.
_POST_BASELINE = re.compile(
    r"DTH.*|TRTDUR.*|TR(T|\d\d)E(DT|TM|DY).*|DC[STP]REAS.*|DCREAS.*|DCDECOD|DISCONFL"
    r"|EO[STP]\d*(STT|STAT|DT|TM|DY|REAS|RS|VIS|FL).*"  # EOS alone is also eosinophils
    r"|DSRAEFL|COMP\w*FL|CUMDOS.*|AVGDD|TRTCMP.*|VISNUMEN|RF\w?ENDT.*|LSTALV.*|PPROTFL|AVAL"
    r"|CNSR|EVNTDESC|CNSDTDSC|A(EN)?DTM?|ADY|P?CHG|SRC(DOM|VAR|SEQ)"
)
# A name that ends in BL marks a baseline value, whatever it begins with.
_BASELINE = re.compile(r".*BL(N|FL|GR\d+N?)?")
# Sites and groups of sites, whose codes look like numbers but are categories.
_SITE = re.compile(r"SITEID|SITEGR\d+N?")


def from_adam(
    adtte: Any,
    adsl: Any = None,
    *,
    paramcd: str | None = None,
    arm: str | None = None,
    covariates: Iterable[str] = (),
    population: str | Iterable[str] | None = None,
    competing: Any = None,
    return_entry: bool = False,
) -> Any:
    """Return the covariates and the outcome from ADaM tables, joined by ``USUBJID``.

    The time is ``AVAL``, and a ``CNSR`` of 0 is an event. Bytes are decoded and padding is
    trimmed. Sites become categories, though their codes look like numbers. A categorical
    keeps its levels and their order.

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
    population : str or sequence of str, default=None
        A flag, such as ``"ITTFL"``, or several, such as ``["ITTFL", "ANL01FL"]``. Only the
        records for which all are ``"Y"`` are kept.
    competing : int or sequence of int, default=None
        The values of ``CNSR`` that mean a competing event.
    return_entry : bool, default=False
        Also give ``STARTDT`` as ``EntryDates``. Their unit and first day are those with which
        ``AVAL`` is ``ADT − STARTDT``. Both may be dates, ISO text or SAS's day numbers.
        Day numbers draw a warning if they lie in the future, or end long before a cut-off.

    Returns
    -------
    X : DataFrame of shape (n_subjects, n_covariates)
        Indexed by ``USUBJID``, in the order of ``adtte``.
    y : structured ndarray of shape (n_subjects,)
        As from ``make_outcome``.
    entry : EntryDates
        Only with ``return_entry``.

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
    names, flags = _listed(covariates), _listed(population)
    whole = AdamTable(adtte, "ADTTE")
    events = _one_endpoint(whole, paramcd)
    subjects = None if adsl is None else AdamTable(adsl, "ADSL")
    if subjects is not None:
        _check_adsl(subjects, events, flags)
    events = choose_records(flags, whole, events, subjects)
    _refuse_mixed_units(events)
    _warn_of_post_baseline(names)
    X = pd.DataFrame({name: _covariate(name, events, subjects) for name in names}, events.index)
    arms = None if arm is None else find_column(arm, events, subjects)
    flag = _censoring_flag(events)
    y = make_outcome(events.column("AVAL"), flag, arms, event_value=0, competing=competing)
    if check_flag("return_entry", return_entry):
        return X, y, read_entry(events, y["time"])
    return X, y


def _check_adsl(subjects: AdamTable, events: AdamTable, flags: list[str]) -> None:
    """Raise unless ADSL (``subjects``) has exactly one row for each subject in ``events``."""
    subjects.refuse_repeats(lambda: "ADSL must have one row for each subject.")
    unknown = events.index[subjects.index.get_indexer(events.index) < 0].unique()
    if len(unknown):
        remedy = "Pass both tables whole and from one data cut"
        if flags:
            remedy += ": ADSL needs a row for every subject, even one outside the population"
        else:
            remedy += "; choose subjects with population="
        raise ValueError(f"ADSL lacks {named('subject', unknown)} of ADTTE. {remedy}.")


def _warn_of_post_baseline(names: list[str]) -> None:
    """Warn of covariates whose standard ADaM names mean that they arise after randomization."""
    late = [name for name in names if _is_post_baseline(str(name).upper())]
    if not late:
        return
    if len(late) > 1:
        opening, pronoun = f"By the ADaM names, {show(late)} are", "them"
    else:
        opening, pronoun = f"By the ADaM name, {show(late)} is", "it"
    warn(
        f"{opening} known only after randomization.",
        PostBaselineWarning,
        remedy=f"Adjusting for {pronoun} biases the estimate: remove {pronoun} from covariates.",
    )


def _listed(names: str | Iterable[str] | None) -> list[str]:
    """Return None, one name or several names as a list."""
    if names is None:
        return []
    return [plain(name) for name in (names if pd.api.types.is_list_like(names) else [names])]


def _one_endpoint(events: AdamTable, paramcd: Any) -> AdamTable:
    """Return the records of the endpoint ``paramcd``, which may be None if ADTTE has only one."""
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
        raise ValueError(
            f"paramcd={plain_repr(paramcd)} is not in ADTTE, whose endpoints are {listed}."
            + did_you_mean(paramcd, codes.unique())
        )
    return events.rows(chosen)


def _covariate(name: str, events: AdamTable, subjects: AdamTable | None) -> pd.Series:
    """Return a covariate from either table. A site's codes become categories, and not numbers."""
    column = find_column(name, events, subjects)
    if not _SITE.fullmatch(name.upper()):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.rename_categories(as_text(column.cat.categories.to_series()).tolist())
    return as_text(column).astype("category")


def _is_post_baseline(name: str) -> bool:
    """Return whether this upper-case ADaM name is of something known only after randomization."""
    return bool(_POST_BASELINE.fullmatch(name)) and not _BASELINE.fullmatch(name)


def _refuse_mixed_units(events: AdamTable) -> None:
    """Raise if AVALU names more than one unit. "DAY" and "Days" count as the same unit."""
    units = events.column("AVALU").dropna().unique() if events.has("AVALU") else []
    distinct = {fold(str(unit)).removesuffix("s"): unit for unit in units if unit != ""}
    if len(distinct) > 1:
        raise ValueError(
            f"AVAL is in several units ({show(distinct.values())}). Convert its values to one "
            "unit, and then set AVALU to that."
        )


def _censoring_flag(events: AdamTable) -> pd.Series:
    """Return CNSR as floats, or raise unless it holds whole numbers from 0 up.

    Booleans are refused, because True could mean either an event or a censoring.
    """
    flag = events.column("CNSR")
    values = pd.to_numeric(flag.astype(object), errors="coerce").astype(float)
    if (bad := ~((values >= 0) & (values % 1 == 0)) | (flag.dtype.kind == "b")).any():
        raise ValueError(
            f"CNSR must be 0 for an event and 1, 2, … if censored, but is "
            f"{show(flag[bad].unique())} for {named('subject', flag.index[bad])}. Correct it."
        )
    return values
