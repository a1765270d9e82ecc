"""Turns the arrays of pandas, Polars, Arrow and NumPy into columns.

Neither Polars nor PyArrow is imported here: whoever passes their arrays has done that.
"""

import datetime as dt
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from narwhals import dependencies

from catpen._data.chunks import common_categories
from catpen._data.columns import Column, LabelColumn, NumberColumn
from catpen._data.times import refuse_endless, time_column
from catpen._errors import DataError
from catpen._spec.labels import key, tidy

_EXACT_IN_FLOATS = 2**53


def as_column(name: str, values: Any) -> Column:
    """The column `name`, from any library's array or from a list."""
    arrow = dependencies.get_pyarrow()
    try:
        if dependencies.is_polars_series(values):
            return _from_polars(values.alias(""))  # it would read some names as patterns
        if arrow is not None and isinstance(values, arrow.Array | arrow.ChunkedArray):
            return _from_arrow(values)
        return _from_pandas(_as_series(name, values))
    except (TypeError, NotImplementedError, DataError) as error:
        raise DataError(
            f"Column {name!r} must hold one text, number, date or interval per row. {error}"
        ) from None


def _as_series(name: str, values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    is_list = hasattr(values, "__len__") and not isinstance(values, str | bytes | set | Mapping)
    if not is_list or getattr(values, "ndim", 1) != 1:
        raise DataError(f"Give it as a list or a flat array, not as this {type(values).__name__}.")
    return pd.Series(values, name=name, copy=False)


def _from_pandas(series: pd.Series) -> Column:
    dtype, array = series.dtype, series.array
    if isinstance(dtype, pd.CategoricalDtype):
        return _categorical(array.codes, dtype.categories, dtype.ordered)
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow(array.__arrow_array__())
    if isinstance(dtype, pd.SparseDtype):
        return _from_pandas(series.sparse.to_dense())
    if dtype.kind in "biuf" and isinstance(dtype, np.dtype):
        return NumberColumn(series.to_numpy(dtype.newbyteorder("=")))
    if dtype.kind in "biuf" and not series.hasnans:
        return NumberColumn(series.to_numpy())
    if dtype.kind == "f":
        return NumberColumn(series.to_numpy(dtype.numpy_dtype, na_value=np.nan))
    if dtype.kind in "iu" and (series.abs() < _EXACT_IN_FLOATS).all():
        return NumberColumn(series.to_numpy(float, na_value=np.nan))
    if dtype.kind == "O" and isinstance(dtype, np.dtype):
        return _from_objects(series.to_numpy())
    codes, values = array.factorize()
    if dtype.kind == "M":
        refuse_endless(values.asi8, values.unit)
    return LabelColumn.of(codes, values.tolist())


def _from_objects(values: Any) -> Column:
    try:
        codes, found = pd.factorize(values)
        # To Python, the two passes of a repeated hour are equal.
        if not any(isinstance(value, dt.datetime) and value.tzinfo for value in found):
            return LabelColumn.of(codes, found)
    except TypeError:  # Stata's missing values have no hash
        pass
    labels = list(map(tidy, values))
    codes = pd.factorize(np.fromiter(map(key, labels), object, len(labels)))[0]
    distinct, first = np.unique(codes, return_index=True)
    return LabelColumn(codes, [labels[row] for row in first[distinct >= 0]])


def _from_arrow(array: Any) -> Column:
    arrow = dependencies.get_pyarrow()
    if arrow.types.is_integer(array.type) and array.null_count:
        nullable = pd.UInt64Dtype if arrow.types.is_uint64(array.type) else pd.Int64Dtype
        return _from_pandas(array.to_pandas(types_mapper=lambda _: nullable()))
    if arrow.types.is_interval(array.type):  # DuckDB's durations
        return _from_pandas(pd.Series(map(_duration, array.to_pylist()), dtype=object))
    if arrow.types.is_temporal(array.type):
        return _from_arrow_times(array)
    if arrow.types.is_dictionary(array.type):
        return _from_dictionaries(getattr(array, "chunks", [array]), array.type.ordered)
    return _from_pandas(array.to_pandas())


def _from_arrow_times(array: Any) -> Column:
    arrow, dtype = dependencies.get_pyarrow(), array.type
    kind = next(k for k in ("date", "timestamp", "duration", "time") if str(dtype).startswith(k))
    unit = getattr(dtype, "unit", "D" if dtype.bit_width == 32 else "ms")
    ticks = array.cast(arrow.int32() if dtype.bit_width == 32 else arrow.int64()).fill_null(0)
    missing = np.asarray(array.is_null(), dtype=bool)
    return time_column(np.asarray(ticks), missing, kind, unit, getattr(dtype, "tz", None))


def _from_dictionaries(chunks: list[Any], ordered: bool) -> Column:
    """Arrow's own merging appends new categories at the end, and overflows a narrow index."""
    arrow = dependencies.get_pyarrow()
    listings: list[list[Any]] = []
    for at, chunk in enumerate(chunks):
        if at and chunk.dictionary.equals(chunks[at - 1].dictionary):
            listings.append(listings[-1])
        else:
            column = _from_arrow(chunk.dictionary).labelled
            listings.append([column[row] for row in range(len(column))])
    distinct = {id(listing): listing for listing in listings}
    labels, is_settled = common_categories(
        [[label for label in listing if label is not None] for listing in distinct.values()]
    )
    position = {key(label): at for at, label in enumerate(labels)} | {None: -1}
    moves = {
        own: np.array([position[key(x)] for x in (*old, None)]) for own, old in distinct.items()
    }
    codes = [
        moves[id(listing)][chunk.indices.cast(arrow.int64()).fill_null(-1).to_numpy()]
        for chunk, listing in zip(chunks, listings, strict=True)
    ]
    flat = np.concatenate([np.empty(0, dtype=int), *codes])
    return LabelColumn(flat, labels, True, bool(ordered), ordered and not is_settled)


def _duration(span: Any) -> pd.Timedelta | None:
    if span is not None and span.months:
        raise DataError("An interval of months has no fixed length: convert it to a number.")
    return None if span is None else pd.Timedelta(days=span.days, nanoseconds=span.nanoseconds)


def _from_polars(series: Any) -> Column:
    polars, dtype = dependencies.get_polars(), series.dtype

    def codes(enum: Any) -> Any:
        return enum.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()

    if dtype == polars.Enum:
        return _categorical(codes(series), dtype.categories, True)
    # A Polars Categorical shares its categories with other columns, and has no order of its own.
    if dtype in (polars.String, polars.Categorical):
        labels = series.unique().drop_nulls().cast(polars.String)
        return LabelColumn.of(codes(series.cast(polars.Enum(labels))), labels.to_list())
    if dtype.is_float() or (dtype == polars.Boolean and not series.has_nulls()):
        return NumberColumn(series.to_numpy())
    if dtype.is_integer() and (series.abs().max() or 0) < _EXACT_IN_FLOATS:
        return NumberColumn(series.cast(polars.Int64).to_numpy())
    if dtype.is_temporal():
        kind = {"Datetime": "timestamp"}.get(name := dtype.base_type().__name__, name.lower())
        unit = getattr(dtype, "time_unit", "D" if kind == "date" else "ns")
        ticks, missing = series.to_physical().fill_null(0).to_numpy(), series.is_null().to_numpy()
        return time_column(ticks, missing, kind, unit, getattr(dtype, "time_zone", None))
    if hasattr(dtype, "ext_name"):
        return _from_extension(series.ext.storage(), dtype.ext_name(), dtype.ext_metadata())
    return _from_pandas(pd.Series(series.to_list(), dtype=object))


def _from_extension(storage: Any, name: str, metadata: str) -> Column:
    """Polars carries pandas' periods and intervals as their numbers, and a note of their type."""
    if name == "pandas.period":
        ordinals = storage.fill_null(pd.NaT.value).to_numpy()
        periods = pd.PeriodIndex.from_ordinals(ordinals, freq=json.loads(metadata)["freq"])
        return _from_pandas(pd.Series(periods))
    if name != "pandas.interval":
        return _from_polars(storage)
    closed = json.loads(metadata)["closed"]
    left, right = (_from_polars(storage.struct.field(side)).labelled for side in ("left", "right"))
    pairs = np.column_stack([left.codes, right.codes])
    _, first, codes = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    intervals = [None if left[r] is None else pd.Interval(left[r], right[r], closed) for r in first]
    return LabelColumn.of(codes.ravel(), intervals)


def _categorical(codes: Any, categories: Any, ordered: bool) -> LabelColumn:
    # A list would turn a float32 of 0.1 into 0.10000000149.
    values = categories.to_numpy() if str(categories.dtype) == "float32" else categories.to_list()
    return LabelColumn.of(codes, values, is_categorical=True, is_ordered=bool(ordered))
