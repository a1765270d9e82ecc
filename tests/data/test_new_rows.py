"""Coding rows for prediction, and recoding a frame."""

import narwhals as nw
import numpy as np
import pandas as pd
import pytest

from catpen import DataError, Nominal, Numeric, Ordinal, SpecError
from catpen._data import AVERAGE, UNKNOWN, encode, recode
from tests.data.frames import every, sample, table

TRAINING = table(
    town=["Bern", "Chur", "Zug"], rooms=[1, 2, 6], age=[20, 40, 60], z=[0.5, 1, 2], e=[1, 1, 1]
)
TOWN, ROOMS, AGE = Nominal("town", reference="Chur"), Ordinal("rooms"), Ordinal("age", bins=[30])
NAMES = {"town": ["west", "east", "west"], "rooms": ["1–2", "1–2", "6"], "age": ["young", "old"]}


def book(*terms, **options):
    return sample(TRAINING, *terms, **options).codebook


def codes(codebook, data, **options):
    [found] = encode(codebook, data, **options).codes.values()
    return found.tolist()


@every
def test_new_rows_are_coded_as_the_training_rows_were(kind):
    town = pd.Categorical(["zug", " Bern", "zug"], ["Paris", "zug", " Bern"])
    data = table(e=[0, 1, np.e], age=[30, 29.5, 99], rooms=["6", "1.0", "2"], town=town, z=1.5)
    codebook = book(TOWN, ROOMS, AGE, Numeric("z"), offset="z", exposure="e")
    found = encode(codebook, kind(data.drop(columns="y")))
    np.testing.assert_equal(found.codes, {"town": [2, 0, 2], "rooms": [2, 0, 1], "age": [1, 0, 1]})
    np.testing.assert_equal(found.numbers, {"z": [1.5] * 3})
    np.testing.assert_allclose(found.offset, [-np.inf, 1.5, 2.5])


@every
@pytest.mark.parametrize("n", [0, 1])
def test_there_is_one_entry_for_each_row(kind, n):
    data = kind(TRAINING[:n])
    found = encode(book(TOWN, ROOMS, AGE, "z"), data)
    assert [values.tolist() for values in found.codes.values()] == [[0] * n] * 3
    assert len(found) == len(encode(book(), data)) == n


@every
def test_an_unseen_level_follows_the_option(kind):
    codebook, data = book(TOWN), kind(table(town=["Zug", "Berne"]))
    with pytest.raises(DataError, match=r"'Berne'.*nearest level is 'Bern'.*unseen="):
        encode(codebook, data)
    for unseen, code in {"reference": 1, "nan": UNKNOWN, "impute": AVERAGE}.items():
        assert codes(codebook, data, unseen=unseen) == [2, code]


def test_only_ordered_numbers_are_imputed_by_the_nearest():
    data = {"rooms": [0, 3, 4, "5", 40, "many"]}
    assert codes(book(ROOMS), data, unseen="impute") == [0, 1, 1, 2, 2, AVERAGE]
    assert codes(book(Nominal("rooms")), data, unseen="impute") == [AVERAGE] * 6


def test_an_unknown_option_is_refused():
    with pytest.raises(SpecError, match="unseen"):
        encode(book(TOWN), TRAINING, unseen="ignore")


@pytest.mark.parametrize("term", [TOWN, AGE], ids=repr)
def test_a_missing_label_follows_the_model(term):
    data = {term.name: [None]}
    with pytest.raises(DataError, match="missing value"):
        encode(book(term), data, unseen="nan")
    assert codes(book(term, missing="drop"), data) == [UNKNOWN]
    with pytest.raises(DataError, match="missing value"):
        encode(book(term, missing="level"), data)
    assert codes(book(term, missing="level"), data, unseen="impute") == [AVERAGE]
    codebook = sample(TRAINING.reindex(range(4)).assign(y=1.0), term, missing="level").codebook
    assert codebook.levels[term.name][codes(codebook, data)[0]] is None


def test_a_missing_number_gives_nan_only_where_rows_were_dropped():
    data = {"z": [None, 1], "e": [1, None]}
    found = encode(book("z", exposure="e", missing="drop"), data)
    np.testing.assert_equal([found.numbers["z"], found.offset], [[np.nan, 1], [0, np.nan]])
    with pytest.raises(DataError, match="missing value"):
        encode(book("z", missing="level"), data)


def as_pandas(data):
    if isinstance(data, dict):
        return pd.DataFrame(data)
    return nw.from_native(data).lazy().collect().to_pandas()


def as_lists(data):
    frame = as_pandas(data).astype(object)
    return frame.where(frame.notna(), None).to_dict("list")


@every
def test_recoding_keeps_the_kind_of_frame_and_its_other_columns(kind):
    data = kind(
        pd.DataFrame(
            {
                "id": [7, 8, 9],
                "rooms": [6, 1, 2],
                "town": ["Chur ", "Paris", "Zug"],
                "age": [30, 29, None],
            }
        )
    )
    before = as_lists(data)
    found = recode(book(TOWN, ROOMS, AGE, "z", missing="drop"), data, NAMES, unseen="nan")
    assert type(found) is type(data)
    assert list(as_lists(found).items()) == [
        ("id", [7, 8, 9]),
        ("rooms", ["6", "1–2", "1–2"]),
        ("town", ["east", None, "west"]),
        ("age", ["old", "young", None]),
    ]
    assert as_pandas(found).age.cat.categories.tolist() == ["young", "old"]
    assert as_lists(data) == before


@every
def test_recoding_reports_faulty_values_at_once(kind):
    with pytest.raises(DataError, match="'Paris'"):
        recode(book(TOWN), kind(table(town=["Zug", "Paris"])), NAMES)
    with pytest.raises(DataError, match="'age' holds '4,5'"):
        recode(book(AGE), kind(table(age=["3", "4,5"])), NAMES)


@every
def test_recoding_may_leave_nothing_but_nulls(kind):
    found = recode(book(TOWN), kind(table(town=["Rome", "Paris"])), NAMES, unseen="impute")
    assert as_lists(found)["town"] == [None, None]


def test_recoding_keeps_a_pandas_index_and_orders_only_ordinal_terms():
    found = recode(book(TOWN, ROOMS), TRAINING.set_axis([5, 5, 3]), NAMES)
    assert found.index.tolist() == [5, 5, 3]
    assert (found.town.cat.ordered, found.rooms.cat.ordered) == (False, True)
