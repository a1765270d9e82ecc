"""Prediction error and size of rent models, each tested on 100 flats that it has not seen.

Gertheiss and Tutz (2010), section 4.3. Weights and penalties come from the training rows alone. The
group lasso takes differences between adjacent levels, and between all pairs of districts. To get
the data, run in R:

    install.packages("catdata"); data(rent, package = "catdata"); write.csv(rent, "rent.csv")
"""

import numpy as np
import pandas as pd
from study_tools import RENT, command_line, recode_rent, rent_model, runs_of, show, tuned

from catpen import Fuse, Nominal, Select

# Σ over all pairs of (βᵢ − βⱼ)²/K is the sum of squares around the mean: a ridge with no reference.
GROUP_LASSO = rent_model(Select(), Nominal("district", Select() / np.sqrt(25)))


def one_run(rng, rent):
    rows, seed = rent.sample(frac=1, random_state=rng), int(rng.integers(2**31))
    train, test, options = rows[100:], rows[:100], {"refit": True, "n_points": 30, "seed": seed}
    adaptive = rent_model(Fuse(adaptive=True))
    fits = {
        "adaptive, refit": tuned(adaptive, train, **options),
        "adaptive, refit, 1se": tuned(adaptive, train, rule="1se", **options),
        "standard, refit": tuned(rent_model(Fuse()), train, **options),
        "group lasso": tuned(GROUP_LASSO, train, lams=np.geomspace(30, 0.3, 7), folds=5, seed=seed),
        "least squares": rent_model(None).fit(train),
    }
    return pd.DataFrame({name: measure(fit, test) for name, fit in fits.items()}).T


def measure(fit, test):
    return {
        "error": np.mean((test["rentm"] - fit.predict(test)) ** 2),
        "parameters": 1 + sum(len(groups) - 1 for groups in fit.groups.values()),
    }


def main(argv=None):
    arguments = command_line(__doc__, runs=50, quick_runs=5, data=RENT).parse_args(argv)
    rng, runs = np.random.default_rng(arguments.seed), runs_of(arguments)
    rent = recode_rent(arguments.data)
    results = [one_run(rng, rent) for _ in range(runs)]
    errors = pd.DataFrame([result["error"] for result in results])
    excess = errors.sub(errors["least squares"], axis=0)
    table = (sum(results) / runs).assign(excess=excess.mean(), se=excess.sem())
    title = (
        f"Means of {runs} splits, with the excess error over least squares and its standard error"
    )
    return show(title, table)


if __name__ == "__main__":
    main()
