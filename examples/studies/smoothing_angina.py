"""Prediction error in a dose-response trial, with 20 patients to fit and 30 to test.

Gertheiss and Tutz (2008), section 5.2. The data is from Westfall et al. (1999). To get it, run
in R:

    install.packages("mratios"); data(angina, package = "mratios"); write.csv(angina, "angina.csv")
"""

import numpy as np
import pandas as pd
from smoothing_simulation import LAMS, PENALTIES
from study_tools import ANGINA, command_line, runs_of, show, tuned

from catpen import Model, Numeric, Ordinal


def split(rng, data):
    """Dummy coding needs every dose among the training rows."""
    while True:
        rows = data.sample(frac=1, random_state=rng)
        if rows["dose"][:20].nunique() == data["dose"].nunique():
            return rows[:20], rows[20:]


def one_run(train, test):
    fits = {
        name: tuned(Model("response", [Ordinal("dose", p)]), train, criterion="aicc", lams=LAMS)
        for name, p in PENALTIES.items()
    }
    fits["linear"] = Model("response", [Numeric("dose")]).fit(train)
    fits["dummy"] = Model("response", [Ordinal("dose")], penalty=None).fit(train)
    return {name: np.mean((test["response"] - f.predict(test)) ** 2) for name, f in fits.items()}


def main(argv=None):
    arguments = command_line(__doc__, runs=200, quick_runs=25, data=ANGINA).parse_args(argv)
    rng, runs = np.random.default_rng(arguments.seed), runs_of(arguments)
    errors = pd.DataFrame(one_run(*split(rng, arguments.data)) for _ in range(runs))
    ratios = errors.div(errors["dummy"], axis=0)
    table = {"mean": errors.mean(), "median ratio": ratios.median(), "wins": (ratios < 1).mean()}
    title = f"Squared prediction error in {runs} splits, and how it compares with dummy coding's"
    return show(title, pd.DataFrame(table))


if __name__ == "__main__":
    main()
