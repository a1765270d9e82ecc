"""One table in each of the forms that catpen reads, and short ways to read it."""

from dataclasses import fields

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from catpen._data import Cells, read
from catpen._spec.description import Description

STATISTICS = [field.name for field in fields(Cells) if field.name != "predictors"]


def to_polars(frame):
    enums = {
        name: pl.Enum(list(dtype.categories))
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    }
    return pl.from_pandas(frame).cast(enums)


def to_arrow(frame):
    """A table in two chunks."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    return pa.concat_tables([table[:2], table[2:]])


def to_duckdb(frame):
    return duckdb.connect().from_df(frame)


EAGER = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: to_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": to_polars,
    "arrow": to_arrow,
    "dict": lambda frame: {
        name: column.array if column.dtype == "category" else column.to_list()
        for name, column in frame.items()
    },
}
LAZY = {
    "polars-lazy": lambda frame: to_polars(frame).lazy(),
    "duckdb": to_duckdb,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=2),
}


def over(kinds):
    """Runs a test with `kind` set to each function that converts a pandas frame."""
    return pytest.mark.parametrize("kind", kinds.values(), ids=kinds)


eager, lazy, every = over(EAGER), over(LAZY), over(EAGER | LAZY)


def table(**columns):
    """A pandas frame of these columns, with a response `y` unless one is given."""
    frame = pd.DataFrame(columns)
    return frame if "y" in frame else frame.assign(y=np.arange(len(frame), dtype=float))


def sample(data, *terms, fold_column=None, **options):
    return read(Description("y", terms, **options), data, fold_column=fold_column)


def levels(data, term, **options):
    [found] = sample(data, term, **options).codebook.levels.values()
    return found


def assert_same_cells(actual, expected):
    ours, theirs = actual.predictors, expected.predictors
    np.testing.assert_equal(ours.codes, theirs.codes)
    np.testing.assert_equal(ours.numbers, theirs.numbers)
    np.testing.assert_allclose(ours.offset, theirs.offset, rtol=1e-12)
    for name in STATISTICS:
        np.testing.assert_allclose(
            getattr(actual, name), getattr(expected, name), rtol=1e-9, atol=1e-9, err_msg=name
        )
