"""R's glmnet at its default tolerance, on the steps between levels, timed inside R by glmnet.R."""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.benchmarks.harness import Run
from tests.benchmarks.workloads import Unavailable


def path(workload, family, lams):
    """Cox's coefficients are the steps. The multinomial's are not returned."""
    probe = ["Rscript", "-e", "library(glmnet)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        raise Unavailable("glmnet needs Rscript on PATH, with the R package glmnet")
    with TemporaryDirectory() as name:
        folder = Path(name)
        workload.data.to_csv(folder / "rows.csv", index=False)
        np.savetxt(folder / "lams.txt", lams)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), family], cwd=name, check=True)
        seconds, peak_bytes = np.loadtxt(folder / "cost.txt")
        steps = np.loadtxt(folder / "steps.txt") if family == "cox" else np.empty(0)
    return Run(seconds, lams, steps, peak_bytes)
