"""What a response family states."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import gammaln, xlogy

from catpen._arrays import Bools, Floats
from catpen._errors import SpecError
from catpen._spec.frozen import Frozen


class Math(NamedTuple):
    """Elementwise functions, so that one formula serves arrays and a lazy frame's expressions."""

    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    xlogx: Callable[[Any], Any]  # x log x, and 0 at 0
    lgamma: Callable[[Any], Any]  # for arguments of 1 or more
    where: Callable[[Any, Any, Any], Any]


NUMPY = Math(np.exp, np.log, lambda x: xlogy(x, x), gammaln, np.where)


class Family(Frozen):
    """A loss, as a sum of convex functions of one linear form z each.

    Most families have one z per cell, the linear predictor. Half the unit deviance is
    `_kernel(y, z) - _floor(y)`. The kernel is linear in y, so rows with one z merge into a cell
    that holds their mean.
    """

    _name: ClassVar[str]
    _link: ClassVar[str]
    _support: ClassVar[str] = "finite"  # completes "the response must be ..."
    _has_dispersion: ClassVar[bool] = False
    _has_classes: ClassVar[bool] = False
    _has_thresholds: ClassVar[bool] = False
    _is_quadratic: ClassVar[bool] = False

    @property
    def _formula(self) -> str:
        """The loss on the rows, in the linear predictor η, as `explain` shows it."""
        raise NotImplementedError

    # From rows to cells. These take arrays or lazy expressions.

    def _admits(self, y: Floats) -> Bools:
        """Whether each finite value can be a response."""
        return np.ones(np.shape(y), dtype=bool)

    def _absorb(self, y: Any, weight: Any, offset: Any, math: Math) -> tuple[Any, Any] | None:
        """The response and weight of an equivalent row with no offset, if there is one."""
        return None

    def _floor(self, y: Any, math: Math) -> Any:
        """The kernel's least value."""
        return 0.0 * y

    def _saturated(self, y: Any, weight: Any, math: Math) -> Any:
        """The part of a row's log-likelihood that the deviance leaves out."""
        return 0.0 * y

    # On cells.

    def _atom(self, y: Floats, head: cp.Expression, eta: cp.Expression, weight: Floats) -> Any:
        """Half the deviance of the cells' means. `head` is the intercept, or the thresholds."""
        raise NotImplementedError

    def _kernel(self, y: Floats, z: Floats) -> Floats:
        raise NotImplementedError

    def _constant(self, floor: Floats, scatter: Floats) -> float:
        """What turns the cells' summed kernels into half the deviance of their rows."""
        return -float(floor.sum())

    def _divergence(self, y: Floats, mean: Floats) -> Floats:
        """Half the unit deviance. It keeps the digits that `_kernel - _floor` loses where both
        are large, as with counts of 1e13."""
        raise NotImplementedError

    def _half_deviance(self, y: Floats, z: Floats) -> Floats:
        """`_divergence` from the mean that z implies."""
        return self._kernel(y, z)

    def _derivatives(self, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The kernel's first and second derivative in each z."""
        raise NotImplementedError

    def _information(self, z: Floats) -> Floats:
        """The second derivative's expectation."""
        return self._derivatives(self._mean(z), z)[1]

    def _safe_share(self, y: Floats, z: Floats, change: Floats) -> float:
        """How much of a change in z stays well inside the loss's domain."""
        return 1.0

    def _escapes(self, y: Floats, n_heads: int) -> tuple[Bools, Bools]:
        """Whether each z can rise, and whether it can fall, without limit and at no cost."""
        return np.zeros(len(y), dtype=bool), np.zeros(len(y), dtype=bool)

    def _start(self, y: Floats, weight: Floats, offset: Floats, n_heads: int) -> Floats:
        """The intercept, or the thresholds, of a fit without terms, or a finite value near it."""
        raise NotImplementedError

    def _mean(self, z: Floats) -> Floats:
        raise NotImplementedError

    def _variance(self, mean: Floats) -> Floats:
        """The variance function."""
        raise NotImplementedError

    # After the fit.

    def _log_likelihood(self, deviance: float, n: float, is_weighted: bool) -> float:
        """Without the rows' `_saturated`. A dispersion is deviance/n, as in R's `logLik`."""
        if self._has_dispersion:
            raise SpecError(
                f"The log-likelihood of this {self._name} fit does not follow from the sums that a "
                "fit keeps. Compare fits by their deviance, or by criterion('aic')."
            )
        return -deviance / 2

    def _tails(
        self, y: Floats, z: Floats, weight: Floats, dispersion: float, share: Floats
    ) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y > y), where `share` of P(Y = y) goes to the first, and the rest to the
        second. The smaller keeps its digits. `weight` is each row's `sample_weight`."""
        raise SpecError(f"The {self._name} family has no distribution, so no quantile residuals.")

    def _mean_sql(self, z: str) -> str:
        """The inverse link in SQL. With thresholds, it gives P(Y ≤ r) from one logit."""
        raise SpecError(f"SQL has no function for the inverse of the {self._link} link.")
