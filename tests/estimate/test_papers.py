"""The three tables that the papers print."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from catpen import Model, NoOptimumError, Numeric, Ridge
from catpen.classic import one_step, stein
from tests.datasets import r_data, rent_model, shared_csv

# Gertheiss and Tutz (2010), Table 3, with the reference levels added at 0.
RENT_INTERCEPT = 12.597
RENT = {
    "district": {
        (1,): 0,
        (14, 16, 22, 24): -1.931,
        (11, 23): -1.719,
        (7,): -1.622,
        (8, 10, 15, 17, 19, 20, 21, 25): -1.361,
        (6,): -1.061,
        (9,): -0.960,
        (13,): -0.886,
        (2, 4, 5, 12, 18): -0.671,
        (3,): -0.403,
    },
    "decade": {
        (1910,): 0,
        (1920,): -1.244,
        (1930, 1940): -0.953,
        (1950,): -0.322,
        (1960,): 0.073,
        (1970,): 0.325,
        (1980,): 1.121,
        (1990, 2000): 1.624,
    },
    "rooms": {(1, 2): 0, (3,): -0.180, (4, 5, 6): -0.502},
    "quality": {("fair",): 0, ("good",): 0.373, ("excellent",): 1.444},
    "size": {
        (0,): 0,
        (30,): -1.733,
        (40,): -2.838,
        (50,): -3.177,
        (60, 70, 80): -3.443,
        (90, 100, 110, 120, 130): -3.688,
        (140,): -4.710,
    },
    "no_hot_water": {(0,): 0, (1,): -2.001},
    "no_central_heating": {(0,): 0, (1,): -1.319},
    "no_tiles": {(0,): 0, (1,): -0.562},
    "bath_extra": {(0,): 0, (1,): 0.506},
    "kitchen": {(0,): 0, (1,): 1.207},
}

# Zahid (2011), Table 3: the estimate and its standard error at lam = 0, then at lam = 0.1.
# The table is for threshold + x'β, so its estimates have the opposite sign to ours.
BOSTON = {
    "crim": (0.0816, 0.0210, 0.0804, 0.0209),
    "zn": (-0.0090, 0.0075, -0.0093, 0.0075),
    "indus": (-0.0344, 0.0393, -0.0253, 0.0384),
    "chas": (-0.7756, 0.5078, -0.7710, 0.4909),
    "nox": (5.6532, 2.6104, 3.3769, 1.5477),
    "rm": (-1.4677, 0.2715, -1.4615, 0.2678),
    "age": (-0.0028, 0.0077, -0.0010, 0.0075),
    "dis": (0.4321, 0.1243, 0.3970, 0.1186),
    "rad": (-0.2029, 0.0475, -0.1952, 0.0465),
    "tax": (0.0077, 0.0025, 0.0077, 0.0025),
    "ptratio": (0.3756, 0.0844, 0.3501, 0.0804),
    "black": (-0.0077, 0.0022, -0.0077, 0.0022),
    "lstat": (0.3082, 0.0432, 0.3119, 0.0430),
}
BOSTON_MODEL = Model("price", [Numeric(name, Ridge()) for name in BOSTON], family="cumulative")

# Ahn, Table 2: β₀, β₁, β₂, D, tr H and D* by k. β₁ at k = 0.02 is misprinted there as −1.986.
AHN = {
    0.00: (2.587, -2.500, 4.599, 11.884, 3.000, 17.884),
    0.01: (2.353, -2.208, 4.184, 11.916, 2.891, 17.698),
    0.02: (2.160, -1.965, 3.842, 11.996, 2.800, 17.596),
    0.03: (1.998, -1.767, 3.555, 12.112, 2.721, 17.554),
    0.04: (1.860, -1.597, 3.310, 12.250, 2.653, 17.557),
    0.05: (1.741, -1.451, 3.099, 12.406, 2.593, 17.591),
    0.10: (1.327, -0.954, 2.368, 13.329, 2.369, 18.023),
    0.20: (0.914, -0.484, 1.645, 14.960, 2.103, 19.167),
    0.30: (0.705, -0.267, 1.282, 16.286, 1.933, 20.152),
}
AHN_MODEL = Model(
    "y", [Numeric("x1", Ridge()), Numeric("x2", Ridge())], family="binomial", intercept=Ridge()
)


@pytest.fixture(scope="module")
def rent():
    return shared_csv("munich_rent.csv")


@pytest.mark.parametrize("solver", [None, "CLARABEL", "OSQP"])
def test_rent_table(rent, solver):
    fit = rent_model().fit(rent, fraction=0.61, solver=solver)
    assert fit.certificate.exact
    assert fit.lam == pytest.approx(19.8293, abs=5e-5)
    refit = fit.refit()
    assert fit.df == refit.df == 32
    assert refit.intercept == pytest.approx(RENT_INTERCEPT, abs=1e-3)
    assert fit.groups.keys() == RENT.keys()
    for term, entries in RENT.items():
        assert set(map(tuple, fit.groups[term])) == entries.keys()
        for levels, value in entries.items():
            assert_allclose(refit.coef[term].loc[list(levels)], value, atol=1e-3, rtol=0)


def test_rent_without_fusion(rent):
    fit = rent_model().fit(rent, fraction=1)
    assert fit.df == 58
    assert len(fit.certificate.edges) == 333
    assert fit.s == pytest.approx(24.427575, abs=5e-7)


def test_rent_around_the_papers_fraction(rent):
    path = rent_model().path(rent, fractions=[0.58, 0.59, 0.60, 0.61, 0.62, 0.63])
    assert [fit.df for fit in path] == [31, 32, 32, 32, 32, 32]


def boston():
    data = r_data("MASS", "Boston")
    return data.assign(price=np.digitize(data["medv"], [10, 25, 40]))


@pytest.mark.parametrize(("lam", "column"), [(0, 0), (0.1, 2)])
def test_boston_table(lam, column):
    data, table = boston(), np.array(list(BOSTON.values()))
    assert list(np.bincount(data["price"])) == [24, 350, 101, 31]
    fit = BOSTON_MODEL.fit(data, lam=lam)
    # At lam = 0 the table's nox and rm are one unit above the optimum's last digit.
    rounding = np.where(np.isin(list(BOSTON), ["nox", "rm"]) & (lam == 0), 1e-4, 5e-5)
    assert (np.abs(pd.concat(fit.coef) + table[:, column]) <= rounding).all()
    assert_allclose(pd.concat(fit.se), table[:, column + 1], atol=5e-5, rtol=0)


@pytest.mark.parametrize(("n", "least"), [(30, 10), (50, 6)])
def test_boston_samples_need_the_penalty(n, least):
    """The paper finds no maximum likelihood fit in any sample of 30, nor in most of 50."""
    data, failures = boston(), 0
    for seed in range(10):
        rows = data.sample(n, random_state=seed)
        try:
            BOSTON_MODEL.fit(rows, lam=0)
        except NoOptimumError:
            failures += 1
        fit = BOSTON_MODEL.fit(rows, lam=0.1)
        assert fit.certificate.exact
        assert np.isfinite(pd.concat(fit.se)).all()
    assert failures >= least


def coefficients(fit):
    return np.hstack([fit.intercept, *fit.coef.values()])


@pytest.mark.parametrize("k", AHN)
def test_ahn_table(k):
    fit = one_step(AHN_MODEL, shared_csv("ahn_table1.csv"), k)
    *beta, _, trace, d_star = AHN[k]
    assert_allclose(coefficients(fit), beta, atol=0.01, rtol=0)
    assert fit.df == pytest.approx(trace, abs=0.01)
    assert fit.criterion("cp") == pytest.approx(d_star, abs=0.04)


def test_ahn_chooses_k():
    data = shared_csv("ahn_table1.csv")
    assert min(AHN, key=lambda k: one_step(AHN_MODEL, data, k).criterion("cp")) == 0.03


def test_ahn_stein_type_estimate():
    fit = stein(replace(AHN_MODEL, intercept=True), shared_csv("ahn_table1.csv"), 0.1)
    assert_allclose(coefficients(fit), np.array(AHN[0][:3]) / 1.1, atol=0.01, rtol=0)
