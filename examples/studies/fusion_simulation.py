"""Eight variants of fusion against least squares: errors, selection and clustering.

Gertheiss and Tutz (2010), section 3.2: 500 rows, four relevant factors and four of noise, with the
penalty chosen by 5-fold cross-validation. The second scenario has eight more factors of noise.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from study_tools import command_line, runs_of, show, tuned

from catpen import Fuse, Model, Nominal, Ordinal

SHARES = {8: [0.1, 0.1, 0.2, 0.05, 0.2, 0.1, 0.2, 0.05], 4: [0.1, 0.4, 0.2, 0.3], 6: [1 / 6] * 6}


class Factor(NamedTuple):
    kind: type
    beta: list

    def term(self, name, adaptive, frequency):
        size = len(self.beta)
        scale = 2 / size if self.kind is Nominal else 1  # which frequency weights include
        penalty = Fuse(adaptive=adaptive) if frequency else scale * Fuse("equal", adaptive=adaptive)
        return self.kind(name, penalty, levels=range(size))

    def apart(self, beta):
        """Whether each of the penalized differences is not zero."""
        beta = np.asarray(beta)
        first, second = np.triu_indices(len(beta), 1)
        return beta[first] != beta[second] if self.kind is Nominal else np.diff(beta) != 0


FACTORS = [
    Factor(Nominal, [0, 0, 1, 1, 1, 1, -2, -2]),
    Factor(Nominal, [0, 0, 2, 2]),
    Factor(Ordinal, [0, 0, 1, 1, 2, 2, 4, 4]),
    Factor(Ordinal, [0, 0, -2, -2]),
    *(Factor(kind, [0] * size) for kind in (Nominal, Ordinal) for size in (8, 4)),
]
MORE_NOISE = [Factor(Nominal, [0] * 6), Factor(Ordinal, [0] * 6)] * 4


def draw(rng, factors, n):
    data = {name: rng.choice(len(f.beta), n, p=SHARES[len(f.beta)]) for name, f in factors.items()}
    mean = 1 + sum(np.take(factor.beta, data[name]) for name, factor in factors.items())
    return data | {"y": rng.normal(mean)}


def rates(name, found, true):
    found, true = np.hstack(found), np.hstack(true)
    return {f"{name} FPR": found[~true].mean(), f"{name} FNR": (~found[true]).mean()}


def measure(fit, factors, test):
    pairs = [(factor, fit.coef[name].to_numpy()) for name, factor in factors.items()]
    relevant = [(factor, beta) for factor, beta in pairs if any(factor.beta)]
    return {
        "error": (fit.intercept - 1) ** 2 + sum(np.sum((b - f.beta) ** 2) for f, b in pairs),
        "prediction": np.mean((test["y"] - fit.predict(test)) ** 2),
        **rates("selection", [b.any() for _, b in pairs], [any(f.beta) for f, _ in pairs]),
        **rates(
            "clustering", [f.apart(b) for f, b in relevant], [f.apart(f.beta) for f, _ in relevant]
        ),
    }


def one_run(rng, factors):
    train, test, seed = draw(rng, factors, 500), draw(rng, factors, 1000), int(rng.integers(2**31))
    fits = {}
    for adaptive, frequency, refit in product((False, True), repeat=3):
        model = Model("y", [f.term(name, adaptive, frequency) for name, f in factors.items()])
        name = ("adaptive" if adaptive else "standard") + ", counts" * frequency + ", refit" * refit
        fits[name] = tuned(model, train, folds=5, refit=refit, n_points=30, seed=seed)
    fits["least squares"] = model.fit(train, lam=0)
    return pd.DataFrame({name: measure(fit, factors, test) for name, fit in fits.items()}).T


def main(argv=None):
    arguments = command_line(__doc__, runs=50, quick_runs=5).parse_args(argv)
    rng, runs, means = np.random.default_rng(arguments.seed), runs_of(arguments), {}
    for listed in [FACTORS] if arguments.quick else [FACTORS, FACTORS + MORE_NOISE]:
        factors = {f"x{k}": factor for k, factor in enumerate(listed)}
        means[f"{len(listed)} factors"] = sum(one_run(rng, factors) for _ in range(runs)) / runs
    title = f"Means of {runs} runs. The error is Σ (estimate − truth)², intercept included"
    return show(title, pd.concat(means))


if __name__ == "__main__":
    main()
