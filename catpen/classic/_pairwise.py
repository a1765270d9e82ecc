"""The quadratic program of Gertheiss and Tutz (2010), section 2.3."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from catpen._arrays import Floats, as_amount, incidence
from catpen._errors import ConvergenceWarning, warn
from catpen._model import Model
from catpen._results.fit import Fit
from catpen.classic._internals import CVXPY_LOCK, Backend, information_at
from catpen.classic._program import Program, check_gaussian, unpenalized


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

    Examples:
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
    weights, (centre, unit) = edges["weight"].to_numpy(), _centre_and_unit(program, data)
    information = information_at(program.fit_at(centre, 0.0))
    slope = program.gradient(program.parts.loss, centre)
    with CVXPY_LOCK:
        # Solvers have absolute tolerances, so the program is stated for a standardized response.
        z = cp.Variable(len(centre))
        loss = cp.quad_form(z, information, assume_PSD=True) / 2 + slope / unit @ z
        plus, minus = cp.Variable(len(ends), nonneg=True), cp.Variable(len(ends), nonneg=True)
        splits = plus - minus == incidence(ends, len(centre) + 1)[:, :-1] @ (centre / unit + z)
        bound = weights / weights.mean() @ (plus + minus) <= s / (unit * weights.mean())
        own = program.constraints_on(centre + unit * z)
        if not backend.run(cp.Problem(cp.Minimize(loss), [splits, bound, *own]))._finished:
            warn(f"{backend.name} stopped short of its tolerances.", ConvergenceWarning)
    # `Fit.duals` reads the model's own constraints, so give them their copies' duals, unscaled.
    for original, copy in zip(program.parts.constraints, own, strict=True):
        for dual, solved in zip(original.dual_variables, copy.dual_variables, strict=True):
            dual.save_value(np.array(solved.value) * unit**2)
    lam = max(float(bound.dual_value), 0.0) * unit / weights.mean()
    if s == 0:  # the dual value is not unique there, so report the least, as `Model.fit` does
        lam = model.fit(data, s=0).lam
    return program.fit_at(centre + unit * np.array(z.value), lam)


def _centre_and_unit(program: Program, data: Any) -> tuple[Floats, float]:
    """The coefficients of the intercept-only fit, and the response's standard deviation."""
    model, centre = program.model, np.zeros(len(program.free))
    constant = replace(unpenalized(model), terms=[], intercept=True, constraints=None).fit(data)
    if model.intercept is not False:
        centre[program.free == 0] = constant.intercept
    return centre, float(np.sqrt(constant.deviance / constant.n)) or 1.0
