"""A DataFrame that a narrow terminal wraps, where pandas would hide its middle columns."""

import pandas as pd

from rmst_aug._reports.text import number


class ResultTable(pd.DataFrame):
    """Only its printing differs. Every operation on it gives a plain DataFrame."""

    def __repr__(self) -> str:
        return self.to_string(float_format=_figure, line_width=80)


def _figure(value: float) -> str:
    return number(value, 5) if 1e-4 <= abs(value) < float("inf") else f"{value:.3g}"
