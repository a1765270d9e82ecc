"""From scores to the chosen fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from catpen._errors import ConvergenceWarning, NoOptimumError, warn
from catpen._estimate.estimate import Estimate, Setting

_PROBE = 3e-4  # to each side of log lam, for REML's slope


class Choices(NamedTuple):
    """Positions in a frame of scores."""

    least: int
    within_one_se: int


def choose(scores: pd.DataFrame) -> Choices:
    """The simplest fit with the least score, and the simplest within one standard error of it."""
    score, lam = scores["score"].fillna(np.inf).to_numpy(), scores["lam"].to_numpy()
    if not (score < np.inf).any():
        raise NoOptimumError(
            "No value of the penalty has a finite score. The criteria need more rows than the fit "
            "has degrees of freedom and, if they use the dispersion, than the unpenalized fit has. "
            "Try another criterion."
        )

    def simplest(limit: float) -> int:
        near = np.flatnonzero(score <= limit)
        return int(near[np.argmax(lam[near])])

    # Refits with the same groups differ only by rounding.
    best = score.min()
    least = simplest(best + 1e-11 * abs(best) if np.isfinite(best) else best)
    return Choices(least, simplest(score[least] + np.nan_to_num(scores["se"].iloc[least])))


def warn_at_edge(settings: Sequence[Setting], position: int) -> None:
    values, (form, value) = [setting.value for setting in settings], settings[position]
    if len(set(values)) > 1 and value in (min(values), max(values)):
        simplest = (value == max(values)) == (form == "lam")
        warn(
            f"The best score is at the edge of the grid, at {form}={value:.4g}: the data ask for "
            f"{'the most' if simplest else 'the least'} penalty on offer. Unless that is "
            f"{'the simplest' if simplest else 'the unpenalized'} fit, extend the grid.",
            ConvergenceWarning,
        )


def refine_reml(start: Estimate) -> Estimate:
    """The minimum of REML that lies downhill from `start`, as the root of its slope."""

    def fit_at(log_lam: float) -> Estimate:
        return Estimate.at(start.path_solver, Setting("lam", float(np.exp(log_lam))), start.optimum)

    def slope(log_lam: float) -> float:
        above, below = fit_at(log_lam + _PROBE), fit_at(log_lam - _PROBE)
        return above.criterion("reml") - below.criterion("reml")

    if not 0 < start.lam < np.inf:
        return start
    here = float(np.log(start.lam))
    step = -1.0 if slope(here) > 0 else 1.0
    for there in here + step * np.arange(1, 9):
        if step * slope(there) > 0:
            return fit_at(brentq(slope, there - step, there, xtol=1e-9))
    return start  # it falls all the way to a limit
