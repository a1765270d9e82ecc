"""Seeded rows, and each kind of term stated a second time as plain cvxpy on those rows."""

from functools import cache
from itertools import combinations, pairwise, product

import cvxpy as cp
import numpy as np
import pandas as pd

from catpen import Graph, Interaction, Model, Nested, Nominal, Numeric, Ordinal

CUTS, ZONES = [30, 45, 60], ["e", "n", "s", "w"]
BORDERS = [("n", "e"), ("e", "s"), ("s", "w")]
RESPONSES = {"gaussian": "y", "poisson": "claims", "binomial": "sold"}


@cache
def _rows(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.integers(18, 75, n),
            "zone": rng.choice(ZONES, n, p=[0.1, 0.45, 0.3, 0.15]),
            "hour": rng.integers(0, 6, n),
            "state": rng.choice(["A", "B", "C"], n),
            "county": rng.choice([1, 2, 3, 4], n, p=[0.5, 0.3, 0.15, 0.05]),
            "x": rng.integers(-3, 6, n) / 2,
            "fold": np.arange(n) % 3,
        }
    )
    data.loc[(data.age >= 60) & (data.zone == "e"), "zone"] = "n"  # a pair without rows
    eta = 0.8 * ((data.age < 45) & (data.zone == "n")) + 0.3 * data.x * (data.zone > "n")
    eta += 0.5 * data.hour.isin([0, 5]) + 0.6 * (data.state == "B") - 0.5
    eta += 0.9 * ((data.state == "C") & (data.county == 2))
    return data.assign(
        y=eta + rng.normal(size=n) / 2,
        claims=rng.poisson(np.exp(eta)),
        sold=(rng.logistic(size=n) < eta).astype(int),
        grade=np.digitize(eta + rng.logistic(size=n), [-0.5, 1]),
    )


def rows(n=400, seed=0):
    return _rows(n, seed).copy()


AGE, ZONE = Ordinal("age", bins=CUTS), Nominal("zone", reference="s")
TERMS = {
    "two factors": [Interaction(AGE, ZONE)],
    "with main effects": [AGE, ZONE, Interaction("age", "zone")],
    "map by cycle": [Interaction(Graph("zone", edges=BORDERS), Ordinal("hour", cyclic=True))],
    "slopes": [ZONE, Interaction("zone", Numeric("x"))],
    "slopes beside the slope": [Numeric("x"), Interaction("x", AGE)],
    "tree": [Nested(["state", "county"])],
    "slopes on a tree": [Interaction(Nested(["state", "county"]), Numeric("x"))],
    "cycle": [Ordinal("hour", cyclic=True, reference="largest")],
}


def model(name, family="gaussian", **options):
    return Model(RESPONSES.get(family, "grade"), TERMS[name], family=family, **options)


def _graphs(data):
    """Each graph as the level of each row, and a list of edges between levels."""
    ages, hours = np.digitize(data.age, CUTS).tolist(), [(h, (h + 1) % 6) for h in range(6)]
    leaves = list(zip(data.state, data.county, strict=True))
    return {
        "age": (ages, list(pairwise(range(4)))),
        "zone": (list(data.zone), list(combinations(ZONES, 2))),
        "map": (list(data.zone), BORDERS),
        "hour": (list(data.hour), hours),
        "tree": (leaves, [("", s) for s in "ABC"] + [(leaf[0], leaf) for leaf in set(leaves)]),
    }


def _crossed(first, second):
    (a, a_edges), (b, b_edges) = first, second
    edges = [((i, k), (j, k)) for (i, j), k in product(a_edges, set(b))]
    edges += [((k, i), (k, j)) for (i, j), k in product(b_edges, set(a))]
    return list(zip(a, b, strict=True)), edges


def plain_fit(name, family, data, lam, power):
    """The linear predictor and objective under Σ|d| or ½ Σ d². No level is held at 0."""
    g, x = _graphs(data), data.x.to_numpy()
    tables = {
        "two factors": [(_crossed(g["age"], g["zone"]), 1)],
        "with main effects": [(g["age"], 1), (g["zone"], 1), (_crossed(g["age"], g["zone"]), 1)],
        "map by cycle": [(_crossed(g["map"], g["hour"]), 1)],
        "slopes": [(g["zone"], 1), (g["zone"], x)],
        "slopes beside the slope": [(g["age"], x)],
        "tree": [(g["tree"], 1)],
        "slopes on a tree": [(g["tree"], x)],
        "cycle": [(g["hour"], 1)],
    }[name]
    eta, penalty = cp.Variable(), 0
    for (levels, edges), times in tables:
        at = {level: k for k, level in enumerate(dict.fromkeys(v for e in edges for v in e))}
        beta = cp.Variable(len(at))
        eta = eta + cp.multiply(beta[[at[level] for level in levels]], times)
        d = beta[[at[i] for i, _ in edges]] - beta[[at[j] for _, j in edges]]
        penalty += cp.norm1(d) if power == 1 else cp.sum_squares(d) / 2
    y = data[RESPONSES[family]].to_numpy()
    loss = {
        "gaussian": cp.sum_squares(y - eta) / 2,
        "poisson": cp.sum(cp.exp(eta)) - y @ eta + np.sum(y * np.log(np.maximum(y, 1)) - y),
        "binomial": cp.sum(cp.logistic(eta)) - y @ eta,
    }[family]
    problem = cp.Problem(cp.Minimize(loss + lam * penalty))
    problem.solve(solver="CLARABEL")
    return eta.value, problem.value
