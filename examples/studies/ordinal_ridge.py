"""Ridge against maximum likelihood, for proportional odds models on few rows.

Zahid (2011), section 3. Setting 1 has ten correlated numbers. Setting 2 has five, five binary
predictors, and nominal and ordinal factors of 3 and 4 levels. The paper does not define its
signal-to-noise ratio of 1; here x'β has the variance of the logistic noise. lam is chosen by GCV.

As in the paper, the two are compared on samples that have a maximum likelihood fit. The search for
those stops after 10 draws per run. If it finds none, ridge is measured on the first draws.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import expit, rel_entr
from study_tools import command_line, runs_of, show, tuned

from catpen import Model, Nominal, NoOptimumError, Numeric, Ordinal, Ridge, Smooth

THRESHOLDS = {3: [-0.3, 0.8], 5: [-0.8, -0.3, 0.3, 0.8]}
FACTORS = [Nominal(f"b{k}", Ridge(), levels=range(2)) for k in range(5)]
FACTORS += [Nominal(f"n{size}", Ridge(), levels=range(size)) for size in (3, 4)]
FACTORS += [Ordinal(f"o{size}", Smooth(), levels=range(size)) for size in (3, 4)]
LAMS = np.geomspace(100, 0.1, 10)


class Truth:
    def __init__(self, rng, setting, n_classes, rho):
        self.rng, self.n_classes = rng, n_classes
        self.numbers = [Numeric(f"c{k}", Ridge()) for k in range(10 if setting == 1 else 5)]
        self.factors = [] if setting == 1 else FACTORS
        self.model = Model("y", self.numbers + self.factors, family="cumulative")
        self.correlation = toeplitz(rho ** np.arange(len(self.numbers)))
        design = self.design(self.predictors(20_000))
        j = np.arange(1, design.shape[1] + 1)
        beta = (-1.0) ** j * np.exp(-(j - 1) / 10)
        scale = np.pi / np.sqrt(3) / np.std(design @ beta)
        self.beta, self.thresholds = scale * beta, scale * np.array(THRESHOLDS[n_classes])

    def predictors(self, n):
        numbers = self.rng.multivariate_normal(np.zeros(len(self.numbers)), self.correlation, n)
        data = {term.name: column for term, column in zip(self.numbers, numbers.T, strict=True)}
        return data | {term.name: self.rng.choice(term.levels, n) for term in self.factors}

    def design(self, data):
        dummies = [data[term.name] == level for term in self.factors for level in term.levels[1:]]
        return np.column_stack([data[term.name] for term in self.numbers] + dummies)

    def draw(self, n):
        """A sample that has every class."""
        while True:
            data = self.predictors(n)
            y = np.digitize(
                self.design(data) @ self.beta + self.rng.logistic(size=n), self.thresholds
            )
            if len(set(y)) == self.n_classes:
                return data | {"y": y}

    def errors(self, fit, test):
        """Σ (estimate − truth)², and the deviance of the test rows' true probabilities."""
        slopes = [fit.coef[term.name] for term in self.numbers]
        effects = [fit.coef[term.name].iloc[1:] for term in self.factors]
        miss = np.hstack([fit.thresholds, *slopes, *effects]) - [*self.thresholds, *self.beta]
        below = expit(self.thresholds - (self.design(test) @ self.beta)[:, None])
        true, found = np.diff(below, prepend=0, append=1), fit.predict(test)
        return miss @ miss, 2 * rel_entr(true, np.maximum(found, np.finfo(float).tiny)).sum()


def compare(truth, n, runs):
    drawn, usable, test = [], [], truth.predictors(1000)
    while len(usable) < runs and len(drawn) < 10 * runs:
        drawn.append(truth.draw(n))
        try:
            usable.append((drawn[-1], truth.model.fit(drawn[-1], lam=0)))
        except NoOptimumError:
            continue
    samples = [data for data, _ in usable] or drawn[:runs]
    ridge = [truth.errors(tuned(truth.model, d, criterion="gcv", lams=LAMS), test) for d in samples]
    likelihood = [truth.errors(fit, test) for _, fit in usable] or [(np.nan, np.nan)]
    errors = np.column_stack([np.mean(likelihood, axis=0), np.mean(ridge, axis=0)]).ravel()
    return len(drawn), len(usable), *errors


def main(argv=None):
    parser = command_line(__doc__, runs=25, quick_runs=4)
    parser.add_argument("--rho", type=float, default=0.3, help="adjacent numbers' correlation")
    arguments = parser.parse_args(argv)
    rng, runs, rows = np.random.default_rng(arguments.seed), runs_of(arguments), {}
    classes, sizes = ([3], [30, 50]) if arguments.quick else ([3, 5], [30, 50, 100])
    for setting, n_classes in product((1, 2), classes):
        truth = Truth(rng, setting, n_classes, arguments.rho)
        rows |= {(setting, n_classes, n): compare(truth, n, runs) for n in sizes}
    index = pd.MultiIndex.from_tuples(rows, names=["setting", "classes", "n"])
    columns = ["draws", "with ML", "ML error", "ridge error", "ML deviance", "ridge deviance"]
    title = f"Mean coefficient error, and deviance on 1,000 test rows, in up to {runs} runs"
    return show(title, pd.DataFrame(list(rows.values()), index, columns))


if __name__ == "__main__":
    main()
