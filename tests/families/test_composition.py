"""Every family with the rest of the library."""

import io
import pickle

import duckdb
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import catpen
from catpen import Interaction, Nominal, Numeric, Ordinal, Smooth, SpecError, Unpenalized
from catpen.sklearn import FactorClassifier, FactorRegressor, LevelGrouper
from tests.families.cases import (
    FAMILIES,
    LIKELIHOODS,
    STATED,
    TERMS,
    arguments,
    misfit,
    model,
    rows,
)

ROLES = {"sample_weight": "w", "offset": "o"}
ONE_OF_EACH = ["probit", "negbin_estimated", "stopping", "multinomial", "efron", "quantile"]


def reloaded(fit):
    fit.save(file := io.StringIO())
    return catpen.load(io.StringIO(file.getvalue()))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_refit_is_the_unpenalized_fit_of_the_groups(name):
    fit = model(name, **ROLES).fit(data := rows(), lam=8)
    merged = [Nominal("a", Unpenalized()), Nominal("b", Unpenalized()), Numeric("x")]
    plain = model(name, merged, **ROLES).fit(fit.transform(data))
    refit = fit.refit()
    assert refit.certificate.exact
    assert sum(map(len, fit.groups.values())) < 9
    if name == "multinomial":  # some levels are fused in one class alone
        assert plain.loss <= refit.loss < fit.loss
    else:
        assert (refit.loss, refit.theta) == pytest.approx((plain.loss, plain.theta))
        assert refit.df == plain.df


@pytest.mark.parametrize("name", [name for name in FAMILIES if "estimated" not in name])
def test_cross_validation_scores_with_the_family_s_own_loss(name):
    data, own, total = rows(), model(name, [Ordinal("a", Smooth()), Numeric("x")], **ROLES), 0.0
    for fold in range(3):
        train, test = data[data["fold"] != fold], data[data["fold"] == fold]
        fit = own.fit(train, lam=2)
        if name in ("efron", "breslow"):
            total += misfit(name, data, arguments(fit, data), data["w"].to_numpy()) - fit.loss
        else:
            total += fit.validate(test).deviance * test["w"].sum() / 2
    [score] = own.tune(data, folds="fold", lams=[2]).scores["score"]
    assert score == pytest.approx(2 * total / data["w"].sum())


@pytest.mark.parametrize("name", FAMILIES)
def test_lazy_frames_and_saved_files_give_the_same(name):
    own, data = model(name, **ROLES, frequency="f"), rows()
    fit = own.fit(data, lam=2)
    for lazy in (pl.from_pandas(data).lazy(), duckdb.from_df(data))[: 1 + (name in ONE_OF_EACH)]:
        assert own.fit(lazy, lam=2).objective == pytest.approx(fit.objective, rel=1e-10)
        assert fit.validate(lazy).deviance == pytest.approx(fit.deviance / (data.w @ data.f))
    loaded = reloaded(fit)
    assert_allclose(loaded.predict(data), fit.predict(data), rtol=1e-14)
    assert (str(loaded.summary()), loaded.theta) == (str(fit.summary()), fit.theta)
    if name != "tube":
        assert_allclose(loaded.residuals(data), fit.residuals(data), atol=1e-12)
        assert pickle.loads(pickle.dumps(fit)).refit().loss == fit.refit().loss


