# %% [markdown]
# # Another loss: fused quantile regression
#
# `formulate` hands over a model's cvxpy pieces. Keep its coefficients, penalty and constraints, and
# put the check loss $\sum_i \max(\tau r_i, (\tau - 1) r_i)$ of the residuals in place of its loss.

# %%
import cvxpy as cp
import numpy as np
import pandas as pd

from catpen import Model, Ordinal

model = Model("wait", [Ordinal("hour", levels=range(12))])


def quantile_fits(data, tau, lams):
    """A fit for each lam. With lam as a Parameter, cvxpy compiles the problem once."""
    parts, lam = model.formulate(data), cp.Parameter(nonneg=True)
    residuals = data["wait"].to_numpy() - parts.coef.linear_predictor(data)
    loss = cp.sum(cp.maximum(tau * residuals, (tau - 1) * residuals))
    problem = cp.Problem(cp.Minimize(loss + lam * parts.penalty), parts.constraints)
    for lam.value in lams:
        problem.solve(solver="CLARABEL")
        yield parts.result(lam=lam.value)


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
# `result()` reads the variables into a `Fit`, which predicts and tabulates as any other. Its `loss`
# and standard errors are still the Gaussian model's, so leave those aside.

# %%
best_lam = errors["median"].idxmin()
(median,) = quantile_fits(data, 0.5, [best_lam])
print((median.intercept + median.coef["hour"]).round(2).to_list())
