"""Missing, void and faulty values, and frames that cannot be read."""

import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from catpen import Binomial, Cumulative, DataError, DataWarning, Nominal, Numeric
from tests.data.frames import LAZY, assert_same_cells, eager, every, sample, table

GAPS = ["a", None, " ", "b", "b"]


def by_pandas(columns, names):
    return pd.DataFrame(np.transpose(columns), columns=names)


@every
def test_missing_values_follow_the_model(kind):
    data = kind(table(x=GAPS, unused=[np.nan] * 5))
    with pytest.raises(DataError, match=r"'x' holds a missing value.*'NA' and 'None'"):
        sample(data, "x")
    with pytest.warns(DataWarning, match="Dropped 2 rows"):
        assert sample(data, "x", missing="drop").cells.y.tolist() == [0, 3.5]
    found = sample(data, "x", missing="level")
    assert found.codebook.levels["x"] == ("a", "b", None)
    assert found.cells.y.tolist() == [0, 3.5, 1.5]


@every
@pytest.mark.parametrize("name", ["x", "y", "w"])
def test_a_missing_number_is_no_level(kind, name):
    data = table(x=[0.5, 1, 2], y=[0.5, 1, 2], w=[0.5, 1, 2]).assign(**{name: [0.5, np.nan, 2]})
    with pytest.raises(DataError, match=f"'{name}' holds a missing value"):
        sample(kind(data), "x", sample_weight="w", missing="level")


@every
def test_a_dropped_row_leaves_no_level_and_no_fault(kind):
    data = table(x=["a", "b", None, "a"], y=[1, np.nan, -np.inf, 2])
    with pytest.warns(DataWarning, match="Dropped 2 rows"):
        found = sample(kind(data), "x", family="poisson", missing="drop")
    assert found.codebook.levels["x"] == ("a",)
    assert found.cells.y.tolist() == [1.5]


@every
@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"sample_weight": "v"}, -1.5),
        ({"frequency": "v"}, -1.5),
        ({"exposure": "v"}, -1.5),
        ({"exposure": "v"}, 0),
        ({"sample_weight": "v"}, np.inf),
        ({"offset": "v"}, -np.inf),
        ({"offset": "v"}, 5000),
    ],
    ids=str,
)
def test_a_faulty_weight_or_offset_is_shown(kind, options, value):
    with pytest.raises(DataError, match=f"'v' holds {value}"):
        sample(kind(table(v=[1.5, value, 2])), family="poisson", **options)


@every
@pytest.mark.parametrize(
    ("family", "value"),
    [("gaussian", np.inf), ("poisson", -1), ("gamma", 0), ("binomial", 1.5)],
)
def test_a_response_outside_the_range_is_shown(kind, family, value):
    with pytest.raises(DataError, match=f"'y' holds {value}"):
        sample(kind(table(y=[0.25, value, 0.5])), family=family)


def test_errors_give_the_first_row_at_fault_in_the_callers_frame():
    data = table(y=[-1, 2, -3, -4], w=[0, 1, 1, 1])
    with pytest.raises(DataError, match="-3 in row 2, "):
        sample(data, family="poisson", sample_weight="w")
    with pytest.raises(DataError, match=r"-3 in row 2 \(index 'c'\)"):
        sample(data.set_axis(list("abcd")), family="poisson", sample_weight="w")


@every
@pytest.mark.parametrize("text", ["1,5", "12 %"])
def test_text_that_is_not_cleanly_a_number_is_shown(kind, text):
    with pytest.raises(DataError, match=f"'y' holds '{text}'"):
        sample(kind(table(y=["1", text, "2"])))


@every
def test_a_date_is_no_number(kind):
    with pytest.raises(DataError, match=r"'y' holds .*2024-01-0.*not a number"):
        sample(kind(table(y=pd.date_range("2024-01-01", periods=3))))


@every
@pytest.mark.parametrize(
    "values",
    [[" 1", "0.0", "+1e0\xa0"], [True, False, True], [Decimal("1.0"), Decimal(0), Decimal(1)]],
    ids=["text", "booleans", "decimals"],
)
def test_numbers_may_be_text_booleans_or_decimals(kind, values):
    cells = sample(kind(table(x=values, y=values)), Numeric("x")).cells
    assert cells.predictors.numbers["x"].tolist() == cells.y.tolist() == [0, 1]


@every
def test_void_rows_have_no_effect_whatever_they_hold(kind):
    data = table(
        x=["a", "b", None, "c", "d"],
        y=[1, 2, np.inf, -1, 0],
        w=[1, 2, 0, -1, 1],
        f=[2, 1, np.nan, 0, 1],
        e=[1, 0.5, 1, 1, 0],
    )
    options = {"family": "poisson", "sample_weight": "w", "frequency": "f", "exposure": "e"}
    found = sample(kind(data), "x", **options)
    assert found.codebook.levels["x"] == ("a", "b")
    assert_same_cells(found.cells, sample(data[:2], "x", **options).cells)


