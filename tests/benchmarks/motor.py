"""What an interaction of age and power adds to the path of a motor tariff."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from catpen import Interaction, Model, Nominal, Ordinal
from tests.benchmarks.harness import Run, timed
from tests.benchmarks.problem import Disagreement
from tests.benchmarks.workloads import Unavailable

MAIN_EFFECTS = [
    Ordinal("ageph", bins=range(19, 88)),
    Ordinal("power", bins=range(25, 155, 5)),
    Ordinal("bm"),
    Ordinal("agec", bins=range(1, 26)),
    *map(Nominal, ["postcode", "coverage", "fuel", "sex", "use", "fleet"]),
]


@dataclass(frozen=True)
class Portfolio:
    data: pd.DataFrame

    @classmethod
    def read(cls, folder):
        if not (file := folder / "belgian_motor.csv.gz").exists():
            raise Unavailable(f"{file} is absent; name its folder with --data")
        return cls(pd.read_csv(file))

    def miniature(self):
        return Portfolio(self.data.sample(5000, random_state=0))


def path(portfolio, crossed=False, **grid):
    terms = MAIN_EFFECTS + [Interaction("ageph", "power")] * crossed
    model = Model("nclaims", terms, family="poisson", exposure="expo")
    seconds, fits = timed(model.path, portfolio.data, **grid)
    if len(fits) < len(grid.get("lams", ())) or not all(fit.certificate.exact for fit in fits):
        raise Disagreement("a fit of catpen's is missing, or not certified")
    return Run(seconds, fits.lams, np.array([fit.to_frame()["coef"] for fit in fits]))
