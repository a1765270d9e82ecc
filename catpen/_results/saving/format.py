"""What the writer and the reader agree on."""

from catpen._spec.families import Binomial, Cumulative, Gamma, Gaussian, Poisson, Tweedie
from catpen._spec.terms import Graph, Nominal, Numeric, Ordinal

FORMAT = "catpen.fit"
VERSION = 2

# Covariances and edges grow with the square of the levels, so a large model goes without them.
MOST_COEFFICIENTS = 300
MOST_EDGES = 50_000

FAMILIES = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "gamma": Gamma,
    "tweedie": Tweedie,
    "cumulative": Cumulative,
}
KINDS = {"ordinal": Ordinal, "nominal": Nominal, "graph": Graph, "numeric": Numeric}
COVARIANCES = ("frequentist", "bayes")
STATISTICS = ("lam", "s", "objective", "deviance", "n", "df", "dispersion")
EDGE_NUMBERS = ("weight", "difference", "multiplier")
