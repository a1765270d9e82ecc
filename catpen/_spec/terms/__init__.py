"""Terms: which columns a model reads, the graph on their levels, and the penalty on it."""

from catpen._spec.terms.base import Axis, Term, check_penalty
from catpen._spec.terms.factors import Factor, Graph, Nominal, freeze_levels
from catpen._spec.terms.numeric import Numeric
from catpen._spec.terms.ordinal import Ordinal

__all__ = [
    "Axis",
    "Factor",
    "Graph",
    "Nominal",
    "Numeric",
    "Ordinal",
    "Term",
    "check_penalty",
    "freeze_levels",
]
