"""Choose ADTTE's records by their flags, and account for every subject."""

import re

import pandas as pd

from rmst_aug._core import Array
from rmst_aug._inputs.adam_tables import AdamTable, find_column, meanings
from rmst_aug._inputs.columns import named, show
from rmst_aug._warn import warn
from rmst_aug.exceptions import MissingSubjectsWarning

# ADaM's analysis flags, such as ANL01FL, choose among the records of one subject.
_RECORD_FLAG = re.compile(r"ANL\w*FL")
# The usual flags of the randomized population. The first one that the data have is used.
_RANDOMIZED_FLAGS = ("ITTFL", "FASFL", "RANDFL")


def choose_records(
    flags: list[str], whole: AdamTable, records: AdamTable, subjects: AdamTable | None
) -> AdamTable:
    """Return the records for which every flag is "Y", or raise if a subject has more than one.

    ``whole`` is all of ADTTE, ``records`` is its records of one endpoint, and ``subjects`` is ADSL.
    """
    kept = records
    for name in flags:
        kept = kept.rows(_in_population(find_column(name, kept, subjects)))
    kept.refuse_repeats(lambda: _how_to_choose_records(kept, flags))
    if flags:
        _check_population(flags, whole, records, kept, subjects)
    return kept


def _in_population(flag: pd.Series) -> Array:
    """Return where the flag is "Y". Raise if it never is, or if it is not Y, N or blank."""
    marks = meanings(flag)
    if unexpected := set(marks) - {"Y", "N", ""}:
        raise ValueError(
            f"population={flag.name!r} must be a flag of 'Y', 'N' or blank, but holds "
            f"{show(sorted(unexpected))}. Name the text flag, such as ITTFL, or recode it."
        )
    if not (marks == "Y").any():
        raise ValueError(f"Nobody has {flag.name} = 'Y' for this endpoint. Check the population.")
    return marks == "Y"


def _how_to_choose_records(events: AdamTable, flags: list[str]) -> str:
    """Return advice on how to keep one record for each subject, for the error about repeats.

    A flag that would do so is suggested in addition to the user's ``flags``, never in their place.
    """
    repeats = events.rows(events.index.duplicated(keep=False))
    differing = [
        name
        for name in events.names
        if events.names.count(name) == 1 and _varies_within_subject(repeats.column(name))
    ]
    if not differing:
        return "Their records are the same in every column: keep one with drop_duplicates()."
    choices = [
        f"population={[*flags, name]!r}"
        for name in differing
        if name.endswith("FL")
        and set(marks := meanings(events.column(name))) <= {"Y", "N", ""}
        and events.index[marks == "Y"].is_unique
    ]
    if choices:
        rest = "" if flags else " Add the population's own flag, such as 'ITTFL', to that list."
        return (
            "Keep the record that the analysis plan names, by its flag: "
            f"{' or '.join(choices)}.{rest}"
        )
    if "PARQUAL" in differing:
        stored = events.stored("PARQUAL")
        return (
            "Keep the records that the analysis plan names, as "
            f"adtte[adtte[{stored.name!r}] == {stored.dropna().tolist()[0]!r}] does."
        )
    return (
        f"Their records differ in {show(differing)}. Keep the one that the analysis plan names, "
        "and never choose it by its time or outcome."
    )


def _varies_within_subject(column: pd.Series) -> bool:
    """Return whether any subject's records differ in this column."""
    return bool(pd.Series(meanings(column), column.index).groupby(level=0).nunique().max() > 1)


def _check_population(
    flags: list[str],
    whole: AdamTable,
    records: AdamTable,
    kept: AdamTable,
    subjects: AdamTable | None,
) -> None:
    """Warn if a subject of the analysis population has no record among those ``kept``.

    A flag chooses either subjects, as ITTFL does, or records within a subject, as ANL01FL does. The
    population is everyone whom no subject flag excludes. Its members who have no record of the
    endpoint are reported apart from those whose records are not flagged. The other arguments are
    those of ``choose_records``.
    """
    in_adsl = [name for name in flags if subjects is not None and subjects.has(name)]
    record_flags = [
        name
        for name in flags
        if name not in in_adsl
        and (_RECORD_FLAG.fullmatch(name.upper()) or _varies_within_subject(records.column(name)))
    ]
    subject_flags = [name for name in flags if name not in record_flags]
    if subjects is not None and in_adsl:
        source = subjects
    elif subject_flags:
        source = whole
    else:
        source = records
    expected = source.index.unique()
    for name in subject_flags:
        for table in [source] if name in in_adsl else [records, whole]:
            members = table.index[meanings(table.column(name)) == "Y"]
            expected = expected[expected.isin(members) | ~expected.isin(table.index)]
    absent = expected[~expected.isin(kept.index)]
    recorded = absent.isin(records.index)
    for missing, which in (
        (absent[~recorded], ""),
        (absent[recorded], f" with {_flags_phrase(record_flags)}"),
    ):
        if len(missing):
            who = f" with {_flags_phrase(subject_flags)}" if subject_flags else ""
            warn(
                f"ADTTE has no record of this endpoint{which} for {named('subject', missing)}"
                f"{who}, who will not be analysed.",
                MissingSubjectsWarning,
                remedy=("Add or flag the records, or explain their absence."),
            )
    if not subject_flags:
        _warn_of_outsiders(flags, kept, subjects)


def _warn_of_outsiders(flags: list[str], kept: AdamTable, subjects: AdamTable | None) -> None:
    """Warn if flags that only choose records keep subjects outside the randomized population."""
    for name in _RANDOMIZED_FLAGS:
        table = subjects if subjects is not None and subjects.has(name) else kept
        if table.has(name):
            members = table.index[meanings(table.column(name)) == "Y"]
            if len(outside := kept.index[~kept.index.isin(members)]):
                warn(
                    f"{_flags_phrase(flags)} chooses records, not subjects, and lets in "
                    f"{named('subject', outside)} without {name} = 'Y'.",
                    MissingSubjectsWarning,
                    remedy=(f"Name the population too, as in population={[name, *flags]!r}."),
                )
            return


def _flags_phrase(flags: list[str]) -> str:
    """Return a phrase such as "ITTFL = 'Y' and ANL01FL = 'Y'"."""
    return " and ".join(f"{name} = 'Y'" for name in flags)
