"""One table in each of the forms that catpen reads, and short ways to read it."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from catpen import Model

DUCKDB = duckdb.connect()  # a relation of DuckDB 1.1 does not keep its connection open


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


def to_nullable(frame):
    with np.errstate(invalid="ignore"):  # pandas 2 casts infinities to integers
        return frame.convert_dtypes()


def to_duckdb(frame):
    return DUCKDB.from_df(frame)


EAGER = {
    "pandas": lambda frame: frame,
    "nullable": to_nullable,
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
# Dask is slow to plan a query, so it sits out the long tables of cases.
quick = over({name: kind for name, kind in (EAGER | LAZY).items() if name != "dask"})


def table(**columns):
    """A pandas frame of these columns, with a response `y` unless one is given."""
    frame = pd.DataFrame(columns)
    return frame if "y" in frame else frame.assign(y=np.arange(len(frame), dtype=float))


def fitted(data, *terms, lam=1, **options):
    return Model("y", terms, **options).fit(data, lam=lam)


def levels(data, term, **options):
    return tuple(fitted(data, term, **options).to_frame().level)


def counts(fit):
    """Each level's count, in a model with one factor."""
    frame = fit.to_frame()
    return dict(zip(frame.level, frame["count"], strict=True))


def assert_same_fit(actual, expected, rtol=1e-9):
    assert (actual.groups, actual.classes) == (expected.groups, expected.classes)
    pd.testing.assert_frame_equal(actual.to_frame(), expected.to_frame(), rtol=rtol, atol=1e-10)
    for name in ("n", "df", "deviance", "lam"):
        assert getattr(actual, name) == pytest.approx(getattr(expected, name), rel=rtol), name
    if expected.thresholds is None:
        assert actual.intercept == pytest.approx(expected.intercept, rel=rtol)
    else:
        pd.testing.assert_series_equal(actual.thresholds, expected.thresholds, rtol=rtol)
