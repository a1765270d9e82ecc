"""Small data with a response for every family, and each family's loss written row by row."""

from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax

import catpen
from catpen import Model, Nominal, Numeric, Ordinal

TERMS = [Ordinal("a"), Nominal("b"), Numeric("x")]
FAMILIES = {
    "probit": ("flag", catpen.Binomial(link="probit")),
    "cloglog": ("flag", catpen.Binomial(link="cloglog")),
    "quasipoisson": ("count", "quasipoisson"),
    "quasibinomial": ("flag", "quasibinomial"),
    "negbin": ("count", catpen.NegativeBinomial(1.5)),
    "negbin_estimated": ("count", catpen.NegativeBinomial()),
    "cumulative_probit": ("grade", catpen.Cumulative(link="probit")),
    "cumulative_cloglog": ("grade", catpen.Cumulative(link="cloglog")),
    "adjacent": ("grade", catpen.AdjacentCategory()),
    "stopping": ("grade", catpen.StoppingRatio()),
    "multinomial": ("grade", catpen.Multinomial()),
    "efron": ("time", catpen.Cox("event", strata="site")),
    "breslow": ("time", catpen.Cox("event", ties="breslow")),
    "quantile": ("amount", catpen.Quantile(0.7)),
    "huber": ("amount", catpen.Huber(0.8)),
    "tube": ("amount", catpen.CustomLoss(lambda y, eta: cp.pos(cp.abs(y - eta) - 0.2))),
}
STATED = ["quantile", "huber", "tube"]
LIKELIHOODS = [name for name in FAMILIES if name not in STATED]
LINKS = {"probit": stats.norm.cdf, "cloglog": stats.gumbel_l.cdf, "quasibinomial": expit}


@cache
def _rows(seed, n):
    rng = np.random.default_rng(seed)
    a, b, x = rng.integers(5, size=n), rng.integers(4, size=n), rng.normal(size=n).round(1)
    eta = np.array([0, 0, 0.7, 0.7, 1.0])[a] + np.array([0, -0.8, 0, -0.8])[b] + 0.3 * x
    return pd.DataFrame(
        {
            "a": a,
            "b": np.array(list("pqrs"))[b],
            "x": x,
            "flag": (rng.random(n) < expit(eta)) * 1,
            "count": rng.poisson(np.exp(eta + 0.5) * rng.gamma(1.5, 1 / 1.5, n)),
            "grade": np.digitize(eta + rng.logistic(size=n), [-1, 0, 1]),
            "time": np.ceil(8 * rng.exponential(np.exp(-eta))),
            "event": rng.random(n) < 0.75,
            "site": rng.choice(["north", "south"], n),
            "amount": eta + rng.standard_t(3, n),
            "w": rng.uniform(0.5, 2, n),
            "f": rng.integers(1, 4, n),
            "o": rng.choice([-0.2, 0.0, 0.3], n),
            "fold": np.arange(n) % 3,
        }
    )


def rows(seed=0, n=150):
    return _rows(seed, n).copy()


def model(name, terms=TERMS, **options):
    response, family = FAMILIES[name]
    return Model(response, terms, family=family, **options)


def chances(name, z):
    """Each class's probability, from threshold − η, or from a multinomial's logits."""
    zeros, ones = np.zeros((len(z), 1)), np.ones((len(z), 1))
    if name == "multinomial":
        return softmax(np.hstack([zeros, z]), axis=1)
    if name == "adjacent":
        return softmax(np.hstack([zeros, -z.cumsum(axis=1)]), axis=1)
    if name == "stopping":
        return np.hstack([expit(z), ones]) * np.hstack([ones, expit(-z).cumprod(axis=1)])
    return np.diff(LINKS[name.removeprefix("cumulative_")](z), prepend=0, append=1)


def misfit(name, data, z, weights, theta=None):
    """Minus the log-likelihood, or the stated loss. Several classes have a column of z each."""
    y = data[FAMILIES[name][0]].to_numpy()
    if name in ("efron", "breslow"):
        return partial_misfit(data, z, weights, name)
    if z.ndim == 2:
        return -weights @ np.log(chances(name, z)[np.arange(len(y)), y])
    if name in LINKS:
        return -weights @ stats.bernoulli.logpmf(y, LINKS[name](z))
    if name == "quasipoisson":
        return -weights @ stats.poisson.logpmf(y, np.exp(z))
    if name.startswith("negbin"):
        return -weights @ stats.nbinom.logpmf(y, theta, theta / (theta + np.exp(z)))
    r = y - z
    losses = {
        "quantile": np.maximum(0.7 * r, -0.3 * r),
        "huber": np.where(np.abs(r) < 0.8, r**2 / 2, 0.8 * np.abs(r) - 0.32),
        "tube": np.maximum(np.abs(r) - 0.2, 0),
    }
    return weights @ losses[name]


def partial_misfit(data, z, weights, ties):
    time, event = data["time"].to_numpy(), data["event"].to_numpy()
    strata = data["site"].to_numpy() if ties == "efron" else np.zeros(len(z))
    total, risks = -(weights * event) @ z, weights * np.exp(z)
    for stratum, now in set(zip(strata[event], time[event], strict=True)):
        at_risk = (strata == stratum) & (time >= now)
        failing = at_risk & event & (time == now)
        shares = np.arange(failing.sum()) / failing.sum() * (ties == "efron")
        sums = risks[at_risk].sum() - shares * risks[failing].sum()
        total += weights[failing].mean() * np.log(sums).sum()
    return total


def arguments(fit, data):
    """z, as `misfit` takes it."""
    link = fit.predict(data, kind="link")
    if fit.thresholds is None:
        return link
    return fit.thresholds.to_numpy() - link.reshape(len(data), -1)
