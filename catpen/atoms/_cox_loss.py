"""Cox's partial likelihood, as it is defined."""

import cvxpy as cp
import numpy as np

from catpen._arrays import Floats, as_weights
from catpen._errors import SpecError, check_choice
from catpen.atoms._losses import _predictor, _response
from catpen.atoms._norms import Operand, zero

_MOST_ENTRIES = 2_000_000  # in all risk sets together, each of which becomes a cone


def cox_loss(
    time: Operand,
    event: Operand,
    eta: Operand,
    weights: Operand = None,
    *,
    strata: Operand = None,
    ties: str = "efron",
    frequency: Operand = None,
) -> cp.Expression:
    """Minus the log partial likelihood. It lists every risk set, so grows with rows × events.

    Args:
        time: Each row's time.
        event: 1 for an event, and 0 for a censored time.
        eta: The log of each row's relative hazard.
        weights: Numbers, and not a Parameter.
        strata: Each row's label. A risk set holds rows of one label.
        ties: `"efron"` or `"breslow"`.
        frequency: How many rows each row stands for. Unlike a weight, it counts in Efron's ties.

    Examples:
        >>> round(float(cox_loss([1, 2, 3], [1, 1, 0], [0, 0, 0]).value), 4)
        1.7918
    """
    check_choice("ties", ties, ("efron", "breslow"))
    time = _response(time, lambda time: time >= 0, "a time of 0 or more")
    event = _response(event, lambda event: np.isin(event, (0, 1)), "0 or 1") > 0
    eta, size = _predictor(eta, time.size), time.size
    rows, weights = _amounts("frequency", frequency, size), _amounts("weights", weights, size)
    strata = np.zeros(size) if strata is None else np.asarray(strata)
    if event.shape != (size,) or strata.shape != (size,):
        raise SpecError(f"event and strata must have one entry per row, {size}.")
    weights = weights * rows
    counted, steps, entries = event & (weights > 0), [], 0
    for stratum, now in dict.fromkeys(zip(strata[counted], time[counted], strict=True)):
        at_risk = np.flatnonzero((strata == stratum) & (time >= now) & (weights > 0))
        fails = event[at_risk] & (time[at_risk] == now)
        count = rows[at_risk] @ fails if ties == "efron" else 1.0
        if (entries := entries + len(at_risk) * np.ceil(count)) > _MOST_ENTRIES:
            raise SpecError(
                f"The risk sets hold over {_MOST_ENTRIES:,} entries, too many to state in cvxpy. "
                "Model.fit does not list them, and has no such limit."
            )
        for rank in range(int(np.ceil(count * (1 - 1e-12)))):
            shares = weights[at_risk] * (1 - fails * rank / count)
            factor = weights[at_risk] @ fails / count * min(count - rank, 1)
            steps.append(factor * cp.log_sum_exp(eta[at_risk] + np.log(shares)))
    return cp.sum(cp.hstack(steps)) - (weights * event) @ eta if steps else zero()


def _amounts(name: str, given: Operand, size: int) -> Floats:
    amounts = np.ones(size) if given is None else as_weights(name, given)
    if amounts.shape != (size,):
        raise SpecError(f"{name} must have {size} entries, but has shape {amounts.shape}.")
    return amounts
