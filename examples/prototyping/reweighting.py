# %% [markdown]
# # Non-convex fusion by reweighting
#
# The L1 penalty shrinks the true steps as hard as the false ones. The concave penalty
# $\sum_e w_e \log |d_e|$ hardly touches a large step, but it is not convex. Its tangent at the
# present fit $\tilde d$ is $\sum_e w_e |d_e| / |\tilde d_e|$ plus a constant, and that is
# `Fuse(adaptive=fit)`. So a few convex fits in turn descend to a local minimum. Levels that have
# merged stay merged.

# %%
import numpy as np
import pandas as pd

from catpen import Fuse, Model, Ordinal


def model_with(penalty):
    return Model("y", [Ordinal("x", penalty, levels=range(24))])


def reweighted(data, lam, rounds=3):
    """The plain fit, then each reweighted one."""
    fits = [model_with(Fuse()).fit(data, lam=lam)]
    for _ in range(rounds):
        fits.append(model_with(Fuse(adaptive=fits[-1])).fit(data, lam=lam))
    return fits


rng = np.random.default_rng(0)
x = np.tile(np.arange(24), 10)
y = np.array([0, 2, -1, 1])[x // 6] + rng.normal(0, 1, len(x))
data = pd.DataFrame({"x": x, "y": y, "fold": np.arange(len(x)) // 48})

# %% [markdown]
# A fit on all rows has seen the held-out ones. Weights taken from it would flatter the score, and
# `tune` warns of that. So run the whole chain of fits inside each fold.

# %%
lams = np.geomspace(40, 1, 9)
errors = pd.DataFrame(0.0, index=pd.Index(lams, name="lam"), columns=["Fuse", "reweighted"])
for fold, test in data.groupby("fold"):
    for lam in lams:
        plain, *_, last = reweighted(data[data["fold"] != fold], lam)
        errors.loc[lam] += [((test["y"] - fit.predict(test)) ** 2).sum() for fit in (plain, last)]
errors /= len(data)
print(errors.round(3).rename(index="{:.2f}".format))

# %% [markdown]
# Each at its own best lam, the reweighted fit predicts better, and with fewer groups. The
# truth has four.

# %%
plain = model_with(Fuse()).fit(data, lam=errors["Fuse"].idxmin())
fits = reweighted(data, errors["reweighted"].idxmin())
print("Fuse:      ", plain.groups["x"])
print("reweighted:", fits[-1].groups["x"])
assert errors["reweighted"].min() < errors["Fuse"].min()
assert 4 <= len(fits[-1].groups["x"]) < len(plain.groups["x"])
print(f"df = {fits[-1].df:g}, refit:", fits[-1].refit().coef["x"].round(2).unique())
