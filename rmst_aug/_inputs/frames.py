"""Bring the tables and columns of other libraries into pandas, with their categories."""

from typing import Any

import pandas as pd


def is_polars(data: Any) -> bool:
    return _library(data) == "polars"


def collected(data: Any) -> Any:
    """Return the data with lazy values computed, and with other libraries' tables as pandas.

    A Polars table stays in Polars, so that the caller can give it back in the same form.
    """
    library = _library(data)
    if library in ("numpy", "pandas", "builtins"):
        return data
    if library == "polars":
        return data.collect() if hasattr(data, "collect") else data
    if library.startswith("dask"):
        return data.compute()
    is_table = hasattr(data, "columns") and not isinstance(data, pd.DataFrame)
    if is_table:
        for method in ("to_pandas", "toPandas", "_to_pandas"):
            if hasattr(data, method):
                return getattr(data, method)()
        raise TypeError(
            f"A {type(data).__name__} from {library} could lose its categories when it is read. "
            "Convert it to a pandas DataFrame."
        )
    return data


def as_frame(data: Any) -> pd.DataFrame | None:
    """Return any library's table as a pandas DataFrame, or None if the data are not a table."""
    data = collected(data)
    if is_polars(data) and hasattr(data, "get_columns"):
        columns = {column.name: from_polars(column) for column in data.get_columns()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(data)))
    return data if isinstance(data, pd.DataFrame) else None


def from_polars(series: Any) -> pd.Series:
    """Return a Polars column as a pandas Series, without needing pyarrow."""
    kind = type(series.dtype).__name__
    if kind in ("Categorical", "Enum"):
        levels = series.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(series.to_list(), categories=levels), name=series.name)
    column = pd.Series(series.to_numpy(), name=series.name)
    if kind == "Datetime" and series.dtype.time_zone is not None:
        # NumPy has no time zones, so Polars gave the times in UTC, which may be on another day.
        return column.dt.tz_localize("UTC").dt.tz_convert(series.dtype.time_zone)
    return column


def from_arrow_scalar(value: Any) -> Any:
    """Return an Arrow scalar as a Python value, and anything else unchanged."""
    return value.as_py() if _library(value) == "pyarrow" and hasattr(value, "as_py") else value


def from_arrow_dictionary(column: Any) -> Any:
    """Return an Arrow categorical as a pandas one, with its order; any other column unchanged."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow as pa

    if not isinstance(kind := column.dtype.pyarrow_dtype, pa.DictionaryType):
        return column
    series = pd.Series(column)
    if not kind.ordered:
        return series.astype(object).astype("category")
    return pa.array(series).to_pandas().set_axis(series.index).rename(series.name)


def to_polars(frame: pd.DataFrame) -> Any:
    """Return a pandas DataFrame as a Polars one, in which categoricals are Enums.

    scikit-learn's own conversion goes through NumPy, which turns categories into numbers.
    """
    import polars as pl

    def convert(name: str, column: pd.Series) -> Any:
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return pl.Series(name, [None if pd.isna(v) else v for v in column], strict=False)
        labels = [
            v.decode("latin-1") if isinstance(v, bytes) else str(v) for v in column.cat.categories
        ]
        values = [labels[code] if code >= 0 else None for code in column.cat.codes]
        return pl.Series(name, values, dtype=pl.Enum(labels))

    return pl.DataFrame([convert(name, column) for name, column in frame.items()])


def _library(data: Any) -> str:
    """Return the name of the package that defines the object's type, without importing anything."""
    return type(data).__module__.partition(".")[0]
