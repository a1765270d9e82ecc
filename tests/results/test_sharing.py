"""Results pickle, models work from several threads, and everything has a useful repr."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import catpen
from catpen import Custom, Model, Ordinal
from tests.results.cases import MODELS, fitted, huber, reloaded, rows


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("name", ["gaussian", "non_proportional", "smooth", "custom", "cone"])
def test_models_and_fits_pickle_before_and_after_use(name, solver):
    model, data = MODELS[name], rows()
    assert copied(model) == model
    fit = model.fit(data, lam=6, solver=solver)
    before = copied(fit)
    summary, edges = str(fit.summary()), fit.certificate.edges
    se = fit.se
    for copy in (before, copied(fit)):
        assert_array_equal(copy.predict(data), fit.predict(data))
        assert str(copy.summary()) == summary
        assert_frame_equal(copy.certificate.edges, edges)
        assert copy.refit().deviance == pytest.approx(fit.refit().deviance, rel=1e-7)
        assert copy.se["town"].equals(se["town"])


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_paths_and_tunings_pickle(solver):
    options = {"folds": 3, "lams": [300, 30, 3, 0.3, 0], "refit": True, "solver": solver}
    tuning = Model("y", [Ordinal("dose")]).tune(rows(), **options)
    summary = tuning.best.summary()
    copy = copied(tuning)
    assert_frame_equal(copy.scores, tuning.scores)
    assert_frame_equal(copied(tuning.path).to_frame(), tuning.path.to_frame())
    assert copy.path.lam_max == tuning.path.lam_max
    assert str(copy.best.summary()) == str(copied(summary)) == str(summary)


def test_a_loaded_fit_pickles():
    assert str(copied(reloaded(fitted("custom"))).summary()) == str(fitted("custom").summary())


@pytest.mark.parametrize("name", ["gaussian", "poisson", "custom", "cone"])
def test_one_model_serves_several_threads(name):
    def work(seed):
        fit = MODELS[name].fit(rows(200, seed), lam=1 + seed)
        return fit.predict(rows()), str(fit.summary())

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(6)))
    np.testing.assert_equal(together, [work(seed) for seed in range(6)])


@pytest.mark.parametrize("name", ["gaussian", "custom"])
def test_the_fits_of_one_path_serve_several_threads(name):
    def work(fit):
        return [fit.fraction, fit.refit().deviance, fit.refit(0.5).deviance]

    first, second = (MODELS[name].path(rows(), lams=[30, 10, 3, 1]) for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, first))
    np.testing.assert_allclose(together, [work(fit) for fit in second], rtol=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        "Model('y', ['a', Ordinal('b', Smooth(order=2), bins=[1, 2])], family='poisson')",
        "Model('y', [Numeric('x', Lasso())], family=Tweedie(1.5), intercept=Ridge())",
        "Nominal('town', proportional=False, levels=['a', 'b'], reference='b')",
        "Graph('town', edges=[('a', 'b')])",
        "Fuse(weights={('a', 'b'): 2.0}, adaptive=True) + 0.1 * Select()",
        "Ridge(toward='linear').fixed(30)",
        "Custom(huber)",
        "Unpenalized()",
        "Binomial(['no', 'yes'])",
        "Cumulative()",
        "Gaussian()",
        "Poisson()",
        "Gamma()",
    ],
)
def test_a_description_reads_as_its_call(call):
    assert repr(eval(call, vars(catpen) | {"huber": huber})) == call


def test_results_have_short_reprs():
    graphs = []

    def penalty(beta, graph):
        graphs.append(graph)
        return huber(beta, graph)

    parts = Model("y", [Ordinal("dose", Custom(penalty))]).formulate(rows())
    tuning = MODELS["smooth"].tune(rows(), criterion="reml", n_points=8)
    fit = fitted("poisson")
    for value, fact in [
        (fit, "Poisson, n=400, lam=6"),
        (fit.certificate, "exact"),
        (tuning, "by reml"),
        (tuning.path, "8 fits"),
        (parts, "6 coefficients"),
        (parts.coef, "dose"),
        (graphs[0], "6 levels"),
    ]:
        assert repr(value).startswith(f"<{type(value).__name__}")
        assert fact in repr(value)
        assert len(repr(value)) <= 100
