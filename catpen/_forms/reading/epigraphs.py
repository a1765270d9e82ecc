"""An atom as an affine function of new variables under constraints: its graph implementation.

By the rules of disciplined convex programming the new variables are tight at an optimum (Grant
and Boyd, 2008). cvxpy knows the piecewise linear ones. The cones are written here, so that their
entries are of one size in any units.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from catpen._forms.reading.affine import flat, kind, targets, value_of
from catpen._forms.reading.vocabulary import PIECEWISE_LINEAR, is_norm


class Epigraph(NamedTuple):
    """`unit` is a typical size of the new variables."""

    expression: Any
    constraints: list[cp.Constraint]
    unit: float


def epigraph(atom: Any, size_of: Callable[[Any], float], most: float) -> Epigraph:
    """`size_of` gives an expression's typical size, and `most` bounds that of the atom."""
    name, x = kind(atom), atom.args[0]
    size = max(size_of(each) for each in atom.args if not each.is_constant())
    if name in PIECEWISE_LINEAR:
        frozen = [cp.Constant(value_of(a, {})) if a.is_constant() else a for a in atom.args]
        if name == "dotsort":
            size *= np.abs(flat(frozen[1].value)).max() or 1.0
        methods: Any = CANON_METHODS
        expression, constraints = methods[type(atom)](atom, frozen)
        return Epigraph(expression, constraints, size)
    if name == "huber":
        small = cp.Variable(atom.shape)
        return Epigraph(cp.square(small) + 2 * atom.M.value * cp.abs(x - small), [], size)
    bound = cp.Variable(atom.size)
    shaped = cp.reshape(bound, atom.shape, order="F")
    order = np.arange(x.size) if name == "power" else np.argsort(targets(atom), kind="stable")
    runs = cp.vec(x, order="F")[order.reshape(-1, atom.size, order="F")]
    if is_norm(atom):
        return Epigraph(shaped, [cp.SOC(bound, runs, axis=0)], size)
    # ‖x‖² ≤ t·y is ‖(2x, t − y)‖ ≤ t + y, here with each of the three in its own unit.
    divisor = atom.args[1] if name == "quad_over_lin" else cp.Constant(1.0)
    divisor_unit = size_of(divisor)
    unit = min((size_of(x) ** 2 * runs.shape[0]) / divisor_unit, most)
    t, y = bound / unit, cp.sum(divisor) / divisor_unit
    tail = [2 / np.sqrt(unit * divisor_unit) * runs, cp.reshape(t - y, (1, atom.size), order="F")]
    return Epigraph(shaped, [cp.SOC(t + y, cp.vstack(tail), axis=0)], unit)
