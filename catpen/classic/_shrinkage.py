"""Ahn's two estimators, which shrink the maximum likelihood fit without iterating."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from catpen._arrays import Floats, Ints, as_amount
from catpen._errors import DataError
from catpen._model import Model
from catpen._results.fit import Fit
from catpen.classic._internals import information_at, penalty_hessian_at, with_information_of
from catpen.classic._program import Program, check_model, stacked, unpenalized


def one_step(
    model: Model,
    data: Any,
    lam: float,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Fit:
    """(F + lam·P)⁻¹ F β̂: one scoring step from the maximum likelihood fit β̂ to the penalized one.

    F is the information at β̂, and P the curvature of the model's `Smooth` and `Ridge` penalties.
    A prior mean ν adds lam·P·ν to F β̂. Ahn's estimator has P = I, which is `Ridge()` on every
    term and on the intercept. The result's `df` and `se` use that same F, so his D* is its
    `criterion("cp")`.

    Args:
        model: Any family, with quadratic penalties and no constraints.
        data: The rows to fit. They must have a maximum likelihood fit.
        lam: Ahn's k.
        solver: For the maximum likelihood fit, as in `Model.fit`.
        solver_options: As in `Model.fit`.

    Examples:
        >>> from catpen import Numeric, Ridge
        >>> data = {"x": [-2.0, -1.0, -0.5, 0.5, 1.0, 2.0], "y": [0, 0, 1, 0, 1, 1]}
        >>> model = Model("y", [Numeric("x", Ridge())], family="binomial", intercept=Ridge())
        >>> [round(one_step(model, data, lam).coef["x"].item(), 3) for lam in (0, 0.5)]
        [1.351, 0.872]
    """
    lam, program = as_amount("lam", lam), Program("one_step", model, data)
    program.require_squares()
    program.require_no_constraints()
    start, information = _maximum_likelihood(program, data, solver, solver_options)
    at_start = program.fit_at(start, lam)
    penalty = lam * program.parts.penalty + program.parts.fixed
    hessian = information + penalty_hessian_at(at_start)
    step = np.linalg.solve(hessian, program.gradient(penalty, start))
    return with_information_of(at_start, program.fit_at(start - step, lam))


def stein(
    model: Model,
    data: Any,
    lam: float,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Fit:
    """β̂/(1 + lam): the maximum likelihood fit β̂, intercept included, shrunk toward zero.

    This is the one-step estimate under J = ½ β'Fβ, with F the information at β̂. That J replaces
    the model's own penalties, as a `joint_penalty`.

    Args:
        model: Any family, with no constraints.
        data: The rows to fit. They must have a maximum likelihood fit.
        lam: Ahn's k.
        solver: For the maximum likelihood fit, as in `Model.fit`.
        solver_options: As in `Model.fit`.

    Examples:
        >>> from catpen import Numeric
        >>> data = {"x": [-2.0, -1.0, -0.5, 0.5, 1.0, 2.0], "y": [0, 0, 1, 0, 1, 1]}
        >>> model = Model("y", [Numeric("x")], family="binomial")
        >>> round(stein(model, data, 1.0).coef["x"].item(), 3)
        0.676
    """
    check_model(model)
    lam, program = as_amount("lam", lam), Program("stein", unpenalized(model), data)
    program.require_no_constraints()
    start, information = _maximum_likelihood(program, data, solver, solver_options)
    penalty = partial(_information_norm, program.model, program.free, information)
    shrunk = Program("stein", replace(program.model, joint_penalty=penalty), data)
    return with_information_of(shrunk.fit_at(start, lam), shrunk.fit_at(start / (1 + lam), lam))


def _information_norm(model: Model, free: Ints, information: Floats, b: Any) -> cp.Expression:
    """½ β'Fβ, as a `joint_penalty`."""
    return cp.quad_form(stacked(b, model)[free], information, assume_PSD=True) / 2


def _maximum_likelihood(
    program: Program, data: Any, solver: str | None, options: Mapping[str, Any] | None
) -> tuple[Floats, Floats]:
    """The free coefficients, and their information at a dispersion of 1."""
    fit = program.maximum_likelihood(data, solver=solver, solver_options=options)
    if not program.parts.loss.is_quadratic() and not fit.dispersion > 0:
        raise DataError(f"{program.caller} needs more rows than coefficients for this family.")
    return program.values_of(fit), information_at(fit)
