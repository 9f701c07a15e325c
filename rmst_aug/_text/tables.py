"""A DataFrame that a narrow terminal wraps, where pandas would hide its middle columns."""

import html

import pandas as pd

from rmst_aug._core.boundaries import is_boundary
from rmst_aug._text.markdown import number


class ResultTable(pd.DataFrame):
    """A DataFrame that prints all its columns, and the note in ``attrs["note"]``.

    Only its printing differs. Every operation on it gives a plain DataFrame.
    """

    def __repr__(self) -> str:
        text = self._shown().to_string(float_format=_figure, line_width=80)
        return "\n".join(filter(None, [text, self.attrs.get("note")]))

    def _repr_html_(self) -> str:
        return as_html(self)

    def _shown(self) -> pd.DataFrame:
        """Return the table that is printed. A subclass may replace some values by text."""
        return pd.DataFrame(self)


class BoundaryTable(ResultTable):
    """A table of looks that prints "none" where a look has no boundary."""

    def _shown(self) -> pd.DataFrame:
        """Return a copy with "none" in each column of a boundary that a look lacks.

        A column such as "efficacy_effect" belongs to the boundary in "efficacy_z".
        """
        shown = pd.DataFrame(self).copy()
        for name in self.columns:
            bound = self.get(f"{str(name).partition('_')[0]}_z")
            if bound is not None and not (present := is_boundary(bound)).all():
                shown[name] = self[name].map(_figure).where(present, "none")
        return shown


def as_html(table: pd.DataFrame) -> str:
    """Return the table as a notebook shows it, with its note if it has one."""
    shown = table._shown() if isinstance(table, ResultTable) else table  # noqa: SLF001
    note = table.attrs.get("note")
    return shown.to_html(float_format=_figure) + (f"<p>{html.escape(note)}</p>" if note else "")


def _figure(value: float) -> str:
    """Return a number to five significant digits, or to three if it is below 0.0001 in size."""
    return number(value, 5) if 1e-4 <= abs(value) < float("inf") else f"{value:.3g}"
