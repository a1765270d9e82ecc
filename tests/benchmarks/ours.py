"""catpen's side, timed from the description of the model and the data frame to the result."""

from pathlib import Path
from unittest.mock import patch

import numpy as np

import catpen
from tests.benchmarks.harness import Run, timed
from tests.benchmarks.problem import Disagreement
from tests.benchmarks.workloads import quiet_duckdb


def path(workload, **grid):
    seconds, fits = timed(lambda: _model(workload).path(workload.data, **grid))
    return _run(seconds, workload, fits)


def fit(workload, lam):
    seconds, result = timed(lambda: _model(workload).fit(workload.data, lam=lam))
    return _run(seconds, workload, [result])


def tune(workload, folds, n_points):
    seconds, tuning = timed(
        lambda: _model(workload).tune(workload.data, folds=folds, n_points=n_points, refit=True)
    )
    return _run(seconds, workload, tuning.path)


def bootstrap(workload, **setting):
    seconds, stability = timed(lambda: _model(workload).bootstrap(workload.data, **setting))
    return _run(seconds, workload, [stability.fit])


def cold_resamples(workload, **setting):
    """The fits of `bootstrap` one by one, without the time that drawing the rows takes."""
    rng, data = np.random.default_rng(0), workload.data
    drawn = [data.iloc[rng.integers(len(data), size=len(data))] for _ in range(200)]
    seconds, _ = timed(lambda: [_model(workload).fit(rows, **setting) for rows in drawn])
    return _run(seconds, workload, [_model(workload).fit(data, **setting)])


def tune_and_fit_lazily(workload):
    def work(rows):
        model = _model(workload)
        return model.fit(rows, lam=model.tune(rows, folds="fold").best.lam)

    with quiet_duckdb() as connection:
        if isinstance(workload.data, Path):
            seconds, result = timed(work, connection.read_parquet(str(workload.data)))
        else:  # the warm-up
            seconds, result = timed(work, connection.from_df(workload.data))
    return _run(seconds, workload, [result])


def path_after_group_by(workload, lams):
    """The reduction of rows to cells has no public name, so it is done beforehand and handed in."""
    sample = catpen._model.read(_model(workload), workload.data)
    with patch("catpen._model.read", return_value=sample):
        return path(workload, lams=lams)


def _model(workload):
    terms = [*map(_term, workload.factors), *map(catpen.Numeric, workload.numerics)]
    penalty = catpen.Fuse(adaptive=workload.adaptive)
    return catpen.Model("y", terms, family=workload.family, penalty=penalty)


def _term(factor):
    if factor.kind == "nominal":
        return catpen.Nominal(factor.column)
    if factor.kind == "ordinal":
        return catpen.Ordinal(factor.column, levels=factor.levels)
    edges = [(factor.levels[a], factor.levels[b]) for a, b in factor.edges().tolist()]
    return catpen.Graph(factor.column, edges=edges, levels=factor.levels)


def _run(seconds, workload, fits):
    if not all(fit.certificate.exact for fit in fits):
        raise Disagreement("a fit of catpen's is not certified")
    coefs = [_coef(workload, fit) for fit in fits]
    return Run(seconds, np.array([fit.lam for fit in fits]), np.array(coefs))


def _coef(workload, fit):
    effects = [fit.coef[f.column].loc[f.levels].to_numpy() for f in workload.factors]
    intercept = fit.intercept + sum(effect[0] for effect in effects)
    slopes = [fit.coef[column].to_numpy() for column in workload.numerics]
    return np.concatenate([[intercept], *(effect[1:] - effect[0] for effect in effects), *slopes])
