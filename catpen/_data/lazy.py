"""Recognizes a lazy frame, and fetches columns from it."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import numpy as np
from narwhals import dependencies

from catpen._data.expressions import bin_code, is_text, number
from catpen._data.natives import as_column
from catpen._data.table import Table, as_table, check_names
from catpen._errors import DataError


def is_lazy(native: Any) -> bool:
    return dependencies.is_polars_lazyframe(native) or _is_duckdb(native) or _is_dask(native)


def as_lazy(native: Any, names: Sequence[str]) -> nw.LazyFrame[Any]:
    """A lazy frame that has each of these columns once."""
    if _is_dask(native) and find_spec("narwhals_dask") is None:
        raise DataError("A Dask frame needs narwhals-dask: pip install 'catpen[dask]'.")
    for name in map(str, names):
        if name == "*" or (name.startswith("^") and name.endswith("$")):
            raise DataError(f"A lazy engine reads the name {name!r} as a pattern. Rename it.")
    is_polars = dependencies.is_polars_lazyframe(native)
    check_names(names, native.collect_schema().names() if is_polars else list(native.columns))
    return nw.from_native(native)


def select(native: Any, names: Sequence[str]) -> nw.LazyFrame[Any]:
    """Only the named columns of a lazy frame or, if none are named, one that counts its rows."""
    names = list(dict.fromkeys(names))
    if not names:
        return as_lazy(native, names).select(nw.nth(0).is_null())
    if _is_dask(native):  # narwhals would stumble over unused columns that share a name
        check_names(names, list(native.columns))
        return as_lazy(native[names], names)
    frame = as_lazy(native, names).select(names)
    for name, dtype in frame.collect_schema().items():
        if dtype.is_nested():
            raise DataError(f"Column {name!r} must hold one value per row, not a {dtype}.")
    return frame


def collect(frame: nw.LazyFrame[Any]) -> Table:
    """All of a frame's rows."""
    collected = _collected(frame)
    table = as_table(collected.to_native(), collected.columns)
    if not _is_duckdb(frame.to_native()):
        return table
    # An ENUM loses its order on the way out of DuckDB.
    enums = [name for name, dtype in frame.collect_schema().items() if dtype == nw.Enum]
    ordered = {name: replace(table[name].labelled, is_ordered=True) for name in enums}
    return replace(table, columns=table.columns | ordered)


def fetch(native: Any, names: Sequence[str]) -> Table:
    """The named columns of any frame, in memory."""
    if not is_lazy(native):
        return as_table(native, names)
    return collect(select(native, names))


def distinct(
    frame: nw.LazyFrame[Any], name: str, cuts: Sequence[float] | None
) -> tuple[nw.Expr, list[str], Table]:
    """An expression that keys a column's values, or its bins; the keys; and a value for each."""
    value, dtype = nw.col(name), frame.collect_schema()[name]
    is_polars_duration = dtype == nw.Duration and frame.implementation.is_polars()  # has no text
    key = (value.cast(nw.Int64) if is_polars_duration else value).cast(nw.String).fill_null("")
    if cuts is None:
        found = frame.select(key=key, value=value).group_by("key", "value").agg(nw.len())
    else:
        numbers = number(name, dtype)
        value = key if is_text(dtype) else value if dtype.is_float() else numbers
        in_bin = bin_code(numbers, cuts, dtype).cast(nw.String)
        key = nw.when(numbers.abs() < np.inf).then(in_bin).otherwise(key)
        found = frame.select(key=key, value=value).group_by("key").agg(nw.col("value").min())
    # The keys come back as they are, whereas a table would tidy them.
    collected = _collected(found)
    column = as_column(name, collected["value"].to_native())
    values = Table({name: column}, np.arange(len(column)), sizes=np.ones(len(column)))
    return key, collected["key"].to_list(), values


def _collected(frame: nw.LazyFrame[Any]) -> nw.DataFrame[Any]:
    # DuckDB hands over Arrow tables, unless told otherwise.
    if _is_duckdb(frame.to_native()) and find_spec("pyarrow") is None:
        return frame.collect("pandas")
    return frame.collect()


def _is_duckdb(native: Any) -> bool:
    return dependencies.is_duckdb_relation(native)


def _is_dask(native: Any) -> bool:
    dask = sys.modules.get("dask.dataframe")
    return dask is not None and isinstance(native, dask.DataFrame)
