"""R's smurf at its default tolerances, timed inside R by smurf.R."""

import shutil
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from tests.benchmarks.harness import Run
from tests.benchmarks.problem import Problem, codes
from tests.benchmarks.workloads import Unavailable

PENALTIES = {"ordinal": "flasso", "nominal": "gflasso"}


@cache
def version():
    """smurf's version, or None where it or R is absent."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", "cat(format(packageVersion('smurf')))"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def path(workload, lams, folds=0):
    """Its warm-started path; or, with folds, its fit at the lam that its refits favour.

    smurf runs a path only to choose lam, so its time includes one more fit, at its choice. It draws
    its own folds, and keeps the whole data's weights in each.
    """
    if version() is None:
        raise Unavailable("smurf needs Rscript on PATH, with the R package smurf")
    data, factors = workload.data, workload.factors
    terms = " + ".join(f"p({f.column}, pen = '{PENALTIES[f.kind]}')" for f in factors)
    edges = pd.DataFrame(
        [(f.column, a, b) for f in factors for a, b in f.edges()], columns=["term", "a", "b"]
    )
    with TemporaryDirectory() as name:
        folder = Path(name)
        rows = pd.DataFrame({"y": data.y} | {f.column: codes(data, f) for f in factors})
        rows.to_csv(folder / "rows.csv", index=False)
        edges.assign(weight=Problem.of(workload).weights).to_csv(folder / "edges.csv", index=False)
        np.savetxt(folder / "lams.txt", lams)
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", script, f"y ~ {terms}", workload.family, str(folds)]
        subprocess.run(command, cwd=folder, check=True)
        seconds, peak_bytes = np.loadtxt(folder / "cost.txt")
        fits = np.loadtxt(folder / "fits.txt", ndmin=2)
    return Run(seconds, fits[:, 0], fits[:, 1:], peak_bytes)
