"""The binomial family."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import expit, log_expit, logit

from catpen import atoms
from catpen._arrays import Bools, Floats
from catpen._errors import SpecError
from catpen._spec.families.base import Family, Math
from catpen._spec.families.distributions import binomial_tails
from catpen._spec.families.special import log_factorial_rest, power_divergence
from catpen._spec.terms import freeze_levels


@dataclass(frozen=True, repr=False)
class Binomial(Family):
    """Two classes, or proportions whose trials are the `sample_weight`, with the logit link.

    Args:
        levels: The labels of failure and success. By default they are 0 and 1, or the two labels
            in a categorical's order or else sorted.

    Examples:
        >>> Binomial(["on time", "late"])
        Binomial(['on time', 'late'])
    """

    levels: Any = None

    _name = "Binomial"
    _link = "logit"
    _formula = "Σ wᵢ (log(1 + exp(ηᵢ)) − yᵢ ηᵢ) + const"
    _support = "between 0 and 1, or two labels"
    _has_classes = True

    def __post_init__(self) -> None:
        self._set(levels=freeze_levels("Binomial", self.levels))
        if self.levels is not None and len(self.levels) != 2:
            raise SpecError("Binomial takes two levels: failure, then success.")

    def _admits(self, y: Floats) -> Bools:
        return (y >= 0) & (y <= 1)

    def _floor(self, y: Any, math: Math) -> Any:
        return 0.0 - math.xlogx(y) - math.xlogx(1 - y)

    def _saturated(self, y: Any, weight: Any, math: Math) -> Any:
        successes, failures = weight * y, weight * (1 - y)
        rests = [log_factorial_rest(count, math) for count in (weight, successes, failures)]
        return rests[0] - rests[1] - rests[2]

    def _atom(self, y: Floats, head: cp.Expression, eta: cp.Expression, weight: Floats) -> Any:
        return atoms.logistic_loss(np.clip(y, 0, 1), head + eta, weight)

    def _kernel(self, y: Floats, z: Floats) -> Floats:
        return np.log1p(np.exp(-np.abs(z))) + (np.maximum(z, 0) - y * z)

    def _divergence(self, y: Floats, mean: Floats) -> Floats:
        return self._half_deviance(y, logit(np.clip(mean, 0, 1)))

    def _half_deviance(self, y: Floats, z: Floats) -> Floats:
        return power_divergence(y, log_expit(z), 1) + power_divergence(1 - y, log_expit(-z), 1)

    def _derivatives(self, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        # The smaller of the two probabilities keeps its digits however far out z is.
        odds = np.exp(-np.abs(z))
        rarer = odds / (1 + odds)
        return ((z >= 0) - y) - np.copysign(rarer, z + 0.0), rarer * (1 - rarer)

    def _escapes(self, y: Floats, n_heads: int) -> tuple[Bools, Bools]:
        return y >= 1, y <= 0

    def _start(self, y: Floats, weight: Floats, offset: Floats, n_heads: int) -> Floats:
        share = np.clip(np.average(y, weights=weight), 1e-12, 1 - 1e-12)
        return np.array([logit(share) - np.average(offset, weights=weight)])

    def _mean(self, z: Floats) -> Floats:
        return expit(z)

    def _variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def _tails(
        self, y: Floats, z: Floats, weight: Floats, dispersion: float, share: Floats
    ) -> tuple[Floats, Floats]:
        return binomial_tails(weight * y, weight * (1 - y), expit(z), expit(-z), share)

    def _mean_sql(self, z: str) -> str:
        return f"1 / (1 + EXP(-({z})))"
