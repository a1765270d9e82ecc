"""The γ-approximation of Gertheiss and Tutz (2010), section 2.3."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from catpen._arrays import Bools, Ints, as_amount
from catpen._errors import SpecError
from catpen._model import Model
from catpen._results.fit import Fit
from catpen.classic._huber_fusion import HuberFusion
from catpen.classic._internals import information_at
from catpen.classic._program import Program, check_gaussian


@dataclass(frozen=True, eq=False)
class ElasticApproximation:
    """What `elastic_approximation` returns.

    Attributes:
        fit: The coefficients as a `Fit`. Levels that the exact fit fuses differ here by about 1/γ.
        precision: ‖Aθ‖², the squared violation of the restrictions.
        precision_bound: 2·lam·(‖θ at lam = 0‖₁ − ‖θ at γ = 0‖₁)/γ, with the weights in the norms.
        edges: `term, a, b, weight, theta` per edge. θ stands for β_a − β_b, with exact zeros.
    """

    fit: Fit
    precision: float
    precision_bound: float
    edges: pd.DataFrame = field(repr=False)


def elastic_approximation(
    model: Model,
    data: Any,
    lam: float,
    gamma: float = 1e10,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> ElasticApproximation:
    """Fusion as an elastic net: minimize RSS/2 + (γ/2) ‖Aθ‖² + lam · Σ wᵢⱼ |θᵢⱼ|.

    Each edge has a parameter θᵢⱼ. Those to the reference are the coefficients, θᵢ₀ = βᵢ, and Aθ
    lists θᵢ₀ − θⱼ₀ − θᵢⱼ for the others. On any other graph a spanning tree gives the coefficients,
    so a chain has no restrictions and is exact. As γ grows the fit tends to `model.fit`'s.

    Args:
        model: A Gaussian model with `Fuse` or `Lasso` penalties, and no constraints.
        data: The rows to fit. They must have a unique least-squares fit.
        lam: The multiplier of J, which is half the paper's λ.
        gamma: The weight of the quadratic penalty on the restrictions Aθ = 0.
        solver: For the least-squares fit and the exact fit that the search starts from.
        solver_options: As in `Model.fit`.

    Examples:
        >>> from catpen import Nominal
        >>> data = {"town": list("aabbcc"), "rent": [9.0, 9.2, 12.1, 11.9, 9.1, 9.3]}
        >>> result = elastic_approximation(Model("rent", [Nominal("town")]), data, lam=0.5)
        >>> f"{result.precision:.1e} <= {result.precision_bound:.1e}"
        '7.4e-22 <= 1.7e-10'
    """
    lam, gamma = as_amount("lam", lam), as_amount("gamma", gamma)
    if gamma == 0:
        raise SpecError("gamma must be above 0.")
    check_gaussian("elastic_approximation", model)
    program = Program("elastic_approximation", model, data)
    program.require_fusion()
    program.require_no_constraints()
    options: dict[str, Any] = {"solver": solver, "solver_options": solver_options}
    least_squares = program.maximum_likelihood(data, **options)
    ols, information = program.values_of(least_squares), information_at(least_squares)
    signs = model.fit(data, lam=lam, **options).certificate.edges["multiplier"].to_numpy()
    edges, ends = program.edges()
    weights, tree = edges["weight"].to_numpy(), _spanning_tree(ends, len(ols))

    point = HuberFusion(information, ols, ends, lam * weights, ~tree, gamma).solve(signs)
    # The bound needs θ at γ = 0, which is 0 off the spanning tree and a lasso fit on it.
    lasso = HuberFusion(information, ols, ends[tree], lam * weights[tree], ~tree[tree], gamma)
    least = weights[tree] @ np.abs(lasso.solve(signs[tree]).theta)
    most = weights @ np.abs(np.append(ols, 0.0)[ends] @ [1, -1])
    return ElasticApproximation(
        fit=program.fit_at(point.beta, lam),
        precision=float(np.sum((point.dual[~tree] / gamma) ** 2)),
        precision_bound=float(2 * lam * max(most - least, 0.0) / gamma),
        edges=edges.assign(theta=point.theta),
    )


def _spanning_tree(ends: Ints, zero: int) -> Bools:
    """A spanning forest, as a mask on the edges. It takes those at the node `zero` first."""
    order = np.argsort((ends != zero).all(axis=1), kind="stable")
    ranks = sparse.csr_array(
        (np.arange(1.0, len(ends) + 1), ends[order].T.astype(np.int32)), (zero + 1, zero + 1)
    )
    chosen = order[minimum_spanning_tree(ranks).data.astype(int) - 1]
    return np.isin(np.arange(len(ends)), chosen)
