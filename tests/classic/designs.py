"""Small data, and its matrices as the papers write them."""

import numpy as np
import pandas as pd

from catpen import Fuse, Model, Nominal, Ordinal


def sample(seed=0, n=120):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"town": rng.integers(6, size=n), "age": rng.integers(5, size=n)})
    data["area"], data["w"] = rng.normal(size=n), rng.uniform(0.5, 2, n)
    eta = np.array([0, 0, 1, 1, -1, 0])[data.town] + 0.5 * (data.age > 1) + 0.3 * data.area
    data["y"] = eta + rng.normal(size=n)
    data["event"] = (eta + rng.logistic(size=n) > 0.5).astype(int)
    data["grade"] = np.digitize(eta + rng.logistic(size=n), [-0.5, 1])
    data["count"], data["cost"] = rng.poisson(np.exp(eta)), rng.gamma(3, np.exp(eta) / 3)
    return data


def fusion(**options):
    return Model("y", [Nominal("town"), Ordinal("age")], **{"penalty": Fuse()} | options)


def dummies(codes):
    return np.eye(max(codes) + 1)[codes][:, 1:]


def omega(n_levels):
    """The smoothing paper's U'U, on the coefficients after the first."""
    steps = np.diff(np.eye(n_levels), axis=0)[:, 1:]
    return steps.T @ steps


def flat(fit):
    """The intercepts and all coefficients, references included."""
    intercepts = [fit.intercept] if fit.thresholds is None else fit.thresholds
    return np.concatenate([intercepts, *fit.coef.values()])