@every
def test_some_rows_must_be_left(kind):
    data = table(w=[0, 0, 0], y=[1, np.nan, np.nan])
    with pytest.raises(DataError, match="empty"):
        sample(kind(data[:0]))
    with pytest.raises(DataError, match="zero"):
        sample(kind(data), sample_weight="w")
    with pytest.raises(DataError, match="No rows are left"):
        sample(kind(data[1:]), missing="drop")


@every
def test_a_misspelt_column_is_shown_with_the_nearest(kind):
    with pytest.raises(DataError, match=r"'distrct'.*'district'"):
        sample(kind(table(district=["a", "b", "c"])), "distrct")


@pytest.mark.parametrize(
    "make", [by_pandas, pa.table, lambda *table: LAZY["dask"](by_pandas(*table))]
)
def test_a_duplicated_column_matters_only_if_it_is_used(make):
    data = make([[1, 2], [3, 4], [5, 6]], ["y", "x", "x"])
    assert sample(data).cells.y.tolist() == [1.5]
    with pytest.raises(DataError, match="2 columns named 'x'"):
        sample(data, "x")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((3, 2)), "not ndarray"),
        ("rent.csv", "not str"),
        (None, "not NoneType"),
        ({"y": [1, 2], "x": [1]}, "equally long"),
        ({"y": [1, 2], "x": "ab"}, "'x'.*list"),
        ({"y": [1, 2], "x": np.ones((2, 2))}, "'x'.*flat"),
        ({"y": [1, 2], "x": [[1], [2]]}, "'x' must hold one"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        sample(data, Nominal("x"))


@every
@pytest.mark.parametrize(
    ("values", "family", "classes", "mean"),
    [
        ([True, False, True, True], "binomial", (False, True), 0.75),
        ([1, 0, 1, 1], "binomial", (0, 1), 0.75),
        ([0.5, 0, 0.25, 0.25], "binomial", (0, 1), 0.25),
        ([2, 1, 2, 2], "binomial", (1, 2), 0.75),
        (["yes", "no", "yes", "yes"], "binomial", ("no", "yes"), 0.75),
        (["yes", "no", "yes", "yes"], Binomial(["Yes", "No"]), ("Yes", "No"), 0.25),
        (pd.Categorical(list("abaa"), list("ba"), ordered=True), "binomial", ("b", "a"), 0.75),
    ],
)
def test_binomial_classes(kind, values, family, classes, mean):
    found = sample(kind(table(y=values)), family=family)
    assert repr(found.codebook.classes) == repr(classes)
    assert found.cells.y.tolist() == [mean]


@eager
@pytest.mark.parametrize(
    ("values", "family", "message"),
    [
        ([0, 0, 0], "binomial", "no rows of the class 1"),
        ([True, True, True], "binomial", "no rows of the class False"),
        (["no", "no", "no"], "binomial", "only 'no'"),
        (["a", "b", "c"], "binomial", "3 labels"),
        ([2, 2, 2], "cumulative", "only 2"),
        (["lo", "mid", "hi"], "cumulative", r"Cumulative\(levels="),
        (["lo", "hi", "hi"], Cumulative(["lo", "mid", "hi"]), "no rows of the class 'mid'"),
        (pd.Categorical(list("acc"), list("abc"), ordered=True), "cumulative", "class 'b'"),
    ],
)
def test_faulty_classes(kind, values, family, message):
    with pytest.raises(DataError, match=message):
        sample(kind(table(y=values)), family=family)


@pytest.mark.parametrize("kind", ["polars-lazy", "duckdb"])
def test_an_engines_column_of_lists_is_refused_by_name(kind):
    with pytest.raises(DataError, match="'x' must hold one"):
        sample(LAZY[kind](table(x=[[1], [2]])), "x")


def test_the_cells_share_no_memory_with_the_callers_arrays():
    data = {"y": np.arange(3.0), "x": np.array([0.5, 1, 2])}
    rows = sample(data, "x").rows
    assert not np.shares_memory(rows.y, data["y"])
    assert not np.shares_memory(rows.predictors.numbers["x"], data["x"])


@pytest.mark.parametrize(
    ("library", "absent"), [("polars", ["pyarrow"]), ("pandas", ["pyarrow", "polars"])]
)
def test_one_frame_library_is_enough(library, absent):
    script = f"""
import sys
sys.modules.update(dict.fromkeys({absent}))
import datetime, {library}
from catpen._data import read, recode
from catpen._spec.description import Description
days = [datetime.date(2024, 1, 1), None]
data = {library}.DataFrame(dict(y=[1, 2], x=["b", "a"], d=days, b=[True, None]))
book = read(Description("y", ["x", "d", "b"], missing="level"), data).codebook
print(list(recode(book, data, dict.fromkeys("xdb", ["p", "q"]))["x"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "['q', 'p']\n", done.stderr
