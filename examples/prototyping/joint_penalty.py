# %% [markdown]
# # One penalty across two terms
#
# A fare depends on the zone where a trip starts and the zone where it ends. `Fuse` groups each
# term's zones apart. To draw one map for both, charge each pair of zones for the length of its two
# differences, which then vanish together:
#
# $$J = \sum_{i<j} \sqrt{(a_i - a_j)^2 + (b_i - b_j)^2}.$$
#
# `joint_penalty` receives all coefficients by name, and what it returns is added to J.

# %%
import cvxpy as cp
import numpy as np
import pandas as pd

from catpen import Fuse, Model, Nominal, Unpenalized

zones = np.arange(9)
first, second = np.triu_indices(len(zones), k=1)


def one_map(b):
    differences = [b[term][first] - b[term][second] for term in ("start", "end")]
    return cp.sum(cp.norm(cp.vstack(differences), axis=0))


terms = [Nominal("start", levels=zones), Nominal("end", levels=zones)]
joint = Model("fare", terms, penalty=Unpenalized(), joint_penalty=one_map)
apart = Model("fare", terms, penalty=Fuse("equal"))

# %% [markdown]
# The nine zones lie in three districts, which matter at both ends of a trip.

# %%
rng = np.random.default_rng(0)
start, end = rng.choice(zones, (2, 150))
truth = 10 + np.array([0, 2, 1])[start // 3] + np.array([0, 0.5, 2])[end // 3]
data = pd.DataFrame({"start": start, "end": end, "fare": truth + rng.normal(0, 1, len(truth))})

tunings = {
    name: model.tune(data, folds=5, n_points=10)
    for name, model in {"joint": joint, "Fuse": apart}.items()
}
scores = {name: tuning.scores["score"].min() for name, tuning in tunings.items()}
print(pd.Series(scores, name="held-out squared error").round(3))

# %% [markdown]
# The two predict about equally well. The gain is the map: at a stronger penalty, the zones that
# share one effect share the other too. A sum of Euclidean norms is solved exactly.

# %%
assert abs(scores["joint"] - scores["Fuse"]) < tunings["Fuse"].scores["se"].min()

fit = joint.fit(data, fraction=0.4)
print("groups:", fit.groups["start"], f"df = {fit.df:.1f}")
print("refit:", pd.DataFrame(fit.refit().coef).round(2), sep="\n")
assert fit.certificate.exact
assert fit.groups["start"] == fit.groups["end"] != [[zone] for zone in zones]
