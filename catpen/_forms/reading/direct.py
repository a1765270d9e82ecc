"""The atoms whose weighted sum is a form in their argument, with no further variables."""

from typing import Any, NamedTuple

import numpy as np

from catpen._arrays import Entries, Floats, Ints, Sparse
from catpen._forms.base import Form
from catpen._forms.norms import Norms
from catpen._forms.piecewise import Piecewise
from catpen._forms.reading.affine import flat, kind, sources, targets, value_of
from catpen._forms.reading.vocabulary import is_norm, is_square


class Direct(NamedTuple):
    """`form(argument) + constant`"""

    form: Form
    argument: Any
    constant: float = 0.0


def direct_form(atom: Any, weights: Floats) -> Direct | None:
    """Σ weights · atom as a form, or `None` if it needs an epigraph."""
    varying = [argument for argument in atom.args if not argument.is_constant()]
    if len(varying) != 1 or (found := _guess(atom, weights, varying[0])) is None:
        return None
    # The atom's own value decides, so that an option unknown here cannot change its meaning.
    probe = np.sin(np.arange(1.0, found.argument.size + 1) ** 2) * 3
    shaped = probe.reshape(found.argument.shape, order="F")
    point = [shaped if each is found.argument else value_of(each, {}) for each in atom.args]
    value = found.form.costs(found.form.residual(probe)).sum() + found.constant
    return found if np.isclose(value, weights @ flat(atom.numeric(point)), 1e-9, 0) else None


def _guess(atom: Any, weights: Floats, argument: Any) -> Direct | None:
    name, size = kind(atom), argument.size
    if name in ("maximum", "minimum"):
        return _hinge(atom, weights, argument) if len(atom.args) == 2 else None
    if argument is not atom.args[0]:
        return None
    if name in ("norm1", "quad_over_lin") or is_norm(atom):
        group = targets(atom)
        weights = weights[group]
    kept = np.flatnonzero(weights > 0)
    if is_norm(atom):
        kept = kept[np.argsort(group[kept], kind="stable")]
        first = np.diff(group[kept], prepend=-1) != 0
        return Direct(Norms(_rows(kept, size), 0.0 * kept, first, weights[kept]), argument)
    if name in ("abs", "norm1"):
        steepest, compliance = weights[kept], 0.0 * kept
    elif name == "huber":
        steepest, compliance = 2 * atom.M.value * weights[kept], 0.5 / weights[kept]
    elif is_square(atom):
        divisor = flat(value_of(atom.args[1], {})) if name == "quad_over_lin" else 1.0
        steepest, compliance = np.full(len(kept), np.inf), 0.5 * divisor / weights[kept]
    else:
        return None
    form = Piecewise.of_rows(_rows(kept, size), 0.0, -steepest, steepest, compliance)
    return Direct(form, argument)


def _hinge(atom: Any, weights: Floats, argument: Any) -> Direct | None:
    """max(x, c) = c + max(x − c, 0), and a minimum likewise, under weights that are negative."""
    corner = next(each for each in atom.args if each is not argument)
    kept = np.flatnonzero(weights)
    corners = flat(value_of(corner, {}))[sources(corner, atom.shape)[kept]]
    if not np.isfinite(corners).all():
        return None
    rows, slopes = _rows(sources(argument, atom.shape)[kept], argument.size), weights[kept]
    form = Piecewise.of_rows(rows, corners, np.minimum(slopes, 0), np.maximum(slopes, 0))
    return Direct(form, argument, float(slopes @ corners))


def _rows(entries: Ints, size: int) -> Sparse:
    return Entries.picking(entries).matrix(len(entries), size)
