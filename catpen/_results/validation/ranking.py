"""Measures of the order in which predictions put the rows. Ties are pooled."""

from itertools import pairwise

import numpy as np
import pandas as pd

from catpen._arrays import Floats

_ROUNDING = 1e-13  # relative; rates that are nearer than this are tied
_STEPS = np.array([0.01, 0.05, 0.1, 0.25, 0.5])  # the limits of the bands of change


def pooled(order_by: Floats, totals: Floats) -> Floats:
    """The sums of the rows of `totals` at each distinct value, from low to high."""
    order = np.argsort(order_by, kind="stable")
    values = order_by[order]
    is_new = values[1:] > values[:-1] + _ROUNDING * np.abs(np.nan_to_num(values[:-1]))
    return np.add.reduceat(totals[order], np.flatnonzero(np.append(True, is_new)))


def gini(count: Floats, actual: Floats, expected: Floats) -> float:
    """1 − 2 × the area under the curve of cumulative actual against cumulative count."""
    count, actual = pooled(expected / count, np.column_stack([count, actual])).T
    if not actual.sum():
        return np.nan
    area = count @ (actual.cumsum() - actual / 2) / (count.sum() * actual.sum())
    return float(1 - 2 * area)


def concordance(order_by: Floats, by_class: Floats) -> float:
    """Of the pairs from two classes, the share that are in the right order. A tie counts half."""
    counts = pooled(order_by, by_class)
    lower = counts.cumsum(axis=1) - counts  # at each value, the count of all lower classes
    pairs = counts.sum(axis=0) @ lower.sum(axis=0)
    return float((counts * (lower.cumsum(axis=0) - lower / 2)).sum() / pairs) if pairs else np.nan


def bands(order_by: Floats, totals: pd.DataFrame, n: int) -> pd.DataFrame:
    """The totals in n bands of equal count. Tied rows across a limit are shared in proportion."""
    sums = pooled(order_by, totals.to_numpy())
    running = np.vstack([np.zeros(sums.shape[1]), sums.cumsum(axis=0)])
    count = running[:, totals.columns.get_loc("count")]
    limits = np.linspace(0, count[-1], n + 1)
    columns = np.diff([np.interp(limits, count, column) for column in running.T])
    return pd.DataFrame(columns.T, pd.RangeIndex(1, n + 1, name="band"), totals.columns)


def ratios(totals: pd.DataFrame) -> Floats:
    """1 + the relative change from `against` to `expected`, which is their ratio if positive."""
    new, old = totals["expected"].to_numpy(), totals["against"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(new == old, 1.0, 1 + (new - old) / np.abs(old))


def dislocation(totals: pd.DataFrame) -> pd.DataFrame:
    """The totals by band of change. A change on a limit, as under a cap, is in the milder band."""
    change = ratios(totals) - 1
    steps = np.searchsorted(_STEPS + 1e-8, np.abs(change)) * np.sign(change).astype(int)
    limits = [f"{limit:+.0%}".replace("-", "−") for limit in (*-_STEPS[::-1], *_STEPS)]
    names = [f"{low} to {high}" for low, high in pairwise(limits)]
    names = [f"below {limits[0]}", *names, f"above {limits[-1]}"]
    sums = totals.groupby(steps + len(_STEPS)).sum().reindex(range(len(names)), fill_value=0.0)
    return sums.set_axis(pd.Index(names, name="change"))


def balance(actual: Floats, expected: Floats) -> float:
    return float(actual.sum() / expected.sum()) if expected.sum() else np.nan
