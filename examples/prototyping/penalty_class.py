# %% [markdown]
# # A reusable penalty as one small class
#
# A subclass of `Penalty` states its `atom`, and nothing else. This one charges a fall from one
# level to the next in full, and a rise at a discount. With `rise=1` it is fusion, and with `rise=0`
# it is nearly isotonic regression: a monotone effect that the data may overrule.

# %%
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

from catpen import Fuse, Model, Ordinal, Penalty, Smooth, Unpenalized


@dataclass(frozen=True)
class MostlyRising(Penalty):
    rise: float = 0.0

    def atom(self, beta, graph):
        falls = graph.differences(beta)  # each level less the next
        return cp.sum(cp.pos(falls) + self.rise * cp.neg(falls))


# %% [markdown]
# It adds, scales and prints as the built-in penalties do.

# %%
print(MostlyRising(rise=0.1) + 0.5 * Smooth().fixed(2))

rng = np.random.default_rng(0)
grade = np.repeat(np.arange(25), 4)
data = pd.DataFrame({"grade": grade, "pay": 0.01 * grade**2 + rng.normal(0, 1, len(grade))})

as_fusion = Model("pay", [Ordinal("grade", MostlyRising(rise=1))]).fit(data, lam=3)
fusion = Model("pay", [Ordinal("grade", Fuse("equal"))]).fit(data, lam=3)
assert as_fusion.groups == fusion.groups and np.isclose(as_fusion.objective, fusion.objective)

# %% [markdown]
# On the same folds the two predict about equally well. They part at a strong penalty, where `Fuse`
# is flat and the new one is the isotonic fit.

# %%
penalties = {"MostlyRising": MostlyRising(), "Fuse": Fuse("equal")}
tunings = {
    name: Model("pay", [Ordinal("grade", penalty)]).tune(data, folds=5, n_points=10)
    for name, penalty in penalties.items()
}
scores = {name: tuning.scores["score"].min() for name, tuning in tunings.items()}
print(pd.Series(scores, name="held-out squared error").round(3))
assert abs(scores["MostlyRising"] - scores["Fuse"]) < tunings["Fuse"].scores["se"].min()

strong = Model("pay", [Ordinal("grade", MostlyRising())]).fit(data, lam=100)
isotonic = Model("pay", [Ordinal("grade", Unpenalized(), monotone="increasing")]).fit(data)
assert np.allclose(strong.coef["grade"], isotonic.coef["grade"])
print("groups:", strong.groups["grade"], f"df = {strong.df:g}")
print(strong.refit().summary())
