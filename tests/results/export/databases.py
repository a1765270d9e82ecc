"""Runs an expression on a frame in a real database."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np

ENGINES = ["sqlite", "duckdb"]


def run(engine, expression, data):
    """A value per row, or a row of them. NULL is NaN."""
    with closing((sqlite3 if engine == "sqlite" else duckdb).connect(":memory:")) as connection:
        if engine == "sqlite":
            data.to_sql("policies", connection, index=False)
        else:
            connection.register("policies", data)
        rows = connection.execute(f"SELECT {expression} FROM policies").fetchall()
    values = np.array(rows, dtype=float)
    return values[:, 0] if values.shape[1] == 1 else values


def check(engine, model, data, **options):
    """The SQL of a fit or a tariff gives what `predict` does."""
    expected = model.predict(data, unseen="nan", **options)
    assert np.isfinite(expected).any()
    found = run(engine, model.to_sql(**options), data)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-14)
