"""`to_frame(text=True)` survives a database and a Parquet file."""

import io
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from catpen import Interaction, Model, Nominal, Numeric, Ordinal


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    data = {
        "age": rng.uniform(18, 80, 200),
        "quarter": pd.period_range("2024Q1", periods=2, freq="Q").repeat(100),
        "zone": rng.choice(np.array([7, "north", None], dtype=object), 200),
        3: rng.normal(size=200),
        "y": rng.normal(size=200),
    }
    terms = [Ordinal("age", bins=[30, 52.5]), Ordinal("quarter"), Nominal("zone"), Numeric(3)]
    return Model("y", terms, missing="level").fit(data, lam=0.1)


def through_sql(table):
    with closing(sqlite3.connect(":memory:")) as connection:
        table.to_sql("effects", connection, index=False)
        return pd.read_sql("select * from effects", connection)


def through_parquet(table):
    return pd.read_parquet(io.BytesIO(table.to_parquet()))


@pytest.mark.parametrize("store", [through_sql, through_parquet])
def test_the_stored_table_has_every_level_and_limit(fit, store):
    table = store(fit.to_frame(text=True, interval=0.9))
    assert table["term"].tolist() == ["age"] * 3 + ["quarter"] * 2 + ["zone"] * 3 + ["3"]
    assert table["level"].fillna("NULL").tolist() == [
        *("[-inf, 30.0)", "[30.0, 52.5)", "[52.5, inf)"),
        *("2024Q1", "2024Q2", "7", "north", "NULL", "3"),
    ]
    np.testing.assert_array_equal(table["left"], [-np.inf, 30, 52.5] + [np.nan] * 6)
    np.testing.assert_array_equal(table["right"], [30, 52.5, np.inf] + [np.nan] * 6)
    numbers = ["count", "coef", "se", "lower", "upper"]
    pd.testing.assert_frame_equal(table[numbers], fit.to_frame(interval=0.9)[numbers])


def test_an_interaction_has_the_limits_of_both_its_bins():
    data = {"a": [1, 1, 5, 5], "b": [2, 8, 2, 8], "y": [1, 2, 3, 5]}
    term = Interaction(Ordinal("a", bins=[3]), Ordinal("b", bins=[4]))
    table = through_parquet(Model("y", [term]).fit(data, lam=0).to_frame(text=True))
    row = table.loc[1, ["level", "left", "right", "left_2", "right_2"]].tolist()
    assert row == ["([-inf, 3.0), [4.0, inf))", -np.inf, 3, 4, np.inf]
