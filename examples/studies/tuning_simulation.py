"""Which call finds the true groups? The first setting of Stokell, Shah and Tibshirani (2021).

There are 500 rows, and independent, uniform nominal factors of 24 levels. Three have the effects
−3, 0 and 3 on 10, 4 and 10 levels, and the noise variance is 6.25. `error` is the mean squared
error against the true mean, and `rand` the adjusted Rand index of those three factors' groups.

    python examples/studies/tuning_simulation.py [--factors 100] [--only Scope]
"""

import time

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from study_tools import command_line, count, runs_of, show, tuned

from catpen import Fuse, Model, Nominal, Scope

EFFECTS = np.repeat([-3, 0, 3], [10, 4, 10])
METHODS = {
    "Scope": (Scope(), {}),
    "Scope, paired": (Scope(), {"rule": "paired"}),
    "adaptive, refit, 1se": (Fuse(adaptive=True), {"refit": True, "rule": "1se"}),
    "Fuse": (Fuse(), {}),
}


def draw(rng, n_rows, n_factors):
    levels = rng.integers(len(EFFECTS), size=(n_rows, n_factors))
    mean = EFFECTS[levels[:, :3]].sum(axis=1)
    data = pd.DataFrame(levels).add_prefix("x")
    return data.assign(mean=mean, y=mean + 2.5 * rng.normal(size=n_rows))


def measure(model, train, test, **options):
    start = time.process_time()
    fit = tuned(model, train, folds=5, **options)
    seconds = time.process_time() - start
    groups = [pd.factorize(fit.coef[f"x{k}"])[0] for k in range(3)]
    return {
        "error": np.mean((fit.predict(test) - test["mean"]) ** 2),
        "rand": np.mean([adjusted_rand_score(EFFECTS, own) for own in groups]),
        "df": fit.df,
        "seconds": seconds,
    }


def main(argv=None):
    parser = command_line(__doc__, runs=24, quick_runs=1)
    parser.add_argument("--factors", type=count, default=10, help="at least 3")
    parser.add_argument("--only", choices=METHODS, nargs="+", default=list(METHODS))
    arguments = parser.parse_args(argv)
    rng, size = np.random.default_rng(arguments.seed), max(arguments.factors, 3)
    terms = [Nominal(f"x{k}", levels=range(len(EFFECTS))) for k in range(size)]
    grid, test, rows = {"n_points": 12 if arguments.quick else 50}, draw(rng, 10_000, size), []
    for name in arguments.only:  # so that no time includes compiling
        tuned(Model("y", terms[:3], penalty=METHODS[name][0]), test[:500], folds=2, n_points=3)
    for _ in range(runs_of(arguments)):
        train = draw(rng, 500, size)
        for name in arguments.only:
            penalty, options = METHODS[name]
            model = Model("y", terms, penalty=penalty)
            rows.append({"method": name} | measure(model, train, test, **options, **grid))
    by_method = pd.DataFrame(rows).groupby("method", sort=False)
    table = by_method.mean()
    table.insert(1, "its se", by_method["error"].sem())
    return show(f"Means of {runs_of(arguments)} samples with {size} factors", table)


if __name__ == "__main__":
    main()
