"""The columns that a model uses, and errors that point to a row of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from catpen._arrays import Bools, Floats, Ints
from catpen._data.columns import Column, NumberColumn
from catpen._data.headers import index_names, locate
from catpen._data.natives import as_column
from catpen._errors import DataError
from catpen._spec.frozen import plain

_LEAST_MISSING_CODE = 2.0**1023  # in size, of the doubles that Stata and SPSS reserve


@dataclass(frozen=True, eq=False)
class Table:
    """Some entries of a frame: its rows or, for a lazy frame, the cells that its engine made.

    Attributes:
        columns: The columns, by name.
        positions: Where each entry stood before any were dropped.
        index: A pandas frame's index.
        sizes: How many rows each of an engine's cells stands for; `None` where entries are rows.
    """

    columns: dict[str, Column]
    positions: Ints
    index: pd.Index | None = None
    sizes: Floats | None = None

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def without(self, dropped: Bools) -> "Table":
        if not dropped.any():
            return self
        kept = np.flatnonzero(~dropped)
        return replace(
            self,
            columns={name: column.take(kept) for name, column in self.columns.items()},
            positions=self.positions[kept],
            sizes=None if self.sizes is None else self.sizes[kept],
        )

    def count(self, entries: Bools) -> int:
        """The number of the caller's rows in these entries."""
        return int(entries.sum() if self.sizes is None else self.sizes[entries].sum())

    def numbers(self, name: str) -> Floats:
        """A column in a numeric role: finite numbers, or NaN where it is missing."""
        column = self[name]
        if not isinstance(column, NumberColumn):
            self.refuse(
                name,
                np.isnan(column.floats) & ~column.missing,
                "which is not a number. Convert the column to plain numbers, without units, "
                "decimal commas or separators of thousands: pandas.read_csv takes decimal=, "
                "thousands= and na_values=.",
            )
        if (huge := np.abs(column.floats) >= _LEAST_MISSING_CODE).any():
            self.refuse(name, np.isinf(column.floats), "but must be finite.")
            reason = "which is how Stata or SPSS stores a missing value. Replace it by null."
            self.refuse(name, huge, reason)
        return column.floats

    def refuse(self, name: str, faulty: Bools, reason: str) -> None:
        """Raise a `DataError` that shows the first faulty entry of a column, if there is one."""
        if faulty.any():
            first = int(faulty.argmax())
            value = self[name][first]
            shown = "a missing value" if value is None else repr(value)
            if isinstance(value, str) and value == name:
                reason = "which repeats the header, as files that were joined do. Drop such rows."
            raise DataError(f"Column {name!r} holds {shown}{self._place(first)}, {reason}")

    def _place(self, entry: int) -> str:
        if self.sizes is not None:
            return ""
        position = int(self.positions[entry])
        label = position if self.index is None else plain(self.index[position])
        is_same = isinstance(label, int) and label == position
        return f" in row {position}" + ("" if is_same else f" (index {label!r})")


def as_native(data: Any) -> Any:
    return data.to_native() if isinstance(data, nw.DataFrame | nw.LazyFrame) else data


def column_names(data: Any) -> list[Any]:
    """The names in a frame that is held in memory."""
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, pd.DataFrame):
        return [*data.columns, *index_names(data.index, data.columns)]
    if nw.dependencies.is_polars_dataframe(data):
        return list(data.columns)
    if nw.dependencies.is_pyarrow_table(data):
        return data.column_names
    raise DataError(
        "data must be a pandas, Polars or Arrow table, a dict of arrays, or a lazy frame (Polars, "
        f"DuckDB, Dask), not {type(data).__name__}. Read a file first, with pandas.read_csv for "
        "example, and give an array's columns names."
    )


def as_table(data: Any, names: Sequence[str], reserved: Collection[str] = ()) -> Table:
    """The named columns of a frame that is held in memory. `reserved` is as for `locate`."""
    present = column_names(data)
    arrays = {name: _array(data, own) for name, own in locate(names, present, reserved).items()}
    columns = {name: as_column(name, array) for name, array in arrays.items()}
    if not isinstance(data, Mapping):
        index = data.index if isinstance(data, pd.DataFrame) else None
        return Table(columns, np.arange(len(data)), index)
    counted = columns or {name: as_column(name, data[name]) for name in present[:1]}
    lengths = {name: len(column) for name, column in counted.items()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns must be equally long, but their lengths are {lengths}.")
    indexes = {name: array.index for name, array in arrays.items() if isinstance(array, pd.Series)}
    for (first, one), (second, other) in pairwise(indexes.items()):
        if not one.equals(other):
            raise DataError(
                f"The Series {first!r} and {second!r} have different indexes. Pass "
                "pandas.DataFrame(data) to pair rows by index, or arrays to pair them by position."
            )
    return Table(columns, np.arange(max(lengths.values(), default=0)))


def _array(data: Any, name: Any) -> Any:
    if isinstance(data, pd.DataFrame) and name not in data.columns:
        return pd.Series(data.index.get_level_values(name))
    return data[name]
