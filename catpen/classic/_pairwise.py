"""The quadratic program of Gertheiss and Tutz (2010), section 2.3."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from catpen._arrays import as_amount, incidence
from catpen._errors import ConvergenceWarning, warn
from catpen._model import Model
from catpen._results.fit import Fit
from catpen._solve.backend import CVXPY_LOCK, Backend
from catpen.classic._program import Program, check_gaussian


def pairwise_qp(
    model: Model,
    data: Any,
    s: float,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Fit:
    """Fusion as a quadratic program, with each difference split into two non-negative parts.

        minimize RSS/2  subject to  θ⁺ᵢⱼ − θ⁻ᵢⱼ = βᵢ − βⱼ,  θ⁺, θ⁻ ≥ 0,  Σ wᵢⱼ (θ⁺ᵢⱼ + θ⁻ᵢⱼ) ≤ s

    The result is the solver's answer as it stands, with the bound's dual value as `lam`. Fused
    levels agree only to the solver's tolerance; `model.fit(data, s=s)` gives the exact groups.

    Args:
        model: A Gaussian model with `Fuse` or `Lasso` penalties. Its constraints apply.
        data: The rows to fit.
        s: The bound on J.
        solver: Any cvxpy solver's name; by default Clarabel.
        solver_options: Options for that solver.

    >>> from catpen import Fuse, Nominal
    >>> data = {"town": list("aabbcc"), "rent": [9.0, 9.2, 12.1, 11.9, 9.1, 9.3]}
    >>> model = Model("rent", [Nominal("town")], penalty=Fuse("equal"))
    >>> pairwise_qp(model, data, s=4.0).predict({"town": list("abc")}).round(3)
    array([ 9.433, 11.433,  9.433])
    """
    s, backend = as_amount("s", s), Backend(solver, solver_options)
    check_gaussian("pairwise_qp", model)
    program = Program("pairwise_qp", model, data)
    program.require_fusion()
    edges, ends = program.edges()
    with CVXPY_LOCK:
        beta = cp.hstack([program.vector[program.free], np.zeros(1)])
        plus, minus = cp.Variable(len(ends), nonneg=True), cp.Variable(len(ends), nonneg=True)
        splits = plus - minus == incidence(ends, beta.size) @ beta
        bound = edges["weight"].to_numpy() @ (plus + minus) <= s
        constraints = [splits, bound, *program.parts.constraints]
        if not backend.run(cp.Problem(cp.Minimize(program.parts.loss), constraints)):
            warn(f"{backend.name} stopped short of its tolerances.", ConvergenceWarning)
    return program.parts.result(lam=max(float(bound.dual_value), 0.0))
