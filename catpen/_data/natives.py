"""Turns the arrays of pandas, Polars, Arrow and NumPy into columns.

Neither Polars nor PyArrow is imported here: whoever passes their arrays has done that.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from narwhals import dependencies

from catpen._data.columns import Column, LabelColumn, NumberColumn
from catpen._errors import DataError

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
    codes, values = array.factorize()
    return LabelColumn.of(codes, values.tolist())


def _from_arrow(array: Any) -> Column:
    arrow = dependencies.get_pyarrow()
    if arrow.types.is_integer(array.type) and array.null_count:
        nullable = pd.UInt64Dtype if arrow.types.is_uint64(array.type) else pd.Int64Dtype
        return _from_pandas(array.to_pandas(types_mapper=lambda _: nullable()))
    if arrow.types.is_interval(array.type):  # DuckDB's durations
        return _from_pandas(pd.Series(map(_duration, array.to_pylist()), dtype=object))
    if not arrow.types.is_dictionary(array.type):
        return _from_pandas(array.to_pandas())
    if isinstance(array, arrow.ChunkedArray):
        array = array.combine_chunks()
    codes = array.indices.cast(arrow.int64()).fill_null(-1).to_numpy()
    return _categorical(codes, array.dictionary.to_pandas(), array.type.ordered)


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
    return _from_pandas(pd.Series(series.to_list(), dtype=object))


def _categorical(codes: Any, categories: Any, ordered: bool) -> LabelColumn:
    # A list would turn a float32 of 0.1 into 0.10000000149.
    values = categories.to_numpy() if str(categories.dtype) == "float32" else categories.to_list()
    return LabelColumn.of(codes, values, is_categorical=True, is_ordered=bool(ordered))
