"""Pretty-prints a user's cvxpy expressions, with the model's terms and levels by name."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from catpen._arrays import incidence
from catpen._problem.coefficients import Coefficients
from catpen._problem.layout import Block, Layout
from catpen._results.explain.typeset import Code, Lines
from catpen._results.explain.wording import block_name, listed, number
from catpen._results.wording import counted
from catpen._spec.graph import LevelGraph

_MOST_ENTRIES = 6  # a longer constant is printed as a name, and described in the legend
_DEEPEST = 30  # deeper subexpressions are printed as "..."
_RELATIONS = {"Inequality": " <= ", "Equality": " == "}
_PRODUCTS = {"multiply": " * ", "MulExpression": " @ ", "DivExpression": " / "}
_SILENT = ("Promote", "broadcast_to", "nonneg_wrap", "psd_wrap")


class NamedCoefficients(Coefficients):
    """`Coefficients` in which each term is a separate variable, named after the term."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, cp.Variable(layout.size, name="β"))
        self._variables: dict[Block, cp.Variable] = {}
        self.block_of: dict[int, Block] = {}
        is_ordered = layout.family._is_ordered
        self._head = cp.Variable(
            layout.n_thresholds + 1 - is_ordered if layout.n_thresholds else (),
            "θ" if is_ordered else "intercept",
        )

    @property
    def intercept(self) -> cp.Expression:
        return self._head if len(self._layout.intercepts) else cp.Constant(0.0)

    @property
    def thresholds(self) -> cp.Expression:
        return self._head

    def _of(self, block: Block) -> cp.Expression:
        if block not in self._variables:
            name = f"β[{block_name(self._layout, block)}]"
            self._variables[block] = variable = cp.Variable(len(block.graph.levels), name)
            self.block_of[variable.id] = block
        return self._variables[block]

    def owns(self, variable: cp.Variable) -> bool:
        return variable.id in self.block_of or variable is self._head or variable is self._vector


class Writer:
    """Prints expression trees built from `coef`, and keeps a legend of the names it introduces.

    cvxpy's own `str` prints every constant in full, and every default argument.
    """

    def __init__(self, layout: Layout, graph: LevelGraph | None = None) -> None:
        self.coef, self._graph = NamedCoefficients(layout), graph
        self._names: dict[Any, str] = {}
        self._legend: dict[str, str] = {}
        self._depth = 0

    def legend(self) -> Lines:
        for name, meaning in self._legend.items():
            yield Code(name), f" is {meaning}"

    def write(self, node: Any) -> str:
        if self._depth > _DEEPEST:
            return "..."
        node = _bare(node)
        self._depth += 1
        text = self._rule(type(node).__name__)(node)
        self._depth -= 1
        return text

    def _rule(self, kind: str) -> Callable[[Any], str]:
        if kind in _RELATIONS:
            return lambda node: _RELATIONS[kind].join(map(self.write, node.args))
        if kind in _PRODUCTS:
            return lambda node: _PRODUCTS[kind].join(map(self._operand, node.args))
        rules: dict[str, Callable[[Any], str]] = {
            "Variable": self._variable,
            "Constant": self._constant,
            "Parameter": self._parameter,
            "CallbackParam": self._parameter,
            "AddExpression": self._addition,
            "NegExpression": lambda node: "-" + self._operand(node.args[0]),
            "transpose": lambda node: self._operand(node.args[0]) + ".T",
            "quad_over_lin": self._quad_over_lin,
            "index": self._index,
            "special_index": self._index,
        }
        return rules.get(kind, self._call)

    def _operand(self, node: Any) -> str:
        node = _bare(node)
        loose = _differenced(node) is None and type(node).__name__ in ("AddExpression", *_PRODUCTS)
        return f"({self.write(node)})" if loose else self.write(node)

    def _addition(self, node: Any) -> str:
        def signed(term: Any) -> str:
            text = self.write(term)
            return f"- {text[1:]}" if text.startswith("-") else f"+ {text}"

        if (vector := _differenced(node)) is not None:
            return f"diff({self.write(vector)})"
        return f"{self.write(node.args[0])} {listed(node.args[1:], signed, ' ')}"

    def _call(self, node: Any) -> str:
        name = type(node).__name__.removesuffix("Approx")
        name = name if isinstance(node, cp.Constraint) else name.lower()
        return f"{name}({', '.join([listed(node.args, self.write), *self._options(node)])})"

    def _quad_over_lin(self, node: Any) -> str:
        values, divisor = node.args
        if divisor.is_constant() and not divisor.parameters() and divisor.value == 1:
            return f"sum_squares({', '.join([self.write(values), *self._options(node)])})"
        return self._call(node)

    def _options(self, node: Any) -> list[str]:
        """The atom's arguments that are not subexpressions, such as Huber's M or an axis."""
        given = [getattr(node, name, None) for name in ("M", "p", "k")]
        options = [
            self.write(value) if isinstance(value, cp.Expression) else number(float(value))
            for value in given
            if value is not None and np.ndim(value) == 0
        ]
        if type(node).__name__ == "reshape":
            options.append(str(node.shape))
        axis = getattr(node, "axis", None)
        return options if axis is None else [*options, f"axis={axis}"]

    def _index(self, node: Any) -> str:
        whole, key = _bare(node.args[0]), _key_of(node)
        block = self.coef.block_of.get(whole.id) if isinstance(whole, cp.Variable) else None
        if block is None or isinstance(key, slice):
            return f"{self._operand(whole)}[{_key_text(key)}]"
        picked = np.arange(whole.size)[key]
        labels = listed(np.ravel(picked), lambda at: str(block.graph.levels[at]))
        return f"{whole.name()[:-1]}, {f'[{labels}]' if np.ndim(picked) else labels}]"

    def _variable(self, node: cp.Variable) -> str:
        if self.coef.owns(node):
            if node.name() == "β":
                self._legend["β"] = "the vector of all coefficients"
            return node.name()
        name = self._name(node.id, "v") if node.name() == f"var{node.id}" else node.name()
        traits = "".join(f", {key}" for key, on in node.attributes.items() if on is True)
        if node.bounds is not None:
            ends = (self.write(cp.Expression.cast_to_const(end)) for end in node.bounds)
            traits += f", between {' and '.join(ends)}"
        self._legend[name] = f"a variable of its own ({_shape(node.shape)}{traits}), minimized over"
        return name

    def _parameter(self, node: cp.Parameter) -> str:
        name = self._name(node.id, "p") if node.name() == f"param{node.id}" else node.name()
        self._legend[name] = f"a parameter, now {_summary(node.value)}"
        return name

    def _constant(self, node: cp.Constant) -> str:
        value = node.value
        if self._is_incidence(value):
            edges = counted(node.shape[0], "edge")
            self._legend["D"] = f"the matrix of the differences along the term's {edges}"
            return "D"
        if node.ndim < 2 and node.size <= _MOST_ENTRIES:
            return _summary(value)
        name = self._name(id(value), "c")
        self._legend[name] = _summary(value)
        return name

    def _is_incidence(self, value: Any) -> bool:
        graph = self._graph
        # A nominal term builds its K(K − 1)/2 edges on first use. If the penalty has not used
        # them, this constant is not their incidence matrix, so do not build them to find out.
        if graph is None or "edges" not in vars(graph) or not sparse.issparse(value):
            return False
        matrix = incidence(graph.edges, len(graph.levels))
        return value.shape == matrix.shape and not (value != matrix).nnz

    def _name(self, key: int, letter: str) -> str:
        taken = sum(kind == letter for kind, _ in self._names)
        return self._names.setdefault((letter, key), f"{letter}{taken + 1}")


