"""Cross-validation: every fold runs the same code as a path, on its training cells alone."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from catpen._data import Cells, Codebook, Sample
from catpen._errors import DataError, NoOptimumError
from catpen._estimate.estimate import Setting
from catpen._estimate.path_solver import PathSolver
from catpen._estimate.sweep import sweep
from catpen._problem.loss import Loss
from catpen._solve.backend import Backend
from catpen._tuning.folds import Fold
from catpen._tuning.resampling import resample


class Score(NamedTuple):
    score: float
    se: float


class Job(NamedTuple):
    """What every fold is asked to do."""

    codebook: Codebook
    settings: Sequence[Setting]
    refit: bool
    backend: Backend


def cross_validate(
    job: Job, sample: Sample, folds: Iterable[Fold], n_jobs: int, advance: Callable[[], object]
) -> list[Score | NoOptimumError]:
    """Each setting's held-out deviance per unit of count, or why some fold has no fit there."""
    counts, outcomes = [], []
    for count, deviances in resample(sample, folds, partial(_held_out, job), n_jobs=n_jobs):
        counts.append(count)
        outcomes.append(deviances)
        advance()
    return [_pooled(column, np.array(counts)) for column in zip(*outcomes, strict=True)]


def _pooled(
    deviances: Sequence[float | NoOptimumError], counts: np.ndarray
) -> Score | NoOptimumError:
    for error in deviances:
        if isinstance(error, NoOptimumError):
            return NoOptimumError(f"In a training fold: {error}")
    totals = np.array(deviances)
    steady = len(totals) > 1 and np.isfinite(totals).all()
    se = np.std(totals / counts, ddof=1) / np.sqrt(len(totals)) if steady else np.nan
    return Score(totals.sum() / counts.sum(), se)


def _held_out(job: Job, train: Cells, test: Cells) -> tuple[float, list[float | NoOptimumError]]:
    if job.codebook.description._family._has_thresholds:
        for code, label in enumerate(job.codebook.classes or ()):
            if code not in train.y:
                raise DataError(
                    f"A fold holds out every row of the class {label!r}, so the rest cannot fit "
                    "its threshold. Merge it with a neighbour, or tune by a criterion like 'bic'."
                )
    path_solver = PathSolver.of(job.codebook, train, job.backend)
    loss = Loss(path_solver.problem.layout, test, path_solver.problem.loss.origin)
    deviances = {
        position: fit if isinstance(fit, NoOptimumError) else 2 * loss.value(fit.optimum.theta)
        for position, fit in sweep(path_solver, job.settings, refit=job.refit)
    }
    return float(test.count.sum()), [deviances[k] for k in range(len(job.settings))]
