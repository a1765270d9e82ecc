import io

import numpy as np
import pandas as pd
import pytest

import catpen
from catpen import DataError, DataWarning, Fuse, Model, Nested, Smooth, SpecError
from tests.terms.cases import model, rows

NAME = "state/county"


def test_a_county_follows_its_state_unless_its_data_disagree():
    fit = model("tree", penalty=Fuse("equal")).fit(rows(2000), lam=40)
    apart = [group for group in fit.groups[NAME] if all(len(path) == 2 for path in group)]
    assert apart == [[("C", 2)]]
    assert [("B",), ("B", 1), ("B", 2), ("B", 3), ("B", 4)] in fit.groups[NAME]
    assert set(fit.to_frame()["group"]) >= {"B", "C/2"}
    assert fit.coef[NAME][()] == 0


def test_smoothing_gives_the_predictions_of_nested_random_effects():
    data = rows()
    z = np.hstack([pd.get_dummies(data.state), pd.get_dummies(data.state + data.county.map(str))])
    covariance = np.eye(len(data)) + 1.0 * z @ z.T / 7
    weights = np.linalg.solve(covariance, np.ones(len(data)))
    residuals = np.linalg.solve(covariance, data.y - weights @ data.y / weights.sum())
    fit = model("tree", penalty=Smooth()).fit(data, lam=7)
    np.testing.assert_allclose(fit.predict(data), data.y - residuals, atol=1e-10)


def test_frequency_weights_count_a_nodes_leaves():
    data = {"a": list("pppq"), "b": [1, 1, 2, 1], "y": [0.0, 1, 4, 9]}
    edges = Model("y", [Nested(["a", "b"])]).fit(data, lam=0.1).certificate.edges
    sums = {(("p",), ("p", 1)): 5, ((), ("p",)): 7, (("q",), ("q", 1)): 2}
    found = {tuple(sorted([a, b])): w for a, b, w in edges[["a", "b", "weight"]].to_numpy()}
    assert [found[edge] for edge in sums] == pytest.approx(np.sqrt(np.array([5, 7, 2]) / 12))


def test_a_new_level_takes_its_nearest_known_ancestor():
    fit = model("tree", penalty=Smooth()).fit(rows(), lam=3)
    coef, new = fit.coef[NAME], {"state": ["C", "c", "B", "Z"], "county": [2, "2", 9, 1]}
    leaf, state = coef[("C", 2)], coef[("B",)]
    expected = {
        "impute": [leaf, leaf, state, 0],
        "reference": [leaf, leaf, 0, 0],
        "nan": [leaf, leaf, np.nan, np.nan],
    }
    for unseen, effects in expected.items():
        np.testing.assert_allclose(fit.predict(new, unseen=unseen) - fit.intercept, effects)
    with pytest.raises(DataError, match=r"'county' holds 9 in row 0, .* within B"):
        fit.predict({"state": ["B"], "county": [9]})
    assert fit.predict(rows()[:0]).shape == (0,)


def test_a_known_county_in_another_state_is_new():
    data = {"state": list("aabb"), "county": list("wxyz"), "y": [1.0, 2, 7, 9]}
    fit = model("tree", penalty=Smooth()).fit(data, lam=1)
    found = fit.predict({"state": ["a"], "county": ["z"]}, unseen="impute")
    assert found[0] == fit.intercept + fit.coef[NAME][("a",)]


def test_a_dropped_missing_value_predicts_nan():
    data = rows()
    data.loc[0, "county"] = None
    with pytest.warns(DataWarning, match="Dropped 1 row"):
        fit = model("tree", missing="drop").fit(data, lam=3)
    assert np.isnan(fit.predict(data[:2])).tolist() == [True, False]


def test_it_takes_50_000_leaves():
    rng, leaf = np.random.default_rng(0), np.arange(100_000) // 2
    data = {"state": leaf // 1000, "county": leaf // 50, "tract": leaf}
    data["y"] = data["state"] % 3 + 8.0 * (leaf == 777) + rng.normal(size=len(leaf)) / 2
    tree = Nested(["state", "county", "tract"], Fuse("equal"), name="place")
    fit = Model("y", [tree]).fit(data, lam=6)
    assert fit.certificate.exact
    assert len(fit.coef["place"]) == 51_051
    assert [g for g in fit.groups["place"] if len(g[0]) == 3] == [[(0, 15, 777)]]


def test_a_saved_tree_must_be_one():
    model("tree").fit(rows(), lam=3).save(file := io.StringIO())
    with pytest.raises(DataError, match="paths of a tree"):
        catpen.load(io.StringIO(file.getvalue().replace('["B"]', '["Z"]')))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Nested("state"), "must be a list"),
        (lambda: Nested(["state"]), "two or more distinct"),
        (lambda: Nested(["state", "state"]), "two or more distinct"),
        (lambda: model("tree", penalty=None), "needs a penalty"),
    ],
)
def test_what_has_no_meaning_is_refused(make, message):
    with pytest.raises(SpecError, match=message):
        make()