@pytest.mark.parametrize("name", FAMILIES)
def test_sql_predicts_the_same(name):
    terms = [*TERMS, Interaction("b", "x")]
    fit, kind = model(name, terms, offset="o").fit(data := rows(), lam=2), "response"
    if name.endswith("probit"):
        with pytest.raises(SpecError, match="SQL has no normal"):
            fit.to_sql()
        kind = "link"
    found = duckdb.from_df(data).project(fit.to_sql(kind=kind)).df().to_numpy()
    assert_allclose(found.squeeze(), fit.predict(data, kind=kind), rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_robust_errors_come_from_each_row_s_influence(name):
    data, own = rows(n=60), model(name, [Numeric("x")], sample_weight="w")
    fit = own.fit(data)
    if name.startswith(("probit", "cloglog", "negbin", "stopping", "efron")):
        # The expected information is not the Hessian, nor Efron's score a derivative in a weight.
        assert 0.5 < (fit.cov("robust", data=data).iloc[-1, -1] / fit.cov().iloc[-1, -1]) < 3
        return
    moves = []
    for label in range(6):
        nudged = data.assign(w=data["w"] * (1 + 1e-6 * (data.index % 6 == label)))
        moves.append((own.fit(nudged).coef["x"].iloc[-1] - fit.coef["x"].iloc[-1]) / 1e-6)
    found = fit.cov("cluster", data=data.assign(c=data.index % 6), cluster="c").iloc[-1, -1]
    assert found == pytest.approx(np.square(moves).sum() * 6 / 5, rel=1e-4)


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.filterwarnings("ignore:The best score is at the edge")
def test_reports_and_resampling(name):
    own, data = model(name), rows()
    tuning = own.tune(data, folds=3, n_points=4, refit=True, min_count=20)
    fit, check = tuning.best, tuning.best.validate(data, against=own.fit(data, lam=1))
    assert fit.certificate.exact
    assert check.by("b")["count"].sum() == 150
    assert "Validation of" in str(check.summary())
    assert len(fit.plot(data=data).axes) >= 3
    assert len(check.plot("a").axes) >= 1
    plt.close("all")
    assert own.bootstrap(data, lam=3, n_resamples=4).together["a"].shape == (5, 5)
    if name in STATED:
        return
    assert abs(fit.residuals(data, kind="quantile").std() - 1) < 0.2
    assert len(check.interactions()) == 3
    limits = fit.predict_interval(data)
    assert (limits["lower"] <= limits["upper"]).all(axis=None)
    full, less = (model(name, terms).fit(data, lam=0) for terms in (TERMS, TERMS[1:]))
    ratio = 2 * (full.log_likelihood - less.log_likelihood)
    assert own.anova(data).loc["a", "statistic"] == pytest.approx(ratio)


@pytest.mark.parametrize("name", STATED)
def test_what_needs_a_likelihood_points_to_the_bootstrap(name):
    own, data = model(name), rows()
    fit = own.fit(data, lam=1)
    calls = [
        lambda: fit.se,
        fit.cov,
        lambda: fit.cov("robust", data=data),
        lambda: fit.criterion("aic"),
        lambda: fit.log_likelihood,
        lambda: fit.to_frame(interval=0.9),
        lambda: fit.predict_interval(data),
        lambda: fit.contrast({"x": 1}),
        lambda: fit.residuals(data, kind="pearson"),
        lambda: reloaded(fit).se,
        lambda: own.anova(data),
        lambda: own.tune(data, criterion="bic", lams=[1]),
    ]
    for call in calls:
        with pytest.raises(SpecError, match="bootstrap"):
            call()
    assert "bootstrap" in str(fit.summary())


@pytest.mark.parametrize("name", FAMILIES)
def test_the_estimators_fit_the_same(name):
    (response, family), data = FAMILIES[name], rows()
    X, fit = data[["a", "b", "x", "event", "site"]], model(name).fit(data, lam=2)
    kind = FactorClassifier if response in ("flag", "grade") else FactorRegressor
    for estimator in (LevelGrouper(TERMS, lam=2, family=family), kind(TERMS, lam=2, family=family)):
        assert estimator.fit(X, data[response]).fit_.objective == pytest.approx(fit.objective)
    if response == "time":
        assert estimator.score(X, data[response]) == pytest.approx(fit.validate(data).auc)
    if response == "grade":
        assert_allclose(estimator.predict_proba(X), fit.predict(data), atol=1e-9)
