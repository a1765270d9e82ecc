"""Recognizes a lazy frame, and fetches columns from it."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import narwhals as nw
import numpy as np
from narwhals import dependencies

from catpen._data.chunks import align_partitions
from catpen._data.engine_types import extensions_as_text, times_in_utc
from catpen._data.expressions import MOST_CUTS, bin_code, is_text, number
from catpen._data.headers import index_names, locate
from catpen._data.natives import as_column
from catpen._data.table import Table, as_table, column_names
from catpen._errors import DataError

_ENGINES = ("duckdb", "narwhals", "polars", "pyarrow")


def is_lazy(native: Any) -> bool:
    return dependencies.is_polars_lazyframe(native) or _is_duckdb(native) or is_dask(native)


def as_lazy(
    native: Any, names: Sequence[str], reserved: Collection[str] = ()
) -> tuple[Any, dict[str, Any]]:
    """A lazy frame with a column for each name that `distinct` can key, and their own names."""
    native, found = _located(native, names, reserved)
    return extensions_as_text(native, found.values()), found


def _located(
    native: Any, names: Sequence[str], reserved: Collection[str]
) -> tuple[Any, dict[str, Any]]:
    if is_dask(native) and find_spec("narwhals_dask") is None:
        raise DataError("A Dask frame needs narwhals-dask: pip install 'catpen[dask]'.")
    with _engine_errors():
        present = frame_names(native)
    found = locate(names, present, reserved)
    if not is_dask(native) and (numbers := [name for name in found if not isinstance(name, str)]):
        raise DataError(f"This engine names columns by text: write '{numbers[0]}' in the model.")
    for name in map(str, found.values()):
        if name == "*" or (name.startswith("^") and name.endswith("$")):
            raise DataError(f"A lazy engine reads the name {name!r} as a pattern. Rename it.")
    if is_dask(native) and any(own not in native.columns for own in found.values()):
        native = native.reset_index()
    return times_in_utc(native, found.values()), found


def frame_names(native: Any) -> list[Any]:
    """The names in any frame."""
    if not is_lazy(native):
        return column_names(native)
    if dependencies.is_polars_lazyframe(native):
        return native.collect_schema().names()
    columns = list(native.columns)
    return columns + index_names(native._meta.index, columns) if is_dask(native) else columns


def select(
    native: Any, names: Sequence[str], reserved: Collection[str] = ()
) -> tuple[nw.LazyFrame[Any], list[str]]:
    """Only the named columns of a lazy frame or, if none are named, one that counts its rows.
    With them come the names of those whose partitions leave the order of their categories open."""
    native, found = _located(native, names, reserved)
    if not found:
        return nw.from_native(native).select(nw.nth(0).is_null()), []
    if is_dask(native):  # narwhals fails on unused columns that share a name
        own = native[list(found.values())].rename(columns={v: k for k, v in found.items()})
        own, unsettled = align_partitions(own, found)
        return nw.from_native(own), unsettled
    frame = nw.from_native(native).select(nw.col(own).alias(name) for name, own in found.items())
    for name, dtype in frame.collect_schema().items():
        if dtype.is_nested():
            raise DataError(f"Column {name!r} must hold one value per row, not a {dtype}.")
    return frame, []


def collect(frame: nw.LazyFrame[Any], shown: Mapping[str, str] | None = None) -> Table:
    """All of a frame's rows. `shown` has the names by which errors call its columns."""
    collected = _collected(frame)
    columns = {
        name: as_column((shown or {}).get(name, name), collected.get_column(name).to_native())
        for name in collected.columns
    }
    table = Table(columns, np.arange(len(collected)))
    if not _is_duckdb(frame.to_native()):
        return table
    # An ENUM loses its order on the way out of DuckDB.
    enums = [name for name, dtype in frame.collect_schema().items() if dtype == nw.Enum]
    ordered = {name: replace(table[name].labelled, is_ordered=True) for name in enums}
    return replace(table, columns=table.columns | ordered)


def fetch(native: Any, names: Sequence[str], reserved: Collection[str] = ()) -> Table:
    """The named columns of any frame, in memory."""
    if not is_lazy(native):
        return as_table(native, names, reserved)
    return collect(select(native, names, reserved)[0])


def distinct(
    frame: nw.LazyFrame[Any], name: str, cuts: Sequence[float] | None
) -> tuple[nw.Expr, list[str], Table]:
    """An expression that keys a column's values, or its bins; the keys; and a value for each."""
    value, dtype = nw.col(name), frame.collect_schema()[name]
    # Polars has no text for a duration, and that for a time of day drops its fraction.
    by_ticks = dtype in (nw.Duration, nw.Time) and frame.implementation.is_polars()
    key = (value.cast(nw.Int64) if by_ticks else value).cast(nw.String).fill_null("")
    if cuts is None or len(cuts) > MOST_CUTS:
        found = frame.select(key=key, value=value).group_by("key", "value").agg(size=nw.len())
    else:
        numbers = number(name, dtype)
        value = key if is_text(dtype) else value if dtype.is_float() else numbers
        in_bin = bin_code(numbers, cuts, dtype).cast(nw.String)
        key = nw.when(numbers.abs() < np.inf).then(in_bin).otherwise(key)
        found = (
            frame.select(key=key, value=value)
            .group_by("key")
            .agg(nw.col("value").min(), size=nw.len())
        )
    # The keys come back as they are, whereas a table would tidy them.
    collected = _collected(found)
    column = as_column(name, collected["value"].to_native())
    values = Table({name: column}, np.arange(len(column)), sizes=collected["size"].to_numpy())
    return key, collected["key"].to_list(), values


def _collected(frame: nw.LazyFrame[Any]) -> nw.DataFrame[Any]:
    with _engine_errors():
        # DuckDB hands over Arrow tables, unless told otherwise.
        if _is_duckdb(frame.to_native()) and find_spec("pyarrow") is None:
            return frame.collect("pandas")
        if frame.implementation.is_polars() and _streams_on_request():
            return frame.collect(engine="streaming")
        return frame.collect()


def _streams_on_request() -> bool:
    """Polars has had its streaming engine since 1.25, and as the default since 2."""
    major, minor = map(int, dependencies.get_polars().__version__.split(".")[:2])
    return major == 1 and minor >= 25


@contextmanager
def _engine_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if type(error).__module__.lstrip("_").partition(".")[0] not in _ENGINES:
            raise
        raise DataError(f"The lazy frame could not be read: {error}") from error


def _is_duckdb(native: Any) -> bool:
    return dependencies.is_duckdb_relation(native)


def is_dask(native: Any) -> bool:
    dask = sys.modules.get("dask.dataframe")
    return dask is not None and isinstance(native, dask.DataFrame)
