"""Reads a user's cvxpy expressions into forms."""

from catpen._forms.reading.affine import value_of
from catpen._forms.reading.limits import excess, shaped_dual
from catpen._forms.reading.reader import Reader, Reading

__all__ = ["Reader", "Reading", "excess", "shaped_dual", "value_of"]
