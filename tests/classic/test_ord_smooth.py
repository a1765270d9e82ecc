import json
import math

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from catpen import ConvergenceWarning, DataError, NoOptimumError, SolverError, SpecError
from catpen.classic import ord_smooth
from tests.datasets import ROOT

CALLS = {
    file.stem.removeprefix("ordsmooth_call_"): json.loads(file.read_text())
    for file in sorted((ROOT / "tests" / "reference").glob("ordsmooth_call_*.json"))
}


def arguments(name):
    given = dict(CALLS[name]["arguments"])
    given["lam"] = given.pop("lambda")
    for key in given.keys() & {"nonpenx", "nonpenu", "nonpenz"}:
        given[key] = [index - 1 for index in given[key]]
    return given | ({"penscale": getattr(math, given["penscale"])} if "penscale" in given else {})


def test_all_calls_are_present():
    assert len(CALLS) == 8


@pytest.mark.parametrize("name", CALLS)
def test_matches_r(name):
    given, expected = arguments(name), CALLS[name]["output"]
    result, close = ord_smooth(**given), {"atol": CALLS[name]["tolerance"], "rtol": 0}
    assert list(result.coefficients.index) == expected["row_names"]
    assert_allclose(result.coefficients, expected["coefficients"], **close)
    assert_allclose(result.fitted, expected["fitted"], **close)
    assert list(result.lam) == list(result.coefficients) == given["lam"]
    assert result.model == given.get("model", "linear")
    for field in ("xlevels", "ulevels", "zcovars"):
        assert getattr(result, field) == expected[field]


@pytest.mark.parametrize("name", CALLS)
def test_predicts_the_training_rows(name):
    given = arguments(name)
    result, new = ord_smooth(**given), [given.get(key) for key in ("x", "u", "z", "offset")]
    response, seen = result.predict(*new, type="response"), pd.notna(given["y"])
    assert_allclose(response[seen], result.fitted)
    link = {"linear": lambda m: m, "logit": lambda m: np.log(m / (1 - m)), "poisson": np.log}
    assert_allclose(result.predict(*new), link[result.model](response), atol=1e-12)
    if result.model == "logit":
        assert_array_equal(result.predict(*new, type="class"), response > 0.5)


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_frames_give_their_names(frame):
    given = arguments("nonpen")
    x = dict(zip("abc", np.transpose(given["x"]), strict=True))
    named = ord_smooth(**given | {"x": frame(x), "nonpenx": "c", "y": pl.Series(given["y"])})
    assert_array_equal(named.coefficients, ord_smooth(**given).coefficients)
    assert list(named.coefficients.index[:3]) == ["intercept", "a:1", "a:2"]
    shuffled = frame({name: x[name] for name in "cab"})
    assert_allclose(named.predict(shuffled, given["u"], given["z"]), named.fitted)


@pytest.mark.parametrize(
    "y",
    [
        [1, 2, 4, None],
        pd.Series([1, 2, 4, pd.NA], dtype="Int64"),
        pl.Series([1, 2, 4, None]),
        np.ma.array([1, 2, 4, 99], mask=[0, 0, 0, 1]),
    ],
)
def test_a_row_without_a_response_adds_a_level(y):
    result = ord_smooth([1, 2, 3, 4], y, z=[0.5, 0.1, 0.2, np.nan], lam=1)
    assert result.fitted.shape == (3, 1)
    assert result.coefficients.loc["X1:4", 1] == pytest.approx(result.coefficients.loc["X1:3", 1])


def test_no_intercept_with_metric_predictors():
    x, z, y = np.array([1, 2, 3, 1, 2, 3]), np.arange(6.0), np.array([0.0, 2, 3, 1, 2, 5])
    result = ord_smooth(x, y, z=z, lam=0, intercept=False)
    design = np.column_stack([x == 2, x == 3, z])
    beta = np.linalg.lstsq(design, y)[0]
    assert_allclose(result.coefficients[0], [0, *beta])
    assert_allclose(result.predict(x, newz=z)[:, 0], design @ beta)


