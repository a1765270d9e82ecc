"""A sequence of fits, each started from the one before."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from catpen._errors import NoOptimumError
from catpen._estimate.estimate import Estimate, Setting
from catpen._estimate.path_solver import PathSolver


def sweep(
    path_solver: PathSolver, settings: Sequence[Setting], *, refit: bool = False
) -> Iterator[tuple[int, Estimate | NoOptimumError]]:
    """Each setting's position with its fit, or with the reason why it has none.

    The sweep runs from the simplest fit on, whatever the order given: groups then mostly split.
    """
    order = sorted(range(len(settings)), key=lambda k: settings[k].value)
    start, refits = None, Refits()
    for k in reversed(order) if settings[0].form == "lam" else order:
        try:
            estimate = Estimate.at(path_solver, settings[k], start)
            start = estimate.optimum
            yield k, refits.of(estimate) if refit else estimate
        except NoOptimumError as error:
            yield k, error


class Refits:
    """Refits along a path. Neighbouring fits often have the same groups, and so the same refit."""

    def __init__(self) -> None:
        self._last: tuple[bytes, Estimate | NoOptimumError] | None = None

    def of(self, estimate: Estimate) -> Estimate:
        groups = estimate.groups.tobytes()
        # Beside edges, a face is more than its groups, and a smooth penalty keeps its lam.
        is_new = any(part.scaled or part.kinked for part in estimate.path_solver.problem.parts)
        if is_new or self._last is None or self._last[0] != groups:
            try:
                self._last = groups, estimate.refit()
            except NoOptimumError as error:
                self._last = groups, error
        if isinstance(refit := self._last[1], NoOptimumError):
            raise refit
        return replace(estimate, optimum=refit.optimum, relax=0.0)
