"""How often 95% intervals cover, and how often 5% tests reject. docs/claims.md has the method."""

import numpy as np
import pandas as pd
from scipy.special import expit
from study_tools import command_line, runs_of, show, tuned

from catpen import Model, Nominal, Ordinal, Smooth

FAMILIES = ["gaussian", "binomial", "poisson", "cumulative"]
STEPS = np.repeat([0, 0.3, 0.6], [3, 4, 3])
THRESHOLDS = np.array([-1.0, 0.3, 1.6])
LEVELS = np.arange(10)


def respond(family, eta, rng):
    if family == "gaussian":
        return eta + rng.normal(size=len(eta))
    if family == "poisson":
        return rng.poisson(np.exp(eta))
    latent = eta + rng.logistic(size=len(eta))
    return np.digitize(latent, THRESHOLDS if family == "cumulative" else [0.5])


def two_factors(family, effects, n_rows, rng):
    a, b = rng.integers(10, size=(2, n_rows))
    return {"a": a, "b": b, "y": respond(family, effects[a] + effects[b], rng)}


def population(family, effects):
    """Every pair of levels with its expected response, or with the probability of each class."""
    a, b = np.indices((10, 10)).reshape(2, -1)
    eta = effects[a] + effects[b]
    if family == "cumulative":
        shares = np.diff(expit(THRESHOLDS - eta[:, None]), prepend=0, append=1).ravel()
        return {"a": a.repeat(4), "b": b.repeat(4), "y": np.tile(range(4), 100), "w": shares}
    mean = {"gaussian": eta, "binomial": expit(eta - 0.5), "poisson": np.exp(eta)}[family]
    return {"a": a, "b": b, "y": mean, "w": np.ones(100)}


def percent(counts):
    """The pooled share of (hits, tries) over the runs, and its standard error between them."""
    hits, tries = np.transpose(counts)
    total = tries.sum() or np.nan
    share = hits.sum() / total
    se = np.linalg.norm(hits - share * tries) / total
    return pd.Series({"percent": 100 * share, "se": 100 * se, "of": tries.sum()})


def covered(table, truth):
    inside = (table["lower"] <= truth) & (truth <= table["upper"])
    return inside.sum(), len(inside)


def after_fusion(family, effects, holdout, runs, rng):
    """One interval for each group but the reference's, against the best model with those groups."""
    terms, counts = [Nominal("a"), Ordinal("b")], []
    model = Model("y", terms, family=family)
    ideal = Model("y", terms, family=family, sample_weight="w")
    ideal = ideal.fit(population(family, effects), lam=0)
    for _ in range(runs):
        data = two_factors(family, effects, 2000, rng)
        options = {"holdout": holdout, "seed": int(rng.integers(2**31))}
        fit = tuned(model, data, criterion="aic", refit=True, n_points=10, **options)
        table = fit.to_frame(interval=0.95)
        table["truth"] = ideal.refit(groups=fit.groups).to_frame()["coef"] if effects.any() else 0
        table = table[table["se"] > 0].drop_duplicates(["term", "group"])
        counts.append(covered(table, table["truth"]))
    return percent(counts)


def after_smoothing(curve, runs, rng):
    """An interval for each level's mean, and one for its difference from the first level's."""
    model, x = Model("y", [Ordinal("x", Smooth())]), LEVELS.repeat(10)
    counts = {}
    for _ in range(runs):
        data = {"x": x, "y": respond("gaussian", curve[x], rng)}
        fit = tuned(model, data, criterion="reml", n_points=8)
        for cov in ("frequentist", "bayes"):
            means = covered(fit.predict_interval({"x": LEVELS}, cov=cov), curve)
            effects = covered(fit.to_frame(interval=0.95, cov=cov)[1:], curve[1:] - curve[0])
            counts.setdefault(("means", cov), []).append(means)
            counts.setdefault(("effects", cov), []).append(effects)
    return pd.DataFrame({key: percent(own) for key, own in counts.items()}).T


def under_dependence(n_clusters, size, runs, rng):
    """Counts with a gamma multiplier for each cluster, and a treatment of whole clusters."""
    model, firm = Model("y", [Nominal("x")], family="poisson"), np.arange(n_clusters).repeat(size)
    counts = {}
    for _ in range(runs):
        mean = 3 * np.exp(0.3 * (firm % 2)) * rng.gamma(2, 0.5, n_clusters)[firm]
        data = {"firm": firm, "x": firm % 2, "y": rng.poisson(mean)}
        fit, kinds = model.fit(data, lam=0), {"frequentist": None}
        kinds["robust"] = fit.cov("robust", data=data)
        if size > 1:
            kinds["cluster"] = fit.cov("cluster", data=data, cluster="firm")
        for kind, cov in kinds.items():
            row = fit.contrast({("x", 1): 1}, cov=cov)
            counts.setdefault(kind, []).append((row["lower"] <= 0.3 <= row["upper"], 1))
    return pd.DataFrame({key: percent(own) for key, own in counts.items()}).T


def rejections(family, penalty, effects, runs, rng):
    model, counts = Model("y", [Ordinal("a", penalty), Ordinal("b", penalty)], family=family), []
    for run in range(runs):
        table = model.anova(two_factors(family, effects, 500, rng), seed=run)
        counts.append(((table["p"] <= 0.05).sum(), 2))
    return percent(counts)


def fusion(runs, rng):
    cases = {
        (family, truth, rows): (family, effects, holdout, count)
        for family in FAMILIES
        for truth, effects in [("none", 0 * STEPS), ("steps", STEPS)]
        for rows, holdout, count in [("same rows", None, max(runs // 5, 2)), ("holdout", 0.5, runs)]
    }
    return pd.DataFrame({key: after_fusion(*case, rng) for key, case in cases.items()}).T


def smoothing(runs, rng):
    curves = {"line": LEVELS / 4.5, "wave": np.sin(2 * np.pi * LEVELS / 9), "slight": LEVELS / 18}
    return pd.concat(
        {name: after_smoothing(own, max(runs // 3, 1), rng) for name, own in curves.items()}
    )


def dependence(runs, rng):
    shapes = {"400 rows": (400, 1), "50 clusters of 8": (50, 8), "10 clusters of 40": (10, 40)}
    return pd.concat({key: under_dependence(*own, runs, rng) for key, own in shapes.items()})


def tests(runs, rng):
    cases = {(family, "LRT", "none"): (family, None, 0 * LEVELS, runs) for family in FAMILIES[1:]}
    for test, penalty in [("F", None), ("RLRT", Smooth())]:
        cases["gaussian", test, "none"] = "gaussian", penalty, 0 * LEVELS, runs
        cases["gaussian", test, "trend"] = "gaussian", penalty, LEVELS / 25, max(runs // 5, 2)
    return pd.DataFrame({key: rejections(*case, rng) for key, case in cases.items()}).T


PARTS = {
    "fusion": ("Coverage after fusion", fusion),
    "smoothing": ("Coverage after smoothing", smoothing),
    "dependence": ("Coverage with overdispersed or clustered counts", dependence),
    "tests": ("Rejections by anova at 5%", tests),
}


def main(argv=None):
    parser = command_line(__doc__, runs=500, quick_runs=6)
    parser.add_argument("--only", choices=PARTS, help="one of the four tables")
    arguments = parser.parse_args(argv)
    return {
        name: show(title, part(runs_of(arguments), np.random.default_rng([arguments.seed, k])))
        for k, (name, (title, part)) in enumerate(PARTS.items())
        if arguments.only in (None, name)
    }


if __name__ == "__main__":
    main()
