"""Munich's districts, fused in all pairs, with neighbours only, and with kernel weights.

Gertheiss and Tutz (2010), sections 4.1 and 4.2. The paper does not list the districts' distances to
the centre, so the number of borders to cross from district 1 stands in for them. To get the data,
run in R:

    install.packages("catdata"); data(rent, package = "catdata"); write.csv(rent, "rent.csv")
"""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path
from study_tools import RENT, command_line, recode_rent, rent_model, runs_of, show, tuned

from catpen import Fuse, Graph, Nominal
from catpen.weights import kernel_weights

# Each district's neighbours with a higher number: the 59 borders of the adjacency matrix in the
# vignette of the R package smurf 1.1.8, by Reynkens, Devriendt and Antonio.
NEIGHBOURS = {
    1: [2, 3, 5, 12, 13],
    2: [3, 5, 6, 8, 18],
    3: [4, 8, 9, 12],
    4: [9, 11, 12],
    5: [13, 14, 16, 17, 18],
    6: [7, 8, 18, 19],
    7: [8, 19, 20, 25],
    8: [9, 25],
    9: [10, 11, 21, 25],
    10: [11, 21, 23, 24],
    11: [12, 24],
    12: [13],
    13: [14, 15],
    14: [15, 16],
    15: [16],
    16: [17],
    17: [18],
    18: [19],
    19: [20],
    20: [21, 25],
    21: [22, 23, 25],
    22: [23],
    23: [24],
}
PAPERS_FRACTION = 0.61


def steps_from_centre():
    borders = np.zeros((25, 25))
    for district, others in NEIGHBOURS.items():
        borders[district - 1, np.array(others) - 1] = 1
    return shortest_path(borders, directed=False, indices=0)


def district_terms():
    steps = steps_from_centre()
    # The paper's bandwidth is the city's radius, which reaches past the farthest district's centre.
    affinity = kernel_weights(steps, bandwidth=steps.max() + 1)
    return {
        "all pairs": Nominal("district"),
        "neighbours": Graph("district", edges=NEIGHBOURS),
        "kernel": Nominal("district", Fuse(adaptive=True, affinity=affinity)),
    }


def describe(model, rent, seeds):
    fit = model.fit(rent, fraction=PAPERS_FRACTION).refit()
    chosen = [tuned(model, rent, refit=True, seed=seed) for seed in seeds]
    return {
        "df": fit.df,
        "districts": fit.groups["district"],
        "16 less 22": fit.coef["district"][16] - fit.coef["district"][22],
        "tuned fraction": np.median([best.fraction for best in chosen]),
        "tuned df": np.median([best.df for best in chosen]),
        "least": min(best.df for best in chosen),
        "most": max(best.df for best in chosen),
    }


def main(argv=None):
    arguments = command_line(__doc__, runs=10, quick_runs=1, data=RENT).parse_args(argv)
    rent, runs = recode_rent(arguments.data), runs_of(arguments)
    seeds = range(arguments.seed, arguments.seed + runs)
    models = {name: rent_model(Fuse(adaptive=True), t) for name, t in district_terms().items()}
    table = pd.DataFrame([describe(model, rent, seeds) for model in models.values()], list(models))
    print(f"The districts' groups at fraction {PAPERS_FRACTION}\n")
    for name, groups in table["districts"].items():
        print(f"{name}: {groups}\n")
    title = f"The refit there, and the median choice of {runs} runs of 10-fold cross-validation"
    show(title, table.drop(columns="districts"))
    return table


if __name__ == "__main__":
    main()
