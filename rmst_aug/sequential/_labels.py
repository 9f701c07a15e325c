"""Write an arm's label so that a CSV file and a spreadsheet give it back as the same text."""

import re
from typing import Any

import pandas as pd

_PREFIX = "label: "
# What pandas.read_csv takes for a missing value, in lower case.
_MISSING = {"", "#n/a", "#n/a n/a", "#na", "<na>", "n/a", "na", "nan", "-nan", "none", "null"}
_WHOLE_NUMBER = re.compile(r"0|[1-9]\d{0,8}")
_ORDINARY_TEXT = re.compile(r"[^\W\d_][\w .+/()%-]*")
_NUMBER_OR_DATE = re.compile(
    r"inf|infinity|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]*\d[\d ,./-]*",
    re.IGNORECASE,
)


def is_read_as_missing(text: str) -> bool:
    """Return whether ``pandas.read_csv`` might take this text for a missing value."""
    return text.strip().lower() in _MISSING


def cell_for(label: Any) -> str:
    """Return the label itself, or with a prefix if it could be read as something else.

    That is a missing value, a number, a date or a spreadsheet's formula.
    """
    text = str(label).strip()
    is_ordinary = _ORDINARY_TEXT.fullmatch(text) and not _NUMBER_OR_DATE.fullmatch(text)
    if _WHOLE_NUMBER.fullmatch(text) or (is_ordinary and not is_read_as_missing(text)):
        return text
    return f"{_PREFIX}{text}"


def label_in(cell: Any) -> str | None:
    """Return the label that ``cell_for`` wrote, or None for an empty cell."""
    return None if pd.isna(cell) else str(cell).removeprefix(_PREFIX.strip()).strip()
