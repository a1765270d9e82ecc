"""What must hold for each kind of term."""

import io
from dataclasses import replace

import cvxpy as cp
import duckdb
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import catpen
from catpen import Custom, Fuse, Lasso, Model, Ridge, Select, Smooth
from tests.terms.cases import RESPONSES, TERMS, model, plain_fit, rows

pytestmark = pytest.mark.parametrize("name", TERMS)


def text_of(fit):
    fit.save(file := io.StringIO())
    return file.getvalue()


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize(("penalty", "power"), [(Fuse("equal"), 1), (Smooth(), 2)], ids=repr)
def test_it_matches_a_row_wise_statement(name, family, penalty, power):
    data = rows()
    fit = model(name, family, penalty=penalty).fit(data, lam=1.3)
    eta, objective = plain_fit(name, family, data, 1.3, power)
    assert fit.certificate.exact
    assert fit.objective == pytest.approx(objective, rel=1e-7)
    np.testing.assert_allclose(fit.predict(data, kind="link"), eta, atol=2e-3)


@pytest.mark.parametrize("penalty", [Fuse(adaptive=True), Select(), Lasso(), Ridge()], ids=repr)
def test_the_formulation_has_the_fits_optimum(name, penalty):
    stated, data = model(name, penalty=penalty), rows()
    fit, parts = stated.fit(data, lam=0.7), stated.formulate(data)
    assert fit.certificate.exact
    assert parts.problem(lam=0.7).solve(solver="CLARABEL") == pytest.approx(fit.objective, rel=1e-6)
    assert all(term in str(parts.explain()) for term in fit.coef)


def test_a_custom_penalty_sees_the_same_graph(name):
    own = Custom(lambda beta, graph: cp.norm1(graph.differences(beta)))
    fits = [model(name, penalty=p).fit(rows(), lam=2) for p in (own, Fuse("equal"))]
    assert fits[0].objective == pytest.approx(fits[1].objective, rel=1e-6)


def test_a_refit_is_least_squares_on_the_groups(name):
    data = rows()
    fit = model(name).fit(data, fraction=0.5)
    groups = fit.transform(data)
    columns = [np.ones((len(data), 1))] + [data[["x"]]] * ("x" in fit.coef)
    for term in fit.groups:
        times = data[["x"]].to_numpy() if "x" in term.split(":") else 1.0
        columns.append(pd.get_dummies(groups[term]).to_numpy() * times)
    design = np.hstack(columns)
    expected = design @ np.linalg.lstsq(design, data.y, rcond=None)[0]
    np.testing.assert_allclose(fit.refit().predict(data), expected, atol=1e-9)
    assert fit.df == np.linalg.matrix_rank(design)
    again = fit.refit(groups=fit.groups)
    np.testing.assert_allclose(again.predict(data), expected, atol=1e-9)


def test_min_count_counts_each_row_once(name):
    data = rows()
    fit = model(name).fit(data, fraction=0.9).refit(min_count=45)
    for term in fit.groups:
        assert fit.transform(data)[term].value_counts().min() >= 45


@pytest.mark.parametrize("lazy", [lambda d: pl.from_pandas(d).lazy(), duckdb.from_df])
def test_a_lazy_frame_gives_the_same_fit_and_groups(name, lazy):
    data, stated = rows(), model(name, "poisson")
    eager, found = (stated.fit(frame, lam=3) for frame in (data, lazy(data)))
    assert found.groups == eager.groups
    np.testing.assert_allclose(found.predict(lazy(data)), eager.predict(data), rtol=1e-9)
    recoded = found.transform(lazy(data))
    recoded = recoded.collect() if hasattr(recoded, "collect") else recoded.df()
    for term in eager.groups:
        assert list(recoded[term]) == list(eager.transform(data)[term])
        assert list(recoded[term]) == eager.transform(pa.table(data))[term].to_pylist()


@pytest.mark.filterwarnings("ignore:The best score is at the edge")
@pytest.mark.parametrize("options", [{"refit": True, "folds": "fold"}, {"criterion": "bic"}])
def test_it_tunes(name, options):
    data = rows()
    tuning = model(name).tune(data, n_points=8, **options)
    assert len(tuning.scores) == 8
    assert tuning.best.certificate.exact
    assert tuning.best.deviance < np.sum((data.y - data.y.mean()) ** 2)


@pytest.mark.parametrize("family", ["poisson", "cumulative"])
def test_a_loaded_fit_is_the_same(name, family):
    data, (*terms, last) = rows(), TERMS[name]
    data.loc[:20, ["zone", "county", "age"]] = None
    last = replace(last, proportional=family != "cumulative")
    stated = Model(RESPONSES.get(family, "grade"), [*terms, last], family=family, missing="level")
    fit = stated.fit(data, lam=8)
    loaded = catpen.load(io.StringIO(text := text_of(fit)))
    assert fit.certificate.exact
    new = data.assign(zone=data.zone.replace("w", "new"), county=data.county.replace(4, 9))
    one, other = (f.predict(new, kind="link", unseen="impute") for f in (fit, loaded))
    assert np.isfinite(one).all()
    assert (one == other).all()
    assert str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(loaded.to_frame(interval=0.9), fit.to_frame(interval=0.9))
    assert text_of(loaded) == text
    titles = [ax.get_title("left") for ax in loaded.plot().axes]
    assert all(any(title.startswith(term) for title in titles) for term in fit.coef)
    plt.close("all")
