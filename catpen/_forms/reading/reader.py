"""From a user's penalties and constraints to forms in one vector of variables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from catpen._arrays import Entries, Floats, Sparse
from catpen._errors import InfeasibleError
from catpen._forms.base import Form
from catpen._forms.cones import Cones
from catpen._forms.constraints import LinearConstraints
from catpen._forms.opaque import Opaque
from catpen._forms.piecewise import Piecewise
from catpen._forms.reading import limits
from catpen._forms.reading.affine import flat, leaves, value_of
from catpen._forms.reading.direct import direct_form
from catpen._forms.reading.epigraphs import epigraph
from catpen._forms.reading.vocabulary import has_kinks, is_readable, simplified


class Reading(NamedTuple):
    """One form of a penalty or a constraint.

    Attributes:
        kinked: Whether it belongs to a summand that has kinks.
        limits: Whether it belongs to a constraint, and so holds whatever the penalty's factor.
        source: The user's constraint of which it has the rows.
    """

    form: Form | Opaque
    kinked: bool = False
    limits: bool = False
    source: cp.Constraint | None = None


class Reader:
    """Reads expressions in the variable `first`. Other variables get the columns after its own.

    Attributes:
        variables: Each variable with its first column.
        unit: A typical size of each column.
    """

    def __init__(self, first: cp.Variable, unit: Floats, default_unit: float) -> None:
        self.variables: dict[int, tuple[cp.Variable, int]] = {first.id: (first, 0)}
        self.unit, self.first, self._default_unit = unit, first, default_unit
        self._replaced: dict[int, tuple[Any, Any]] = {}
        self._epigraphs: list[Form] = []
        self._largest_bound = np.inf

    def penalty(self, cost: cp.Expression, constraints: list[cp.Constraint]) -> list[Reading]:
        """A penalty, which is the least `cost` over its own variables under the constraints."""
        constraints = constraints + self._domains([cost, *constraints])
        bounding = [c for c in constraints if self._own(c) and not limits.is_equality(c)]
        # A linear cost on variables under linear inequalities is an epigraph, written by hand.
        is_epigraph = any(
            has_kinks(arg) or all(a.is_affine() for a in c.args) for c in bounding for arg in c.args
        )
        found = list(self._summands(cost, np.ones(1), is_epigraph))
        is_epigraph &= any(isinstance(n, cp.Variable) and self._own(n) for n, _ in _terms(cost))
        for constraint in constraints:
            kinked = is_epigraph and any(constraint is each for each in bounding)
            found += [each._replace(kinked=kinked) for each in self._limit(constraint)]
        return found

    def constraint(self, constraint: cp.Constraint) -> list[Reading]:
        """The first reading has the constraint's own rows."""
        every = [constraint, *self._domains([constraint])]
        return [reading for each in every for reading in self._limit(each)]

    def _summands(self, cost: Any, weights: Floats, is_epigraph: bool) -> Iterator[Reading]:
        for node, own in _terms(cost, weights):
            kinked = has_kinks(node)
            if not is_readable(node):
                yield Reading(Opaque(own @ cp.vec(node, order="F")), kinked)
            elif node.is_constant() or not node.args:
                if not node.is_constant() or flat(value_of(node, {})).any():
                    yield Reading(self._linear(node, own), is_epigraph and bool(self._own(node)))
            elif (plainer := simplified(node)) is not None:
                yield from self._summands(plainer, own, is_epigraph)
            else:
                self._replaced = {}  # a refit may drop one summand's epigraphs and keep another's
                forms = self._atom(node, own)
                yield from (Reading(form, kinked) for form in forms + self._taken())

    def _atom(self, atom: Any, weights: Floats) -> list[Form]:
        if (direct := direct_form(atom, weights)) is None:
            return [self._linear(atom, weights)]
        form = direct.form.composed(*self._affine(direct.argument))
        constant = [self._linear(cp.Constant(direct.constant), np.ones(1))]
        return [form, *(constant if direct.constant else [])]

    def _linear(self, node: Any, weights: Floats) -> Form:
        matrix, constant = self._affine(node, _row(weights))
        return Piecewise.of_rows(matrix, -constant, 1.0, 1.0)

    def _limit(self, constraint: Any) -> list[Reading]:
        known = isinstance(constraint, (*limits.ELEMENTWISE, cp.SOC))
        if not known or not all(map(is_readable, constraint.args)):
            return [Reading(Opaque(cp.Constant(0.0), (constraint,)), False, True, constraint)]
        ends = [np.abs(flat(value_of(each, {}))) for each in constraint.args if each.is_constant()]
        self._largest_bound = max((end.max() for end in ends), default=0.0) or np.inf
        self._replaced = {}
        rows = Reading(self._rows(constraint), False, True, constraint)
        self._largest_bound = np.inf
        return [rows, *(Reading(form, False, True) for form in self._taken())]

    def _rows(self, constraint: Any) -> Form:
        if isinstance(constraint, cp.SOC):
            runs = limits.cone_entries(constraint)
            entries = cp.hstack([cp.vec(each, order="F") for each in constraint.args])
            matrix, constant = self._affine(entries, Entries.picking(runs.ravel()))
            first = np.arange(runs.size) % runs.shape[1] == 0
            return Cones(-matrix, constant, first, np.ones(runs.size, dtype=bool))
        matrix, constant = self._affine(limits.linear_rows(constraint))
        equal = limits.is_equality(constraint)
        if np.isposinf(constant).any() or (equal and np.isinf(constant).any()):
            raise InfeasibleError("asks for an infinite coefficient")
        return LinearConstraints.of(matrix, -constant, equal=equal)

    def _affine(self, expression: Any, rows: Entries | None = None) -> tuple[Sparse, Floats]:
        """The matrix and the constant of `rows` times an expression, with its atoms replaced."""
        rows = rows or Entries.picking(np.arange(expression.size))
        constant, found, waiting = np.zeros(rows.height), [], list(leaves(expression, rows))
        for node, own in waiting:
            if node.is_constant():
                values = own.values * flat(value_of(node, {}))[own.columns]
                constant += np.bincount(own.rows, values, len(constant))
            elif isinstance(node, cp.Variable):
                found.append(own.shifted(0, self._column(node, self._default_unit)))
            else:
                waiting += leaves(self._replacement(node), own)
        return Entries.join(found).compressed(len(constant), len(self.unit)), constant

    def _replacement(self, atom: Any) -> Any:
        """What stands for an atom. Its constraints wait in `_epigraphs`."""
        if id(atom) not in self._replaced:
            if (replacement := simplified(atom)) is None:
                replacement, constraints, unit = epigraph(atom, self._size, self._largest_bound)
                for each in (replacement, *constraints):
                    for variable in each.variables():
                        self._column(variable, unit)
                constraints += self._domains([replacement, *constraints], beside=atom)
                rows = [self._rows(constraint) for constraint in constraints]
                self._epigraphs += rows
            self._replaced[id(atom)] = atom, replacement  # with the atom, which keeps its id
        return self._replaced[id(atom)][1]

    def _taken(self) -> list[Form]:
        forms, self._epigraphs = self._epigraphs, []
        return forms

    def _column(self, variable: cp.Variable, unit: float) -> int:
        if variable.id not in self.variables:
            self.variables[variable.id] = variable, len(self.unit)
            self.unit = np.append(self.unit, np.full(variable.size, unit))
        return self.variables[variable.id][1]

    def _size(self, expression: Any) -> float:
        matrix, constant = self._affine(expression)
        sizes = abs(matrix) @ self.unit
        return float(sizes.mean() or np.abs(constant).mean() or self._default_unit)

    def _own(self, thing: Any) -> list[cp.Variable]:
        return [variable for variable in thing.variables() if variable is not self.first]

    def _domains(self, things: list[Any], beside: Any = None) -> list[cp.Constraint]:
        """The signs and bounds that were declared with the variables."""
        own = {variable.id: variable for thing in things for variable in self._own(thing)}
        known = {variable.id for variable in beside.variables()} if beside is not None else ()
        chosen = [v for key, v in own.items() if key not in known and is_readable(v)]
        return [limit for variable in chosen for limit in variable.domain]


def _row(weights: Floats) -> Entries:
    return Entries(np.zeros(len(weights), dtype=int), np.arange(len(weights)), weights)


def _terms(cost: Any, weights: Floats | None = None) -> Iterator[tuple[Any, Floats]]:
    """A weighted sum of an expression's entries, as such sums over its leaves."""
    row = _row(np.ones(1) if weights is None else weights)
    if any(each.is_complex() for each in [*cost.variables(), *cost.constants()]):
        yield cost, row.values
        return
    for node, own in leaves(cost, row):
        if (summed := np.bincount(own.columns, own.values, node.size)).any():
            yield node, summed