def _bare(node: Any) -> Any:
    """The node without outer atoms that only broadcast it, annotate it or change nothing."""
    kind = type(node).__name__
    if kind in _SILENT or _is_slice(node, None, None) or (kind == "Sum" and node.args[0].size == 1):
        return _bare(node.args[0])
    return node


def _differenced(node: Any) -> Any:
    """The x of x[1:] - x[:-1], which is what `cp.diff` builds, or `None`."""
    if type(node).__name__ != "AddExpression" or len(node.args) != 2:
        return None
    later, negated = node.args
    if type(negated).__name__ != "NegExpression":
        return None
    (earlier,) = negated.args
    is_diff = _is_slice(later, 1, None) and _is_slice(earlier, None, -1)
    return later.args[0] if is_diff and later.args[0] is earlier.args[0] else None


def _is_slice(node: Any, start: int | None, stop: int | None) -> bool:
    if type(node).__name__ not in ("index", "special_index"):
        return False
    return isinstance(key := _key_of(node), slice) and key == slice(start, stop)


def _key_of(node: Any) -> Any:
    """The index or slice of an indexing node, as the user wrote it."""
    key = node.get_data()[-1]
    return key[0] if isinstance(key, tuple) and len(key) == 1 else key


def _key_text(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key_text, key))
    if isinstance(key, slice):
        ends = [key.start, key.stop] + ([key.step] if key.step not in (None, 1) else [])
        return ":".join("" if end is None else str(end) for end in ends)
    return f"[{listed(np.ravel(key))}]" if np.ndim(key) else str(key)


def _shape(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"a {' by '.join(f'{size:,}' for size in shape)} matrix"
    return counted(shape[0] if shape else 1, "number")


def _summary(value: Any) -> str:
    """A constant in full where it is short, and else its shape and range."""
    if not np.ndim(value):
        return number(value)
    if value.ndim == 1 and value.size <= _MOST_ENTRIES:
        return f"[{listed(value, number)}]"
    if not np.prod(value.shape):
        return "empty"
    return f"{_shape(value.shape)}, from {number(value.min())} to {number(value.max())}"
