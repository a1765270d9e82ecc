"""The estimators with terms that read several columns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import cross_val_score

from catpen import Graph, Interaction, Nominal
from catpen.sklearn import FactorClassifier, FactorRegressor, LevelGrouper
from tests.terms.cases import AGE, BORDERS, TERMS, model, rows

COLUMNS = ["age", "zone", "hour", "state", "county", "x"]


@pytest.mark.parametrize("name", TERMS)
def test_the_estimators_fit_as_the_model_does(name):
    data = rows()
    X = data[COLUMNS]
    regressor = FactorRegressor(TERMS[name], lam=2).fit(X, data.y)
    np.testing.assert_allclose(regressor.predict(X), model(name).fit(data, lam=2).predict(data))
    classifier = FactorClassifier(TERMS[name], lam=2).fit(X, data.sold)
    expected = model(name, "binomial").fit(data, lam=2).predict(data)
    np.testing.assert_allclose(classifier.predict_proba(X)[:, 1], expected)


def test_a_search_may_hand_over_rows_that_lack_a_parts_level():
    data = rows().sort_values("zone")
    terms = [Interaction(Graph("zone", edges=BORDERS), AGE), Nominal("state", reference="largest")]
    scores = cross_val_score(FactorRegressor(terms, lam=2), data[COLUMNS], data.y, cv=3)
    assert np.isfinite(scores).all()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_the_grouper_adds_a_column_for_each(frame):
    data = rows()
    terms = [*TERMS["two factors"], *TERMS["tree"]]
    grouper = LevelGrouper(terms, lam=3).fit(frame(data[COLUMNS]), data.y)
    found, expected = grouper.transform(frame(data[COLUMNS])), grouper.fit_.transform(data)
    names = [*COLUMNS, "age:zone", "state/county"]
    assert list(found.columns) == list(grouper.get_feature_names_out()) == names
    assert all(list(found[name]) == list(expected[name]) for name in names)


def test_the_grouper_imputes_a_pair_at_its_known_level():
    X = pd.DataFrame({"a": list("ppqq") * 2, "b": list("uvuv") * 2})
    grouper = LevelGrouper([Interaction("a", "b")], lam=1).fit(X, [0, 0.1, 9, 9.1] * 2)
    found = grouper.transform(pd.DataFrame({"a": ["q", "p"], "b": ["new", "new"]}))
    assert list(found["a:b"]) == ["a q", "a p"]
