"""Residuals and the terms' effects."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from catpen import DataError, Model, Nominal, Numeric, SpecError
from tests.results.portfolio import GRADES, MODELS, fitted, policies

KINDS = ["deviance", "pearson", "response", "quantile"]


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("gaussian", sm.families.Gaussian()),
        ("poisson", sm.families.Poisson()),
        ("gamma", sm.families.Gamma(sm.families.links.Log())),
        ("tweedie", sm.families.Tweedie(var_power=1.5)),
        ("shares", sm.families.Binomial()),
    ],
)
def test_they_are_those_of_statsmodels(name, family):
    fit, data, (response, options) = fitted(name), policies(300, 1), MODELS[name]
    y, mean = data[response].to_numpy(), fit.predict(data)
    weight = data["trials"].to_numpy() if "sample_weight" in options else 1.0
    expected = {
        "deviance": family.resid_dev(y, mean, weight),
        "pearson": (y - mean) * np.sqrt(weight / family.variance(mean)),
        "response": y - mean,
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(fit.residuals(data, kind=kind), values, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_their_squares_add_up_to_the_deviance(name):
    fit, data = fitted(name), policies()
    copies = data["copies"] if "frequency" in MODELS[name][1] else 1
    assert (copies * fit.residuals(data) ** 2).sum() == pytest.approx(fit.deviance, rel=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_quantile_residuals_are_normal_where_the_model_is_right(name):
    fit, data = fitted(name), policies()
    values = fit.residuals(data, kind="quantile")
    assert stats.kstest(values, "norm").pvalue > 0.01
    lazy = fit.residuals(pl.from_pandas(data).lazy(), kind="quantile")
    np.testing.assert_array_equal(lazy, values)


def test_ordered_classes_count_from_zero():
    fit, data = fitted("cumulative"), policies(200, 1)
    shares, rank = fit.predict(data), data["grade"].map(GRADES.index)
    mean, second = shares @ [0, 1, 2], shares @ [0, 1, 4]
    np.testing.assert_allclose(fit.residuals(data, kind="response"), rank - mean)
    pearson = (rank - mean) / np.sqrt(second - mean**2)
    np.testing.assert_allclose(fit.residuals(data, kind="pearson"), pearson)
    with pytest.raises(DataError, match=r"'top'.*no such class"):
        fit.residuals(data.assign(grade="top"))


@pytest.mark.parametrize("kind", KINDS)
def test_every_row_keeps_its_place(kind):
    data = policies(200)
    terms = [Nominal("zone"), Numeric("size")]
    model = Model("amount", terms, family="gamma", sample_weight="trials", missing="drop")
    fit, untidy = model.fit(data, lam=1), data.copy()
    untidy.loc[0, ["trials", "amount"]] = 0, np.nan
    untidy.loc[1, "amount"], untidy.loc[2, "zone"], untidy.loc[3, "zone"] = np.nan, None, "new"
    values = fit.residuals(untidy, kind=kind, unseen="nan")
    np.testing.assert_array_equal(values[4:], fit.residuals(data, kind=kind)[4:])
    np.testing.assert_array_equal(values[:4], [0 if kind in KINDS[:2] else np.nan] + [np.nan] * 3)


def test_what_cannot_be_read_is_refused():
    fit, data = fitted("poisson"), policies(20)
    with pytest.raises(SpecError, match="kind"):
        fit.residuals(data, kind="working")
    with pytest.raises(DataError, match="0 or more"):
        fit.residuals(data.assign(claims=-1))
    with pytest.raises(DataError, match="no column 'claims'"):
        fit.residuals(data.drop(columns="claims"))


def test_the_terms_add_up_to_the_link():
    fit, data = fitted("tweedie"), policies(50, 1).set_axis(range(100, 150))
    terms = fit.predict(data, kind="terms")
    assert list(terms) == list(fit.coef)
    np.testing.assert_array_equal(terms["zone"], fit.coef["zone"][data["zone"]])
    link = terms.sum(axis=1) + fit.intercept + data["shift"] + np.log(data["years"])
    pd.testing.assert_series_equal(link, pd.Series(fit.predict(data, kind="link"), data.index))


def test_a_term_that_is_not_proportional_has_a_column_per_threshold():
    fit, data = fitted("partial"), policies(50, 1)
    terms = fit.predict(data, kind="terms")
    links = [terms.drop(columns=f"trials at {other}").sum(axis=1) for other in fit.thresholds.index]
    np.testing.assert_allclose(np.column_stack(links[::-1]), fit.predict(data, kind="link"))
