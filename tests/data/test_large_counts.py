"""Counts of 1e13, against sums in decimal arithmetic of fifty digits."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from catpen import Model, Nominal, Numeric, Tweedie
from catpen._data import read
from tests.data.frames import every

RNG = np.random.default_rng(0)
X = np.arange(60) % 3
MEANS = 1e13 * np.array([1, 2, 7])[X]
COUNTS = (MEANS + np.sqrt(MEANS) * RNG.normal(size=60)).round()
DATA = pd.DataFrame({"x": X, "y": COUNTS, "share": COUNTS / 1e14, "trials": 1e14})
MODELS = {
    "poisson": Model("y", [Nominal("x")], family="poisson"),
    "gamma": Model("y", [Nominal("x")], family="gamma"),
    "tweedie": Model("y", [Nominal("x")], family=Tweedie(1.5)),
    "gaussian": Model("y", [Nominal("x")]),
    "binomial": Model("share", [Nominal("x")], family="binomial", sample_weight="trials"),
}
UNIT_DEVIANCE = {
    "poisson": lambda y, m: 2 * (y * (y / m).ln() - y + m),
    "gamma": lambda y, m: 2 * (y / m - (y / m).ln() - 1),
    "tweedie": lambda y, m: 4 * (y.sqrt() - m.sqrt()) ** 2 / m.sqrt(),
    "gaussian": lambda y, m: (y - m) ** 2,
    "binomial": lambda y, m: 2 * 10**14 * (y * (y / m).ln() + (1 - y) * ((1 - y) / (1 - m)).ln()),
}


def deviance(name, y, means):
    with localcontext(prec=50):
        pairs = zip(map(Decimal, y), map(Decimal, means), strict=True)
        return float(sum(UNIT_DEVIANCE[name](*pair) for pair in pairs))


@every
@pytest.mark.parametrize("name", MODELS)
def test_a_fits_deviance_keeps_its_digits(kind, name):
    fit = MODELS[name].fit(kind(DATA), lam=0)
    y = DATA[MODELS[name].response]
    expected = deviance(name, y, y.groupby(X).transform("mean"))
    assert fit.deviance == pytest.approx(expected, rel=1e-6, abs=0)


def test_so_does_that_of_rows_that_do_not_merge():
    data = DATA.assign(slope=np.linspace(0, 1, 60), hours=np.linspace(1, 1 + 1e-7, 60))
    model = Model("y", [Nominal("x"), Numeric("slope")], family="poisson", exposure="hours")
    fit = model.fit(data, lam=0)
    assert fit.deviance == pytest.approx(deviance("poisson", COUNTS, fit.predict(data)), rel=1e-6)


def test_so_does_the_held_out_deviance():
    data = DATA.assign(fold=np.arange(60) // 30)
    others = data.groupby(["fold", "x"]).y.mean()[zip(1 - data.fold, X, strict=True)]
    tuning = MODELS["poisson"].tune(data, lams=[0.0], folds="fold")
    expected = deviance("poisson", COUNTS, others) / 60
    assert tuning.scores["score"].item() == pytest.approx(expected, rel=1e-6)


@every
def test_the_saturated_likelihood_is_the_normal_limit(kind):
    for name, variance in [("poisson", COUNTS), ("binomial", COUNTS * (1 - DATA.share))]:
        expected = stats.norm.logpdf(0, scale=np.sqrt(variance)).sum()
        assert read(MODELS[name], kind(DATA)).cells.saturated.sum() == pytest.approx(expected)
