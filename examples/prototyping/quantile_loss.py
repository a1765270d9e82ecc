# %% [markdown]
# # Another loss: fused quantile regression
#
# `CustomLoss` takes a function of the response and the linear predictor that gives each row's
# convex loss in cvxpy. This one is the check loss $\max(\tau r, (\tau - 1) r)$ of the residual $r$,
# which catpen also has built in, as `Quantile(tau)`.

# %%
import cvxpy as cp
import numpy as np
import pandas as pd

from catpen import CustomLoss, Model, Ordinal

terms = [Ordinal("hour", levels=range(12))]
model = Model("wait", terms)


def quantile_fits(data, tau, lams):
    """A fit for each lam."""
    check = CustomLoss(lambda y, eta: tau * cp.pos(y - eta) + (1 - tau) * cp.neg(y - eta))
    return Model("wait", terms, family=check).path(data, lams=lams)


# %% [markdown]
# The waiting times have three plateaus, and noise with heavy tails. Cross-validate the median
# ($\tau = 1/2$) and the squared-error `Fuse` on the same folds, by their absolute error.

# %%
rng = np.random.default_rng(0)
hour = np.tile(np.arange(12), 25)
wait = np.array([10, 13, 11])[hour // 4] + rng.standard_t(1.5, len(hour))
data = pd.DataFrame({"hour": hour, "wait": wait, "fold": np.arange(len(hour)) // 60})

lams = np.geomspace(300, 0.3, 10)
methods = {
    "median": lambda train: quantile_fits(train, 0.5, lams),
    "Fuse": lambda train: model.path(train, lams=lams),
}
errors = pd.DataFrame(0.0, index=pd.Index(lams, name="lam"), columns=list(methods))
for fold, test in data.groupby("fold"):
    for name, fits in methods.items():
        train = data[data["fold"] != fold]
        errors[name] += [abs(test["wait"] - f.predict(test)).sum() / len(data) for f in fits(train)]
print(errors.round(3).rename(index="{:.2f}".format))
assert errors["median"].min() < errors["Fuse"].min()

# %% [markdown]
# The loss is piecewise linear, so the fit is exact. Its refit gives each group its own median.

# %%
best_lam = errors["median"].idxmin()
(median,) = quantile_fits(data, 0.5, [best_lam])
print("groups:", median.groups["hour"], f"df = {median.df:g}")
print("refit:", median.refit().predict({"hour": range(12)}).round(2))
assert median.certificate.exact
