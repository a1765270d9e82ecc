"""The cumulative logit family."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import expit, logit

from catpen import atoms
from catpen._arrays import Bools, Floats
from catpen._errors import SpecError
from catpen._spec.families.base import Family
from catpen._spec.terms import freeze_levels


@dataclass(frozen=True, repr=False)
class Cumulative(Family):
    """Ordered classes: P(Y ≤ r) = σ(thresholdᵣ − x'β), as in R's `polr` and `clm`.

    Args:
        levels: The classes from low to high. Text needs them, unless it is an ordered categorical.

    Examples:
        >>> Cumulative(["low", "medium", "high"])
        Cumulative(['low', 'medium', 'high'])
    """

    # With q thresholds a cell has 2q − 1 linear forms: the q logits, and the gaps between them.
    # Minus the log-probability of a class is a convex function of the logit above it, plus one of
    # the logit below it, plus one of their gap. `y` holds the class codes.

    levels: Any = None

    _name = "Cumulative"
    _link = "logit"
    _formula = "−Σ wᵢ log(P(Y ≤ yᵢ) − P(Y < yᵢ))"
    _has_classes = True
    _has_thresholds = True

    def __post_init__(self) -> None:
        self._set(levels=freeze_levels("Cumulative", self.levels))
        if self.levels is not None and len(self.levels) < 2:
            raise SpecError("Cumulative takes at least two levels.")

    def _atom(self, y: Floats, head: cp.Expression, eta: cp.Expression, weight: Floats) -> Any:
        return atoms.cumulative_logit_loss(y, head, eta, weight)

    def _kernel(self, y: Floats, z: Floats) -> Floats:
        logits, gaps = _split(z)
        above, below, inside = _roles(y, logits.shape[1])
        total = np.zeros(len(y))
        total[above.any(axis=1)] += np.logaddexp(0, -logits[above])
        total[below.any(axis=1)] += np.logaddexp(0, logits[below])
        with np.errstate(divide="ignore"):
            total[inside.any(axis=1)] -= np.log(-np.expm1(-np.maximum(gaps[inside], 0)))
        return total

    def _derivatives(self, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        logits, gaps = _split(z)
        above, below, inside = _roles(y, logits.shape[1])
        lower, upper = expit(logits), expit(-logits)
        pull = _pull(gaps, inside)
        slope = np.hstack([below * lower - above * upper, -pull])
        return slope, np.hstack([(above | below) * lower * upper, pull * (1 + pull)])

    def _information(self, z: Floats) -> Floats:
        logits, gaps = _split(z)
        classes = self._mean(logits)
        pull = _pull(gaps, gaps > 1e-9)  # a closed gap is an active constraint
        at_logits = (classes[:, :-1] + classes[:, 1:]) * expit(logits) * expit(-logits)
        return np.hstack([at_logits, classes[:, 1:-1] * pull * (1 + pull)])

    def _safe_share(self, y: Floats, z: Floats, change: Floats) -> float:
        # A gap that closes to rounding has a finite loss, but a curvature that allows no way back.
        (logits, gaps), (_, widening) = _split(z), _split(change)
        _, _, inside = _roles(y, logits.shape[1])
        return 1 / max(1.0, (-widening[inside] / (0.99 * gaps[inside])).max(initial=0.0))

    def _escapes(self, y: Floats, n_heads: int) -> tuple[Bools, Bools]:
        above, below, inside = _roles(y, n_heads)
        return np.hstack([~below, np.ones_like(inside)]), np.hstack([~above, np.zeros_like(inside)])

    def _start(self, y: Floats, weight: Floats, offset: Floats, n_heads: int) -> Floats:
        shares = np.bincount(y.astype(int), weight, n_heads + 1).cumsum() / weight.sum()
        return logit(shares[:-1]) + np.average(offset, weights=weight)

    def _mean(self, z: Floats) -> Floats:
        """The classes' probabilities, from the logits alone."""
        return np.diff(expit(z), axis=1, prepend=0.0, append=1.0)

    def _mean_sql(self, z: str) -> str:
        return f"1 / (1 + EXP(-({z})))"


def _split(z: Floats) -> tuple[Floats, Floats]:
    n_logits = (z.shape[1] + 1) // 2
    return z[:, :n_logits], z[:, n_logits:]


def _roles(y: Floats, n_logits: int) -> tuple[Bools, Bools, Bools]:
    """Which logit lies above each cell's class, which below it, and which gap holds it."""
    above = y[:, None] == np.arange(n_logits)
    below = y[:, None] == np.arange(1, n_logits + 1)
    return above, below, above[:, 1:]


def _pull(gaps: Floats, where: Bools) -> Floats:
    """Minus the derivative of −log(1 − e^(−gap))."""
    return np.divide(1, np.expm1(np.minimum(gaps, 700)), out=np.zeros_like(gaps), where=where)
