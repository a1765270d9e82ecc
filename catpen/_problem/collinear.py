"""Slopes whose columns are so nearly dependent that a small gradient proves little.

Along such a dependence the curvature is the square of a small number, so a gradient that passes
for rounding elsewhere may hide a large gain. It must be small beside the deciding penalty's.
"""

from weakref import WeakKeyDictionary

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._problem.loss import Loss
from catpen._problem.problem import Problem

_DEPENDENT = 1e-9  # an eigenvalue of the slopes' correlations
_OF_PENALTY, _OF_LOSS = 1e-5, 1e-14  # the gradient that is allowed, to the size of each one's
_KNOWN: WeakKeyDictionary[Loss, Ints] = WeakKeyDictionary()


def dependent_slopes(problem: Problem) -> Ints:
    """The slopes that take part in a near dependence. Only a penalty lets a fit have any."""
    if (known := _KNOWN.get(problem.loss)) is None:
        known = _KNOWN[problem.loss] = _dependent_slopes(problem)
    return known


def _dependent_slopes(problem: Problem) -> Ints:
    blocks = [b for b in problem.layout.blocks if b.multiplier is not None and not b.axes]
    nodes = np.array([block.start for block in blocks], dtype=int)
    if len(nodes) < 2 or not any(any(block.penalty._summands()) for block in blocks):
        return nodes[:0]
    columns = problem.loss.matrix[:, nodes]
    products = (columns.T @ columns).toarray()
    lengths = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(products / lengths / lengths[:, None])
    shares = np.abs(vectors[:, values < _DEPENDENT]).max(axis=1, initial=0.0)
    return nodes[(shares > np.sqrt(_DEPENDENT)) & np.isfinite(lengths)]


def allowed_gradient(problem: Problem, lam: float, curvature: Floats) -> Floats:
    """For each entry of θ, were it such a slope."""
    edges, unit = problem.edges, problem.unit
    price = np.where(edges.held, np.inf, edges.price(lam))
    force = np.bincount(edges.a, price, len(unit)) + np.bincount(edges.b, price, len(unit))
    force = force + sum(form.rises(unit) for form in problem.forms_at(lam).forms) / unit
    return _OF_PENALTY * force + _OF_LOSS * curvature * unit
