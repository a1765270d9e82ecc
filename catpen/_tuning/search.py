"""`Model.tune`: one route for every family, penalty and criterion."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from catpen._data import read
from catpen._data.lazy import is_lazy
from catpen._data.table import as_native
from catpen._errors import NoOptimumError, SpecError, check_choice
from catpen._estimate.criteria import CRITERIA, check_reml
from catpen._estimate.estimate import Estimate, Setting
from catpen._estimate.path_solver import PathSolver
from catpen._estimate.sweep import Refits
from catpen._results.fit import Fit
from catpen._results.path import Path
from catpen._solve.backend import Backend
from catpen._spec.description import Description
from catpen._tuning.choice import choose, refine_reml, warn_at_edge
from catpen._tuning.folds import LAZY_FOLDS, make_folds
from catpen._tuning.progress import progress_bar
from catpen._tuning.settings import default_grid, fit_all, kept_positions
from catpen._tuning.tuning import Tuning
from catpen._tuning.validation import Job, Score, cross_validate


@dataclass(frozen=True)
class Search:
    """The options of one call of `tune`."""

    criterion: str
    folds: Any
    refit: bool
    rule: str
    grid: list[Setting] | None
    n_points: int
    seed: int
    n_jobs: int
    progress: bool | None
    backend: Backend

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, ("cv", *CRITERIA))
        check_choice("rule", self.rule, ("min", "1se"))
        if self.rule == "1se" and self.criterion != "cv":
            raise SpecError("rule='1se' needs the standard errors of criterion='cv'.")
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or not self.n_jobs):
            raise SpecError(f"n_jobs must be a count, or -1 for all cores, not {self.n_jobs!r}.")

    def run(self, description: Description, data: Any) -> Tuning:
        by_folds = self.criterion == "cv"
        column = self.folds if by_folds and isinstance(self.folds, str) else None
        if by_folds and column is None and is_lazy(as_native(data)):
            raise SpecError(LAZY_FOLDS)
        sample = read(description, data, fold_column=column)
        n_folds, folds = make_folds(sample, self.folds, self.seed) if by_folds else (0, iter(()))
        path_solver = PathSolver.of(sample.codebook, sample.cells, self.backend)
        if self.criterion == "reml":
            check_reml(path_solver.problem)
        settings = self.grid or default_grid(path_solver, self.n_points)

        with progress_bar(self.progress, (n_folds + 1) * len(settings), "tune") as advance:
            fits = fit_all(path_solver, settings, advance)
            finals = self._finals(fits)
            alive = {k: final for k, final in enumerate(finals) if isinstance(final, Estimate)}
            if by_folds and alive:
                job = Job(sample.codebook, [settings[k] for k in alive], self.refit, self.backend)
                found = cross_validate(
                    job, sample, folds, self.n_jobs, lambda: advance(len(settings))
                )
            else:
                found = [Score(fit.criterion(self.criterion), np.nan) for fit in alive.values()]
        scores = dict(enumerate(finals)) | dict(zip(alive, found, strict=True))
        kept = kept_positions(settings, list(scores.values()))
        return self._conclude(settings, kept, fits, finals, scores)

    def _finals(self, fits: Sequence[Estimate | NoOptimumError]) -> list[Estimate | NoOptimumError]:
        """The fits that are scored: the refits, if those were asked for."""
        finals, refits = list(fits), Refits()
        for position, fit in enumerate(fits):
            if self.refit and isinstance(fit, Estimate):
                try:
                    finals[position] = refits.of(fit)
                except NoOptimumError as error:
                    finals[position] = error
        return finals

    def _conclude(
        self, settings: list[Setting], kept: list[int], fits: Any, finals: Any, scores: Any
    ) -> Tuning:
        fits, finals, scores = ([values[k] for k in kept] for values in (fits, finals, scores))
        rows = [(f.lam, f.fraction, f.df, *score) for f, score in zip(finals, scores, strict=True)]
        frame = pd.DataFrame(rows, columns=["lam", "fraction", "df", "score", "se"], dtype=float)
        choices = choose(frame)
        best = finals[choices.least if self.rule == "min" else choices.within_one_se]
        refined = (
            refine_reml(fits[choices.least])
            if self.criterion == "reml" and best.problem.has_squares
            else None
        )
        if refined is None or refined is fits[choices.least]:
            warn_at_edge(settings, kept[choices.least])
        else:
            best = refined.refit() if self.refit else refined
        path = Path([Fit(fit) for fit in fits], best.path_solver)
        return Tuning(Fit(best), frame, path, self.criterion, self.rule)
