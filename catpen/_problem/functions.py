"""Calls the functions that users gave, and checks what they return."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from catpen._errors import CatpenError, SpecError
from catpen._forms import Stated
from catpen._problem.coefficients import Coefficients
from catpen._problem.pieces import Piece


def user_constraints(function: Callable[[Any], Any], b: Coefficients) -> dict[Hashable, Any]:
    """The constraints by name, or by position where they came as a list."""
    given = _call("constraints", lambda: _named(function(b)))
    return {name: _checked(f"The constraint {name!r}", value) for name, value in given.items()}


def piece_penalty(piece: Piece, beta: cp.Expression) -> Stated:
    """A penalty that has no form, such as one that a user wrote, without its factor."""
    penalty = piece.summand.penalty
    name = f"The penalty {penalty!r} on {piece.graph.name!r}"
    return user_penalty(name, lambda beta: penalty._stated(beta, piece.graph), beta)


def user_penalty(name: str, function: Callable[[Any], Any], argument: Any) -> Stated:
    """A convex scalar, and the constraints on its own variables."""
    result = _call(name, partial(function, argument))
    paired = isinstance(result, tuple) and len(result) == 2
    expression, constraints = result if paired else (result, [])
    if isinstance(expression, Real):
        expression = cp.Constant(float(expression))
    if not isinstance(expression, cp.Expression) or expression.size != 1:
        raise SpecError(f"{name} must return one cvxpy scalar (add cp.sum?), not {expression!r}.")
    if not expression.is_convex():
        raise SpecError(f"{name} is not convex by cvxpy's rules (DCP): {_short(expression)}")
    own = [_checked(f"{name} has a constraint that", each) for each in _named(constraints).values()]
    _check_values(name, expression)
    return cp.sum(expression), own


def frozen(thing: Any) -> Any:
    """An expression or a constraint that keeps the values that its Parameters have now."""
    if not thing.parameters():
        return thing
    return copy.deepcopy(thing, {id(variable): variable for variable in thing.variables()})


def _call(name: str, function: Callable[[], Any]) -> Any:
    try:
        return function()
    except CatpenError:
        raise
    except Exception as error:
        raise SpecError(
            f"{name} failed on cvxpy expressions with {type(error).__name__}: {error}"
        ) from error


def _named(given: Any) -> dict[Hashable, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict(enumerate(given if isinstance(given, Iterable) else [given]))
    named: dict[Hashable, Any] = {}
    for name, value in given.items():
        if isinstance(value, list | tuple):
            named |= {f"{name}[{at}]": each for at, each in enumerate(value)}
        else:
            named[name] = value
    return named


def _checked(name: str, constraint: Any) -> cp.Constraint:
    if not isinstance(constraint, cp.Constraint):
        raise SpecError(f"{name} must be a cvxpy constraint, such as b[...] >= 0: {constraint!r}")
    if not constraint.is_dcp():
        raise SpecError(f"{name} is not convex by cvxpy's rules (DCP): {_short(constraint)}")
    _check_values(name, constraint)
    return constraint


def _check_values(name: str, thing: Any) -> None:
    if any(parameter.value is None for parameter in thing.parameters()):
        raise SpecError(f"{name} has a cp.Parameter without a value.")
    if any(v.attributes["boolean"] or v.attributes["integer"] for v in thing.variables()):
        raise SpecError(f"{name} has an integer variable, so it is not convex.")
    if any(np.isnan(abs(constant.value).sum()) for constant in thing.constants()):
        raise SpecError(f"{name} holds NaN.")


def _short(thing: object) -> str:
    text = " ".join(str(thing).split())
    return text if len(text) <= 200 else f"{text[:200]} ..."
