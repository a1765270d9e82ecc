"""Generated policies with a response for every family, and fits to them."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from catpen import Binomial, Cumulative, Model, Nominal, Numeric, Ordinal, Tweedie

GRADES = ["low", "mid", "high"]
TERMS = [Ordinal("age", bins=[25, 40.5, 60]), Nominal("zone"), Ordinal("cover"), Numeric("size")]
MODELS = {
    "gaussian": ("score", {"offset": "shift", "sample_weight": "trials"}),
    "poisson": ("claims", {"family": "poisson", "exposure": "years", "frequency": "copies"}),
    "gamma": ("amount", {"family": "gamma", "offset": "shift", "sample_weight": "trials"}),
    "tweedie": ("cost", {"family": Tweedie(1.5), "exposure": "years", "offset": "shift"}),
    "shares": ("share", {"family": "binomial", "sample_weight": "trials", "offset": "shift"}),
    "labels": ("status", {"family": Binomial(["stay", "leave"]), "exposure": "years"}),
    "cumulative": ("grade", {"family": Cumulative(GRADES), "offset": "shift"}),
    "partial": ("grade", {"family": Cumulative(GRADES), "frequency": "copies"}),
}


def policies(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.integers(36, 160, n) / 2,
            "zone": rng.choice(list("abcde"), n),
            "cover": rng.integers(1, 4, n),
            "size": rng.integers(-4, 5, n) / 2,
            "agent": rng.choice(np.array(["x", "y", None]), n),
            "years": rng.integers(1, 11, n) / 10,
            "shift": rng.choice([0.0, 0.3], n),
            "trials": rng.integers(1, 5, n),
            "copies": rng.integers(1, 3, n),
        }
    )
    eta = 0.6 * (data["age"] < 25) + 0.4 * (data["zone"] > "c") + 0.2 * data["size"]
    shifted, trials, years = eta + data["shift"], data["trials"], data["years"]
    mean = years * np.exp(shifted)
    return data.assign(
        score=shifted + rng.normal(size=n) / np.sqrt(trials),
        claims=rng.poisson(years * np.exp(eta)),
        amount=rng.gamma(2 * trials, np.exp(shifted) / (2 * trials)),
        cost=rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2),
        share=rng.binomial(trials, expit(shifted)) / trials,
        status=np.where(rng.random(n) < expit(eta + np.log(years)), "leave", "stay"),
        grade=np.array(GRADES)[np.digitize(shifted + rng.logistic(size=n), [-0.3, 1.2])],
    )


@cache
def fitted(name):
    response, options = MODELS[name]
    terms = [*TERMS, Nominal("trials", proportional=False)] if name == "partial" else TERMS
    return Model(response, terms, **options).fit(policies(), lam=2)
