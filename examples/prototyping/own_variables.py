# %% [markdown]
# # A penalty with variables of its own
#
# A gauge drifts slowly, and now and then it is knocked. So split the effect into a part that jumps
# and a part that drifts, and charge each in its own way:
#
# $$J(\beta) = \min_{u + v = \beta} \; \|\Delta u\|_1 + 20 \, \|\Delta^2 v\|_2^2 .$$
#
# The function makes the variables, and returns its expression with their constraints. The solver
# takes the minimum over them together with the fit.

# %%
import cvxpy as cp
import numpy as np
import pandas as pd

from catpen import Custom, Fuse, Model, Ordinal, Smooth


def jumps_and_drift(beta, graph):
    jumps, drift = cp.Variable(beta.size, name="jumps"), cp.Variable(beta.size, name="drift")
    cost = cp.norm1(cp.diff(jumps)) + 20 * cp.sum_squares(cp.diff(drift, 2))
    return cost, [jumps + drift == beta, jumps[0] == 0]


rng = np.random.default_rng(0)
week = np.repeat(np.arange(30), 5)
truth = 0.6 * week - 9.0 * (week >= 15)
data = pd.DataFrame({"week": week, "reading": truth + rng.normal(0, 1, len(week))})

model = Model("reading", [Ordinal("week", Custom(jumps_and_drift))])
print(model.formulate(data).explain())

# %% [markdown]
# `Fuse` must climb the drift in stairs, and `Smooth` must blur the jump. On the same folds, the
# penalty that allows both predicts best.

# %%
penalties = {"both": Custom(jumps_and_drift), "Fuse": Fuse(), "Smooth": Smooth(order=2)}
tunings = {
    name: Model("reading", [Ordinal("week", penalty)]).tune(data, folds=5, n_points=10)
    for name, penalty in penalties.items()
}
scores = {name: tuning.scores["score"].min() for name, tuning in tunings.items()}
print(pd.Series(scores, name="held-out squared error").round(3))
assert min(scores, key=scores.get) == "both"

# %% [markdown]
# The drift keeps neighbours apart, so each week is its own group. The refit holds the jumps where
# they are and stops shrinking them. The drift's penalty is smooth, and stays.

# %%
fit = tunings["both"].best
refit = fit.refit()
print(f"{len(fit.groups['week'])} groups, df = {fit.df:.1f}")
print(f"the largest step: {fit.coef['week'].diff().min():.2f},", end=" ")
print(f"and in the refit {refit.coef['week'].diff().min():.2f}")
assert fit.certificate.exact and refit.deviance < fit.deviance
