"""A sequence of fits, each started from the one before."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from catpen._errors import NoOptimumError
from catpen._estimate.estimate import Estimate, Setting
from catpen._estimate.path_solver import PathSolver
from catpen._estimate.refit import Recipe

Outcome: TypeAlias = Estimate | NoOptimumError  # a fit, or the reason why there is none


def sweep(path_solver: PathSolver, settings: Sequence[Setting]) -> Iterator[tuple[int, Outcome]]:
    """Each setting's position with its fit, or with the reason why it has none.

    The sweep runs from the simplest fit on, whatever the order given: groups then mostly split.
    """
    order = sorted(range(len(settings)), key=lambda k: settings[k].value)
    start = None
    for k in reversed(order) if settings[0].form == "lam" else order:
        try:
            estimate = Estimate.at(path_solver, settings[k], start)
            start = estimate.optimum
            yield k, estimate
        except NoOptimumError as error:
            yield k, error


class Refits:
    """Refits along a path. Neighbouring fits often have the same groups, and so the same refit."""

    def __init__(self, recipe: Recipe | None) -> None:
        """Without a recipe, each fit stays as it is."""
        self._recipe = recipe
        self._last: tuple[bytes, Outcome] | None = None

    def of(self, fit: Outcome) -> Outcome:
        if (recipe := self._recipe) is None or isinstance(fit, NoOptimumError):
            return fit
        groups, refit = fit.groups.tobytes(), None
        # Equal groups imply an equal refit only if every penalty is an L1 norm on edges.
        is_new = any(part.scaled or part.kinked for part in fit.path_solver.problem.parts)
        if not (is_new or recipe.relax) and self._last is not None and self._last[0] == groups:
            refit = self._last[1]
        # Which groups are merged depends on the effects too.
        if refit is None or (isinstance(refit, Estimate) and refit.groups.tobytes() != groups):
            try:
                refit = fit.refit_by(recipe)
            except NoOptimumError as error:
                refit = error
            self._last = groups, refit
        if isinstance(refit, NoOptimumError):
            return refit
        return replace(fit, optimum=refit.optimum, relax=recipe.relax)
