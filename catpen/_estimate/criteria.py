"""Information criteria. Each is the better the lower it is."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from catpen._errors import SpecError
from catpen._problem.problem import Problem
from catpen._solve.face import Face

if TYPE_CHECKING:
    from catpen._estimate.estimate import Estimate


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else np.inf


def _log(value: float) -> float:
    return float(np.log(value)) if value > 0 else -np.inf


def _scaled_deviance(fit: "Estimate") -> float:
    return _ratio(fit.deviance, fit.path_solver.dispersion)


def _misfit(fit: "Estimate") -> float:
    """−2 log-likelihood."""
    family, saturated = fit.layout.family, fit.problem.loss.cells.saturated.sum()
    if family._is_quadratic:
        return fit.n * (_log(2 * np.pi * fit.deviance / fit.n) + 1) - 2 * saturated
    return _scaled_deviance(fit) if family._has_dispersion else fit.deviance - 2 * saturated


def _aic(fit: "Estimate") -> float:
    return _misfit(fit) + 2 * fit.df


def _aicc(fit: "Estimate") -> float:
    if not fit.layout.family._is_quadratic:
        return _aic(fit) + _ratio(2 * fit.df * (fit.df + 1), fit.n - fit.df - 1)
    correction = _ratio(2 * (fit.df + 1), fit.n - fit.df - 2)
    return correction if np.isinf(correction) else _log(fit.deviance / fit.n) + 1 + correction


def _gcv(fit: "Estimate") -> float:
    return _ratio(fit.deviance * fit.n, max(fit.n - fit.df - 1e-9, 0.0) and (fit.n - fit.df) ** 2)


def check_reml(problem: Problem) -> None:
    edges = problem.edges
    if problem.is_custom or problem.norms or edges.price(1.0).any():
        raise SpecError("REML needs quadratic penalties only: Smooth or Ridge. Try 'cv' or 'bic'.")
    if problem.constrained or edges.sign.any():
        raise SpecError("REML's prior knows no constraints, monotone= included. Try 'cv' or 'gcv'.")


def _reml(fit: "Estimate") -> float:
    """−2 log of the Laplace marginal likelihood, with the penalty as a normal prior."""
    check_reml(fit.path_solver.problem)
    optimum, problem, loss = fit.optimum, fit.problem, fit.problem.loss
    if fit.lam == 0 and problem.squares:
        return np.inf
    curvature, free = fit.inference.curvature, fit.inference.face
    hessian = loss.model_at(optimum.theta).hessian + curvature
    posterior = Face(hessian, free.labels, free.count, None, loss.row_curvature).log_determinant()
    prior, rank = 0.0, 0
    for block in dict.fromkeys(piece.block for piece in problem.pieces):
        own = free.membership[block.span]
        own = own[:, np.unique(own.indices)]
        # The rank comes from the shapes alone, which no extreme lam can blur.
        shape, actual = (
            np.linalg.eigvalsh((own.T @ matrix[block.span, block.span] @ own).toarray())
            for matrix in (problem.square_curvature(1.0), curvature)
        )
        kept = shape > 1e-13 * shape.max(initial=0.0)
        prior, rank = prior + np.log(actual[kept]).sum(), rank + int(kept.sum())
    n_flat, objective = free.count - rank, optimum.objective
    if loss.family._is_quadratic:  # the variance has a closed form
        spare = fit.n - n_flat
        misfit = spare * (_log(2 * np.pi * _ratio(2 * objective, spare)) + 1)
    else:
        phi = fit.path_solver.dispersion
        misfit = _ratio(2 * objective, phi) - n_flat * _log(2 * np.pi * phi)
    return misfit - 2 * loss.cells.saturated.sum() + posterior - prior


CRITERIA: dict[str, Callable[["Estimate"], float]] = {
    "aic": _aic,
    "aicc": _aicc,
    "bic": lambda fit: _misfit(fit) + np.log(fit.n) * fit.df,
    "gcv": _gcv,
    "cp": lambda fit: _scaled_deviance(fit) + 2 * fit.df,
    "reml": _reml,
}
