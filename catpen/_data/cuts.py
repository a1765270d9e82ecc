"""The cut points of bins, free of rounding noise."""

from collections.abc import Sequence
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Context

import numpy as np

from catpen._arrays import Floats

_DIGITS = 10  # the most that a cut is taken to be meant with
_NOISE = 1e-13  # relative; some hundred roundings


def given_cuts(bins: Sequence[float]) -> list[float]:
    """The cuts as they were meant: 0.3 for 0.1 + 0.2, and 0 for -0.3 + 3 × 0.1."""
    cuts = [float(cut) for cut in bins]
    # A range that starts below zero carries the rounding of its start all along.
    meant = [_meant(cut, max(abs(cut), -cuts[0])) for cut in cuts]
    return meant if (np.diff(meant) > 0).all() else cuts


def _meant(cut: float, scale: float) -> float:
    if cut.is_integer() or float(f"{cut:.12g}") == cut:
        return cut
    for digits in range(_DIGITS + 1):
        short = float(f"{cut:.{digits}g}") if digits else 0.0
        if abs(short - cut) <= _NOISE * scale:
            return short
    return cut


def quantile_cuts(values: Floats, frequency: Floats, n_bins: int) -> list[float]:
    """The inner cuts that `np.quantile` would give if rows were repeated by their frequency."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not len(order):
        return []
    values, ends = values[order], frequency[order].cumsum()
    rank, part = np.divmod(max(ends[-1] - 1, 0) * np.arange(1, n_bins), n_bins)
    below, above = values.take(np.searchsorted(ends, [rank, rank + 1], side="right"), mode="clip")
    cuts = np.unique((below + (above - below) * (part / n_bins)).astype(values.dtype))
    cuts = cuts[cuts > values[0]]
    # By way of text, a float32 becomes its shortest decimal.
    return sorted({_shortened(float(str(cut)), values) for cut in cuts})


def _shortened(cut: float, values: Floats) -> float:
    """The cut in fewer digits, unless that would move one of the sorted values to another bin."""
    if values.dtype != float or cut.is_integer():
        return cut
    rank = int(values.searchsorted(cut))
    gap = values[min(rank, len(values) - 1)] - values[rank - 1]
    rounded = (Context(_DIGITS, way).create_decimal(cut) for way in (ROUND_HALF_EVEN, ROUND_FLOOR))
    for short in (_meant(cut, max(abs(cut), gap)), *map(float, rounded)):
        if values.searchsorted(short) == rank and float(f"{short:.{_DIGITS}g}") == short:
            return short
    return cut