def test_a_factor_of_zero_frees_the_block():
    given = arguments("nu_zeta")
    zero = ord_smooth(**given | {"nu": 0, "zeta": 0})
    freed = ord_smooth(**given, nonpenu=[0, 1], nonpenz=range(2))
    assert_allclose(zero.coefficients, freed.coefficients)


def test_constant_columns_change_nothing():
    given = arguments("nonpen")
    ones = np.ones(len(given["y"]))
    more = {"x": np.column_stack([given["x"], ones]), "z": np.column_stack([given["z"], ones / 10])}
    padded = ord_smooth(**given | more).coefficients
    assert_allclose(padded.loc[["X4:1", "Z3"]], 0, atol=1e-10)
    assert_allclose(padded.drop(["X4:1", "Z3"]), ord_smooth(**given).coefficients, atol=1e-10)


def test_the_stopping_rule_and_the_order_of_lam_do_not_matter():
    given = arguments("logit")
    other = ord_smooth(**given | {"lam": given["lam"][::-1]}, delta=0.5, maxit=1)
    assert_allclose(other.coefficients[given["lam"]], ord_smooth(**given).coefficients, atol=1e-8)


def test_separation():
    x, y = [1, 1, 2, 2, 3, 3], [0, 1, 0, 1, 1, 1]
    with pytest.warns(ConvergenceWarning, match="Skipped 1 of 2"):
        assert list(ord_smooth(x, y, lam=[1, 0], model="logit").lam) == [1]
    with pytest.raises(NoOptimumError, match=r"x\[:, 0\]"):
        ord_smooth(x, y, lam=0, model="logit")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"x": [0, 1, 2]}, DataError, "coded 1, 2, 3, ..., but has 0 in row 0"),
        ({"x": [1, 1.5, 2]}, DataError, "has 1.5 in row 1"),
        ({"x": [1, None, 2]}, DataError, "has nan"),
        ({"x": [1, 2, 1e12]}, DataError, "levels up to"),
        ({"x": ["low", "mid", "high"]}, DataError, "x must be a vector or matrix of numbers"),
        ({"x": []}, DataError, "at least one row"),
        ({"u": [1, 2]}, DataError, "u has 2 rows, but needs 3"),
        ({"z": [1, np.inf, 2]}, DataError, "z must hold finite"),
        ({"y": [[1, 2]] * 3}, DataError, "y must be a vector"),
        ({"y": [None] * 3}, DataError, "only missing"),
        ({"offset": [0, np.nan, 0]}, DataError, "offset"),
        ({"model": "logit"}, DataError, "0 and 1"),
        ({"model": "poisson", "y": [1, -1, 2]}, DataError, "counts"),
        ({"model": "probit"}, SpecError, "model must be one of"),
        ({"nonpenx": [1]}, SpecError, "count from 0"),
        ({"lam": -1}, SpecError, "lam"),
        ({"nu": -1}, SpecError, "nu"),
        ({"maxit": 0}, SpecError, "maxit"),
        ({"penscale": 2}, SpecError, "function"),
        ({"penscale": lambda df: -df}, SpecError, r"penscale\(2\)"),
        ({"solver": "none such"}, SolverError, "not installed"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        ord_smooth(**{"x": [1, 2, 3], "y": [1.0, 2.0, 4.0], "lam": 1} | change)


def test_bad_new_rows():
    result = ord_smooth([1, 2, 3], [1.0, 2.0, 4.0], u=[1, 2, 1], lam=1)
    with pytest.raises(DataError, match="newu has 0 columns, but needs 1"):
        result.predict([1])
    with pytest.raises(DataError, match=r"newx must hold levels up to \[3\]"):
        result.predict([4], [1])
    with pytest.raises(SpecError, match="type"):
        result.predict([1], [1], type="terms")


def test_plot():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    result = ord_smooth(**arguments("nu_zeta"))
    whole, part = result.plot(), result.plot(whichlam=[2], whichu=1)
    whole.canvas.draw()
    assert [axes.get_title() for axes in whole.axes] == ["X1", "X2", "X3", "U1", "U2"]
    assert all(len(axes.lines) == 3 for axes in whole.axes)
    [axes] = part.axes
    assert_array_equal(axes.lines[0].get_ydata(), result.coefficients.loc["U2:1":"U2:3", 0.5])
    pyplot.close("all")
