"""The γ-approximation and the quadratic program, against the exact path.

Gertheiss and Tutz (2010), sections 2.3 and 3.1: nine classes of 20 rows in three true groups,
σ² = 4 and equal weights. The paper only draws its three means; 0, 3 and 6 stand in for them.
"""

import numpy as np
import pandas as pd
from study_tools import command_line, show

from catpen import Fuse, Model, Nominal
from catpen.classic import elastic_approximation, pairwise_qp

MODEL = Model("y", [Nominal("x")], penalty=Fuse("equal"))


def distance(fit, exact):
    return np.abs(fit.coef["x"] - exact.coef["x"]).max()


def approximation(data, path, gamma):
    results = [elastic_approximation(MODEL, data, exact.lam, gamma) for exact in path]
    return {
        "distance": max(distance(r.fit, exact) for r, exact in zip(results, path, strict=True)),
        "precision": max(result.precision for result in results),
        "precision / bound": max(result.precision / result.precision_bound for result in results),
    }


def main(argv=None):
    arguments = command_line(__doc__).parse_args(argv)
    x = np.repeat(np.arange(9), 20)
    data = {"x": x, "y": np.random.default_rng(arguments.seed).normal(3 * (x // 3), 2)}
    path = MODEL.path(data, fractions=np.linspace(0.001, 0.99, 4 if arguments.quick else 34))
    rows = {f"γ = {gamma:g}": approximation(data, path, gamma) for gamma in (1e2, 1e6, 1e10)}
    distances = [distance(pairwise_qp(MODEL, data, exact.s), exact) for exact in path]
    rows["quadratic program"] = {"distance": max(distances)}
    title = f"The largest of {len(path)} fractions. The distance is to the exact coefficients"
    return show(title, pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
