"""glum at its default tolerances. Building its design is not timed."""

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor

from tests.benchmarks.harness import Run, timed
from tests.benchmarks.problem import Problem, codes


def split_lasso(workload, lams):
    """Its warm-started lasso path on the steps between ordered levels."""
    data, factors, lams = workload.data, workload.factors, np.array(lams)
    splits = [codes(data, f)[:, None] > np.arange(len(f.levels) - 1) for f in factors]
    model = GeneralizedLinearRegressor(
        family=workload.family,
        l1_ratio=1,
        P1=Problem.of(workload).weights,
        alpha_search=True,
        alpha=list(lams / len(data)),
    )
    seconds, _ = timed(model.fit, np.hstack(splits).astype(float), data.y.to_numpy(float))
    ends = np.cumsum([split.shape[1] for split in splits])
    effects = [steps.cumsum(axis=1) for steps in np.hsplit(model.coef_path_, ends[:-1])]
    return Run(seconds, lams, np.column_stack([model.intercept_path_, *effects]))


def unpenalized(workload):
    """Its fit on categorical columns, which it never expands into dummies."""
    data = workload.data
    columns = {f.column: pd.Categorical(data[f.column], f.levels) for f in workload.factors}
    design = pd.DataFrame(columns | {column: data[column] for column in workload.numerics})
    model = GeneralizedLinearRegressor(family=workload.family, alpha=0, drop_first=True)
    seconds, _ = timed(model.fit, design, data.y.to_numpy(float))
    return Run(seconds, np.zeros(1), np.array([[model.intercept_, *model.coef_]]))
