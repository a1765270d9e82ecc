"""Which levels a column has, and in what order."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from catpen import DataError, DataWarning, Nominal, Numeric, Ordinal
from tests.data.frames import eager, every, levels, sample, table

GRADES = ["low", "medium", "high"]


@every
def test_an_ordered_categorical_gives_its_order_and_its_unused_levels(kind):
    data = kind(table(x=pd.Categorical(["high", "low", "high"], GRADES, ordered=True)))
    found = sample(data, "x")
    assert found.codebook.description.terms == (Ordinal("x"),)
    assert found.codebook.levels["x"] == tuple(GRADES)
    assert found.cells.predictors.codes["x"].tolist() == [0, 2]
    assert levels(data, Ordinal("x", levels=GRADES[::-1])) == tuple(GRADES[::-1])


@every
@pytest.mark.parametrize(
    "ordered",
    [
        [-5, 2, 10**12],
        [0.5, 2, 10.25],
        ["2", "10", "33.5"],
        ["2024-01-09", "2024-02-01", "2025-01-01"],
        list(pd.to_datetime(["2024-01-09", "2024-02-01", "2025-01-01"])),
    ],
    ids=["integers", "floats", "numbers as text", "dates as text", "times"],
)
def test_numbers_and_dates_are_ordered_and_keep_their_types(kind, ordered):
    found = levels(kind(table(x=[ordered[at] for at in (2, 0, 1, 0)])), Ordinal("x"))
    assert found == tuple(ordered)
    assert list(map(type, found)) == list(map(type, ordered))


def test_intervals_are_ordered():
    intervals = [pd.Interval(2, 10), pd.Interval(10, 30), pd.Interval(30, 100)]
    assert levels(table(x=intervals[::-1]), "x") == tuple(intervals)


@every
def test_text_is_never_ranked_by_the_alphabet(kind):
    with pytest.raises(DataError, match=r"'x'.*'high'.*Ordinal\('x', levels="):
        levels(kind(table(x=GRADES)), Ordinal("x"))


@eager
def test_an_unordered_categorical_is_text(kind):
    with pytest.raises(DataError, match="levels="):
        levels(kind(table(x=pd.Categorical(GRADES, GRADES))), Ordinal("x"))


def test_two_labels_need_an_order_only_to_be_monotone():
    data = table(x=["yes", "no"])
    assert levels(data, Ordinal("x")) == ("no", "yes")
    with pytest.raises(DataError, match="levels="):
        levels(data, Ordinal("x", monotone="increasing"))


@every
def test_nominal_labels_are_sorted(kind):
    assert levels(kind(table(x=GRADES)), Nominal("x")) == ("high", "low", "medium")


def test_a_nominal_categorical_keeps_its_own_order():
    assert levels(table(x=pd.Categorical(["high", "low"], GRADES)), "x") == tuple(GRADES)


def test_a_polars_categorical_has_only_its_own_labels():
    data = pl.DataFrame({"x": ["b", "a"], "z": ["c", "d"], "y": [1, 2]})
    assert levels(data.cast({"x": pl.Categorical, "z": pl.Categorical}), "x") == ("a", "b")


def test_mixed_types_sort():
    day = dt.date(2024, 1, 1)
    assert levels(table(x=["a", 10, day, "2", 1.5]), Nominal("x")) == (1.5, "2", 10, day, "a")


@pytest.mark.parametrize("step", [1, -1])
def test_spellings_of_a_number_are_one_level(step):
    found = sample(table(x=["1", 1.0, " 1", 1, Decimal(1), "1.0", 2][::step]), Nominal("x"))
    assert found.codebook.levels["x"] == (1, 2)
    assert found.cells.n.tolist() == [6, 1]


@eager
def test_large_integers_stay_apart_beside_missing_values(kind):
    data = kind(table(x=pd.array([2**60, 2**60 + 1, None], "Int64")))
    assert levels(data, Nominal("x"), missing="level") == (2**60, 2**60 + 1, None)


def test_single_precision_labels_read_as_they_were_typed():
    assert levels(table(x=np.array([0.1, 0.7], "float32")), Ordinal("x")) == (0.1, 0.7)


@every
def test_spaces_and_unicode_forms_are_one_level(kind):
    found = sample(kind(table(x=["Zu\u0308rich", " Zürich\xa0", "\ufeffZürich", "Bern"])), "x")
    assert found.codebook.levels["x"] == ("Bern", "Zürich")
    assert found.cells.n.tolist() == [1, 3]


@every
def test_case_is_kept_apart_with_a_warning_unless_one_declared_level_fits(kind):
    data = kind(table(x=["North", "north", "south"]))
    with pytest.warns(DataWarning, match="'North', 'north'") as caught:
        assert levels(data, "x") == ("North", "north", "south")
    assert [warning.category for warning in caught].count(DataWarning) == 1
    assert sample(data, Nominal("x", levels=["NORTH", "South"])).cells.n.tolist() == [2, 1]


@every
def test_a_value_outside_the_declared_levels_is_shown_with_the_nearest(kind):
    with pytest.raises(DataError, match=r"'x' holds 'medum'.*nearest level is 'medium'"):
        levels(kind(table(x=["low", "medum", "high"])), Ordinal("x", levels=GRADES))


@every
@pytest.mark.parametrize("term", [Nominal("x"), Ordinal("x", bins=[1]), Numeric("x")], ids=repr)
def test_infinity_is_refused(kind, term):
    with pytest.raises(DataError, match="'x' holds inf"):
        sample(kind(table(x=[1.5, 2.0, np.inf])), term)


def test_the_missing_level_exists_only_where_it_is_needed_or_declared():
    assert levels(table(x=["a", "a"]), "x", missing="level") == ("a",)
    assert levels(table(x=["a", "a"]), Nominal("x", levels=["a", None])) == ("a", None)
    assert levels(table(x=["a", None]), Nominal("x", levels=["a"]), missing="level") == ("a", None)


@every
def test_bins_are_left_closed_and_open_at_the_ends(kind):
    data = kind(table(x=[-1e9, 24.9, 25, 44, 1e9, None]))
    found = sample(data, Ordinal("x", bins=[25, 45, 65]), missing="level")
    intervals = pd.IntervalIndex.from_breaks([-np.inf, 25, 45, 65, np.inf], closed="left")
    assert found.codebook.levels["x"] == (*intervals, None)
    assert found.cells.predictors.codes["x"].tolist() == [0, 1, 3, 4]
    assert found.cells.n.tolist() == [2, 2, 1, 1]


@every
def test_quantile_bins_count_rows_by_their_frequency(kind):
    rng = np.random.default_rng(0)
    data = table(x=rng.normal(size=40).round(1), f=rng.integers(0, 4, 40))
    found = levels(kind(data), Ordinal("x", bins=5), frequency="f")
    expected = np.quantile(data.x.repeat(data.f), [0.2, 0.4, 0.6, 0.8])
    np.testing.assert_allclose([level.left for level in found[1:]], expected, atol=1e-12)


def test_quantile_bins_drop_repeated_cuts_and_those_at_the_minimum():
    found = levels(table(x=[0] * 9 + [3] * 9 + [4]), Ordinal("x", bins=6))
    assert [level.left for level in found] == [-np.inf, 3]


@every
def test_a_bare_name_takes_the_term_that_its_type_implies(kind):
    days = pd.date_range("2024-01-01", periods=3)
    data = table(a=["p", "q", "r"], b=[True, False, True], c=[0.5, 1, 2], d=days, e=[0, 1, 1])
    found = sample(kind(data), *"abcde").codebook
    expected = Nominal("a"), Nominal("b"), Numeric("c"), Ordinal("d"), Numeric("e")
    assert found.description.terms == expected
    assert [type(level) for level in found.levels["b"]] == [bool, bool]


@every
def test_a_bare_column_of_a_few_whole_numbers_may_be_codes(kind):
    with pytest.warns(DataWarning, match="'x'.*1, 2, 3.*codes"):
        sample(kind(table(x=[3, 1, 2, 1])), "x")


@pytest.mark.parametrize(
    "values", [["1,5", "2,25", "3"], ["12 %", "7 %"], ["$1,200", "$80"], ["1.5", "2.5", "n/a"]]
)
def test_a_bare_column_of_dressed_numbers_is_pointed_out(values):
    with pytest.warns(DataWarning, match="looks like numbers"):
        sample(table(x=values), "x")


@pytest.mark.parametrize("values", [["1st", "2nd", "3rd"], ["0-9", "10-19"], ["01067", "80331"]])
def test_labels_with_digits_are_not_mistaken_for_numbers(values):
    assert levels(table(x=values), "x") == tuple(values)
