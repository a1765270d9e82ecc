"""Smoothing, reroughing, dummy coding and a straight line, on simulated ordinal predictors.

Gertheiss and Tutz (2008), sections 3 and 6.2. The paper only draws its two fixed curves, so CURVES
stands in for them. As there, lam is chosen by AICc, or by AIC for the logit model, and a logit fit
that does not exist counts as zero.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from study_tools import command_line, runs_of, show, tuned

from catpen import Model, NoOptimumError, Numeric, Ordinal, Ridge, Smooth

LEVELS = np.arange(11)
# The first curve's scale gives a straight line the error that section 4.2 reports for it.
CURVES = {"slightly curved": 0.03 * LEVELS**2, "arched": 2 * np.sin(np.pi * LEVELS / 10)}
PENALTIES = {"smooth": Smooth(), "reroughing": Ridge(toward="linear")}
LAMS = np.geomspace(1000, 0.1, 17)


def draw(rng, scenario, family):
    """The true coefficients, and a sample."""
    logit = family == "binomial"
    if scenario == "random walk":
        beta = np.append(0, rng.normal(scale=0.5 if logit else 1, size=10).cumsum())
        x, sigma2 = np.repeat(LEVELS, 10), 4
    else:
        beta = CURVES[scenario] * (0.5 if logit and scenario == "slightly curved" else 1)
        x, sigma2 = [], 2
        while len(set(x)) < len(LEVELS):
            x = rng.choice(LEVELS, 330 if logit else 110)
    y = rng.binomial(1, expit(beta[x])) if logit else rng.normal(beta[x], np.sqrt(sigma2))
    return beta, {"x": x, "y": y}


def estimate(method, data, family):
    """The coefficients, or `None` under separation."""
    term = Numeric("x") if method == "linear" else Ordinal("x")
    model = Model("y", [term], family=family, penalty=PENALTIES.get(method), intercept=False)
    criterion = "aicc" if family == "gaussian" else "aic"
    try:
        if method in PENALTIES:
            fit = tuned(model, data, criterion=criterion, lams=LAMS)
        else:
            fit = model.fit(data)
    except NoOptimumError:
        return None
    return fit.predict({"x": LEVELS}, kind="link")


def one_run(rng, scenario, family):
    beta, data = draw(rng, scenario, family)
    fits = {method: estimate(method, data, family) for method in (*PENALTIES, "dummy", "linear")}
    errors = {name: np.sum((beta if b is None else b - beta) ** 2) for name, b in fits.items()}
    return errors | {"separated": fits["dummy"] is None}


def main(argv=None):
    arguments = command_line(__doc__, runs=100, quick_runs=24).parse_args(argv)
    rng, runs, means = np.random.default_rng(arguments.seed), runs_of(arguments), {}
    for family in ("gaussian", "binomial"):
        for scenario in ("random walk", *CURVES):
            results = pd.DataFrame(one_run(rng, scenario, family) for _ in range(runs))
            means[family, scenario] = results.mean()
    title = f"Mean of Σ (estimate − truth)² in {runs} runs, and the share of separated samples"
    return show(title, pd.DataFrame(means).T)


if __name__ == "__main__":
    main()
