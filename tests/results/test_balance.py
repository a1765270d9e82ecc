"""The summary shows the balance where the fitted total is off."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import catpen
from catpen import Model, Tweedie


@pytest.fixture(scope="module")
def data():
    """A policy that has a claim tends to end early."""
    rng, n = np.random.default_rng(0), 2000
    cost = rng.gamma(rng.poisson(0.3, n), 500)
    years = np.where(rng.random(n) < 0.1 + 0.4 * (cost > 0), rng.uniform(0.05, 1, n), 1)
    columns = {"cost": cost, "years": years, "rate": cost / years, "shift": rng.normal(0, 0.2, n)}
    return pd.DataFrame(columns | {"zone": rng.choice(["a", "b"], n)})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("offset", [None, "shift"])
def test_tweedie_with_exposure_says_how_far_off_it_is(data, offset, lazy):
    model = Model("cost", ["zone"], family=Tweedie(1.5), exposure="years", offset=offset)
    fit = model.fit(pl.from_pandas(data).lazy() if lazy else data, lam=1)
    ratio, text = fit.predict(data).sum() / data["cost"].sum(), " ".join(str(fit.summary()).split())
    assert ratio > 1.1
    assert f"balance {1 / ratio:.4g}" in text
    assert f"{ratio - 1:.1%} above" in text
    assert "as sample_weight" in text
    fit.save(file := io.StringIO())
    assert str(catpen.load(io.StringIO(file.getvalue())).summary()) == str(fit.summary())


def test_the_pure_premium_recipe_balances(data):
    fit = Model("rate", ["zone"], family=Tweedie(1.5), sample_weight="years").fit(data, lam=0)
    assert data["years"] @ fit.predict(data) == pytest.approx(data["cost"].sum())
    assert "balance" not in str(fit.summary())
