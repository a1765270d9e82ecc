"""Contrasts, intervals for the mean, `cov=` and the likelihood, against statsmodels and SciPy."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import catpen
from catpen import Model, Nominal, Ordinal, Smooth, SpecError
from tests.datasets import ROOT, r_data
from tests.inference.cases import GLMS, dummies, ours, theirs
from tests.results.cases import MODELS, fitted, new_rows, reloaded, rows

DATA = rows()


@pytest.mark.parametrize("name", GLMS)
def test_contrasts_and_intervals_are_those_of_a_glm(name):
    fit, glm = ours(name).fit(DATA, lam=0), theirs(name, DATA)
    weights = {("town", "c"): 1, ("town", "b"): -1, ("dose", 0): 7, "x": 0.5, "intercept": 0.25}
    test = glm.t_test([0.25, -1, 1, 0, 0, 0, 0, 0, 0, 0, 0.5])
    expected = [test.effect.item(), test.sd.item(), *test.conf_int(0.1)[0], test.pvalue.item()]
    found = fit.contrast(weights, level=0.9)
    assert list(found.index) == ["estimate", "se", "lower", "upper", "p"]
    assert_allclose(found, expected, rtol=1e-4)
    links = glm.t_test(dummies(DATA)).conf_int(0.2) + DATA[["shift"]].to_numpy()
    limits = np.column_stack([glm.fittedvalues, glm.family.link.inverse(links)])
    assert_allclose(fit.predict_interval(DATA, level=0.8), limits, rtol=1e-5, atol=1e-9)
    assert_allclose(fit.predict_interval(DATA[7:9], level=0.8), limits[7:9], rtol=1e-5)


def test_two_groups_get_students_test():
    data = r_data("datasets", "sleep")
    row = Model("extra", [Nominal("group")]).fit(data, lam=0).to_frame(interval=0.95)
    test = stats.ttest_ind(data["extra"][10:], data["extra"][:10])
    assert_allclose(
        row.loc[1, ["lower", "upper", "p"]].astype(float),
        [*test.confidence_interval(), test.pvalue],
    )
    assert np.isnan(row.loc[0, "p"])


@pytest.mark.parametrize("name", ["cumulative", "non_proportional"])
def test_class_probabilities_get_the_delta_methods_limits(name):
    fit, new = fitted(name), new_rows().iloc[[0, 1, 2]]
    frame = fit.predict_interval(new)
    assert_allclose(frame["prediction"], fit.predict(new))
    for (
        at,
        row,
    ) in new.iterrows():  # the lowest class has a logit that is linear in the coefficients
        end = ("low|mid",) * (name == "non_proportional")
        weights = {
            ("threshold", "low|mid"): 1,
            ("town", row.town, *end): -1,
            ("dose", row.dose): -1,
        }
        weights["x", "x", *end] = -row.x
        if name == "cumulative":
            bins = fit.coef["age"].index
            weights["age", bins[[0, 1, -1][at]]] = -1
        margin = stats.norm.ppf(0.975) * fit.contrast(weights)["se"]
        centre = logit(frame.loc[at, ("prediction", "low")])
        limits = [frame.loc[at, (side, "low")] for side in ("lower", "upper")]
        assert_allclose(limits, expit([centre - margin, centre + margin]), rtol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_a_kind_its_matrix_and_a_loaded_fit_agree(name):
    fit, loaded = fitted(name), reloaded(fitted(name))
    for kind in ("frequentist", "bayes"):
        matrix = fit.cov(kind)
        table, limits = fit.to_frame(interval=0.9, cov=kind), fit.predict_interval(DATA, cov=kind)
        assert_allclose(table["se"] ** 2, np.diag(matrix)[len(matrix) - len(table) :], atol=1e-13)
        for own, cov in [(loaded, kind), (fit, matrix.iloc[::-1]), (loaded, matrix.to_numpy())]:
            other = own.to_frame(interval=0.9, cov=cov)
            pd.testing.assert_frame_equal(other, table, atol=1e-7)
            assert_allclose(own.predict_interval(DATA, cov=cov), limits, atol=1e-7)


def test_what_fusion_or_a_constraint_fixes_has_no_p_value():
    fit = fitted("gaussian")
    a, b, *_ = next(group for group in fit.groups["dose"] if len(group) > 1)
    for cov in (None, "bayes", fit.cov("robust", data=DATA)):
        found = fit.contrast({("dose", a): 1, ("dose", b): -1}, cov=cov)
        assert_allclose(found, [0, 0, 0, 0, np.nan])
        assert fit.coef["town"]["b"] == pytest.approx(0.2)
        assert np.isnan(fit.contrast({("town", "b"): 1}, cov=cov)["p"])
        assert np.isnan(fit.to_frame(interval=0.9, cov=cov).loc[1, "p"])


@pytest.mark.parametrize("seed", range(3))
def test_rounding_does_not_pass_for_a_certainty(seed):
    matrix = np.random.default_rng(seed).normal(size=(2, 2))
    for count, weights in [(1, matrix[0]), (2, [0, 1])]:

        def sums(b, count=count):
            return [one * b["town", "b"] + two * b["x"] == 0.1 for one, two in matrix[:count]]

        fit = Model("y", ["town", "x"], constraints=sums).fit(DATA, lam=0)
        weights = dict(zip([("town", "b"), "x"], weights, strict=True))
        for cov in (None, "bayes", fit.cov(), fit.cov("robust", data=DATA)):
            assert np.isnan(fit.contrast(weights, cov=cov)["p"])
            p = reloaded(fit).to_frame(interval=0.9, cov=cov)["p"]
            assert p.isna().sum() == (1 if count == 1 else 3)


def test_a_slope_far_from_zero_keeps_the_digits_of_its_intervals():
    model, far = Model("y", ["x"]), DATA.assign(x=DATA["x"] + 1e8)
    near = far.assign(x=far["x"] - 1e8)
    widths = [np.diff(model.fit(data).predict_interval(data)) for data in (near, far)]
    assert_allclose(*widths, rtol=1e-5)


def test_rows_without_a_coefficient_have_no_limits():
    frame = fitted("poisson").predict_interval(new_rows().set_axis(list("uvwxyz")), unseen="impute")
    assert frame["prediction"].notna().all()
    assert frame.index[frame["lower"].isna()].tolist() == ["x"]


def test_summaries_and_plots_use_the_covariance_and_name_it():
    fit = Model("y", [Ordinal("dose", Smooth())]).fit(DATA, lam=200)
    table = fit.to_frame(interval=0.95, cov="bayes")
    assert (table["se"][1:] > 1.05 * fit.se["dose"].to_numpy()[1:]).all()
    text = str(fit.summary(cov="bayes"))
    assert "Bayesian" in text
    assert f"{table['se'].iloc[-1]:.4f}" in text
    figure = fit.plot(cov="bayes")
    heights = [path.vertices[:, 1].max() for path in figure.axes[0].collections[0].get_paths()]
    assert_allclose(heights, table["upper"])
    assert "(Bayesian)" in figure.get_supxlabel()
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda fit: fit.summary(cov="robust"), r"fit.cov\('robust', data=data\)"),
        (lambda fit: fit.summary(cov="HC0"), "must be one of"),
        (lambda fit: fit.summary(cov=np.eye(3)), "with the reference levels"),
        (lambda fit: fit.summary(cov=-fit.cov()), "no negative variance"),
        (lambda fit: fit.summary(cov=np.triu(fit.cov())), "symmetric"),
        (lambda fit: fit.summary(cov=fit.cov().rename({"town": "city"})), "lacks"),
        (lambda fit: fit.to_frame(cov="bayes"), "add interval"),
        (lambda fit: fit.contrast({}), "must map"),
        (lambda fit: fit.contrast({("twon", "a"): 1}), "nearest is 'town'"),
        (lambda fit: fit.contrast({"town": 1}), r"Write \(term, level\)"),
        (lambda fit: fit.contrast({"x": np.nan}), "finite"),
        (lambda fit: fit.contrast({"x": 1}, level=95), "between 0 and 1"),
    ],
)
def test_a_senseless_argument_is_named(call, match):
    with pytest.raises(SpecError, match=match):
        call(fitted("poisson"))


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson", "gamma"])
def test_the_log_likelihood_is_the_sum_of_the_log_densities(name):
    data = DATA.assign(copies=np.arange(400) % 3)
    fit = ours(name, frequency="copies").fit(data, lam=2)
    mean, y, phi = fit.predict(data), data[GLMS[name][0]], fit.deviance / fit.n
    densities = {
        "gaussian": lambda: stats.norm.logpdf(y, mean, np.sqrt(phi)),
        "binomial": lambda: stats.bernoulli.logpmf(y == "yes", mean),
        "poisson": lambda: stats.poisson.logpmf(y, mean),
        "gamma": lambda: stats.gamma.logpdf(y, 1 / phi, scale=mean * phi),
    }[name]()
    assert fit.log_likelihood == pytest.approx(data["copies"] @ densities, rel=1e-11)
    assert reloaded(fit).log_likelihood == fit.log_likelihood


@pytest.mark.parametrize("name", ["gaussian", "poisson", "cumulative"])
def test_a_version_1_file_has_its_log_likelihood(name):
    old = catpen.load(ROOT / "tests" / "saved" / "version_1" / f"{name}.json")
    assert old.log_likelihood == pytest.approx(fitted(name).log_likelihood, rel=1e-9)


@pytest.mark.parametrize("name", ["gamma", "tweedie"])
def test_a_likelihood_that_needs_every_row_is_refused(name):
    for fit in (fitted(name), reloaded(fitted(name))):
        with pytest.raises(SpecError, match="does not follow from the sums"):
            fit.log_likelihood  # noqa: B018


def test_the_summary_notes_overdispersion_and_nothing_else_as_such():
    data = r_data("MASS", "quine")
    fit = Model("Days", ["Eth", "Sex", "Age", "Lrn"], family="poisson").fit(data, lam=0)
    for own in (fit, reloaded(fit)):
        assert "Pearson's dispersion is 13.2" in str(own.summary())
    counted = Model("late", ["town"], family="binomial", sample_weight="n").fit(
        DATA.assign(n=9), lam=0
    )
    assert not any("Pearson" in str(f.summary()) for f in (counted, *map(fitted, MODELS)))
    shares = {"y": [0.1, 0.9, 0.2, 0.7], "n": [10] * 4}
    fit = Model("y", [], family="binomial", sample_weight="n").fit(shares)
    assert f"is {10 * np.var(shares['y'], ddof=1) / (0.475 * 0.525):.3g}," in str(fit.summary())
