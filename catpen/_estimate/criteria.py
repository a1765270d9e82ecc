"""Information criteria. Each is the better the lower it is."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from catpen._errors import SpecError
from catpen._estimate.prior import log_pseudo_determinant
from catpen._forms import Piecewise
from catpen._problem.problem import Problem

if TYPE_CHECKING:
    from catpen._estimate.estimate import Estimate


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else np.inf


def _log(value: float) -> float:
    return float(np.log(value)) if value > 0 else -np.inf


def _scaled_deviance(fit: "Estimate") -> float:
    """The loss that is minimized, since the deviance at an estimated θ compares no two fits."""
    return _ratio(2 * fit.optimum.loss, fit.path_solver.dispersion)


def _misfit(fit: "Estimate") -> float:
    """−2 log-likelihood."""
    family, saturated = fit.layout.family, fit.saturated
    if family._is_quadratic:
        return fit.n * (_log(2 * np.pi * fit.deviance / fit.n) + 1) - 2 * saturated
    return _scaled_deviance(fit) if family._has_dispersion else fit.deviance - 2 * saturated


def _n_parameters(fit: "Estimate") -> float:
    return fit.df + fit.layout.family._n_estimated


def _aic(fit: "Estimate") -> float:
    return _misfit(fit) + 2 * _n_parameters(fit)


def _aicc(fit: "Estimate") -> float:
    if not fit.layout.family._is_quadratic:
        count = _n_parameters(fit)
        return _aic(fit) + _ratio(2 * count * (count + 1), fit.n - count - 1)
    correction = _ratio(2 * (fit.df + 1), fit.n - fit.df - 2)
    return correction if np.isinf(correction) else _log(fit.deviance / fit.n) + 1 + correction


def _gcv(fit: "Estimate") -> float:
    return _ratio(
        2 * fit.optimum.loss * fit.n, max(fit.n - fit.df - 1e-9, 0.0) and (fit.n - fit.df) ** 2
    )


def check_reml(problem: Problem) -> None:
    edges = problem.edges
    penalties = [part.form for part in problem.parts if part.is_penalty]
    are_squares = all(isinstance(form, Piecewise) and form.is_square.all() for form in penalties)
    if not are_squares or edges.price(1.0).any():
        raise SpecError("REML needs quadratic penalties only: Smooth or Ridge. Try 'cv' or 'bic'.")
    if problem.is_constrained or edges.sign.any():
        raise SpecError("REML's prior knows no constraints, monotone= included. Try 'cv' or 'gcv'.")


def _reml(fit: "Estimate") -> float:
    """−2 log of the Laplace marginal likelihood, with the penalty as a normal prior."""
    check_reml(fit.path_solver.problem)
    optimum, problem, loss = fit.optimum, fit.problem, fit.problem.loss
    if fit.lam == 0 and problem.has_squares:
        return np.inf
    tangent = optimum.tangent()
    hessian = loss.model_at(optimum.theta).padded(problem.size).hessian
    posterior = tangent.face(hessian, False).log_determinant()
    prior, rank = log_pseudo_determinant(tangent)
    n_flat = tangent.groups.count - rank
    objective = optimum.objective + (fit.deviance / 2 - optimum.loss)
    if loss.family._is_quadratic:  # the variance has a closed form
        spare = fit.n - n_flat
        misfit = spare * (_log(2 * np.pi * _ratio(2 * objective, spare)) + 1)
    else:
        phi = fit.path_solver.dispersion
        misfit = _ratio(2 * objective, phi) - n_flat * _log(2 * np.pi * phi)
    # Where φ is plugged in, the criteria leave out all that does not depend on the fit.
    is_whole = loss.family._is_quadratic or not loss.family._has_dispersion
    return misfit - 2 * is_whole * fit.saturated + posterior - prior


CRITERIA: dict[str, Callable[["Estimate"], float]] = {
    "aic": _aic,
    "aicc": _aicc,
    "bic": lambda fit: _misfit(fit) + np.log(fit.n) * _n_parameters(fit),
    "gcv": _gcv,
    "cp": lambda fit: _scaled_deviance(fit) + 2 * fit.df,
    "reml": _reml,
}
