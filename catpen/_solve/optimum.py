"""A solved problem, as arrays."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._errors import ConvergenceWarning, warn
from catpen._problem.problem import Problem
from catpen._solve.groups import leaders
from catpen._spec.forms import Kinks

EXACT = 1e-7  # the residual below which a fit with a proof counts as exact


@dataclass(frozen=True, eq=False)
class Optimum:
    """The solution of `problem` at the multiplier `lam`.

    Attributes:
        theta: The nodes' values. Fused nodes are bit-identical.
        penalty: J there.
        fixed: The value of the penalties that have their own multiplier.
        flow: The force on each of the problem's edges, or NaN where the solver gives none.
        duals: The named constraints' dual values.
        residual: The largest force that is left over, relative to the null fit's gradient.
        exact: Whether the groups are proven optimal.
    """

    problem: Problem
    theta: Floats
    lam: float
    penalty: float
    fixed: float
    flow: Floats
    residual: float
    exact: bool
    duals: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def loss(self) -> float:
        return self.problem.loss.value(self.theta)

    @property
    def objective(self) -> float:
        return self.loss + self.fixed + (self.lam and self.lam * self.penalty)

    @cached_property
    def groups(self) -> Ints:
        """For each node, the first node of its group."""
        problem = self.problem
        out = [norm.pairs for norm in problem.norms if not norm.length(self.theta)]
        edges = problem.tying(np.concatenate(out)).edges if out else problem.edges
        first = leaders(self.theta, edges.a, edges.b)
        fusing = {piece.block for piece in problem.pieces if isinstance(piece.form, Kinks)}
        for block in {piece.block for piece in problem.opaque} - fusing:
            if not edges.held[(edges.a >= block.start) & (edges.a < block.span.stop)].any():
                first[block.span] = np.arange(block.start, block.span.stop)
        return first


def warn_short(what: str, residual: float) -> None:
    warn(f"{what}. The fit's optimality residual is {residual:.1e}.", ConvergenceWarning)
