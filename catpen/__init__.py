"""Regression on categorical predictors, as a convex modeling layer on cvxpy."""

from catpen._errors import (
    CatpenError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    InfeasibleError,
    NoOptimumError,
    SolverError,
    SpecError,
)
from catpen._spec.families import Binomial, Cumulative, Gamma, Gaussian, Poisson, Tweedie
from catpen._spec.graph import LevelGraph
from catpen._spec.penalties import Custom, Fuse, Lasso, Ridge, Select, Smooth, Unpenalized
from catpen._spec.penalty import Penalty
from catpen._spec.terms import Graph, Nominal, Numeric, Ordinal
