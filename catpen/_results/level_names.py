"""Labels, and ranges of them, as people would write them."""

import datetime as dt
from typing import Any

import pandas as pd

from catpen._spec.labels import Label


def level_name(label: Label) -> str:
    if label is None:
        return "missing"
    if isinstance(label, pd.Interval):
        return _interval(label, label)
    if (
        isinstance(label, dt.datetime)
        and label.time() == dt.time()
        and not getattr(label, "nanosecond", 0)
    ):
        return label.date().isoformat()
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def range_name(low: Label, high: Label) -> str:
    if low is high:
        return level_name(low)
    if isinstance(low, pd.Interval) and isinstance(high, pd.Interval):
        return _interval(low, high)
    ends = level_name(low), level_name(high)
    return (" to " if any(mark in end for end in ends for mark in "-– ") else "–").join(ends)


def _interval(low: pd.Interval, high: pd.Interval) -> str:
    left, right = _limit(low.left), _limit(high.right)
    if left == "-inf":
        return "all" if right == "inf" else f"{'≤' if high.closed_right else '<'} {right}"
    if right == "inf":
        return f"{'≥' if low.closed_left else '>'} {left}"
    return f"{'[' if low.closed_left else '('}{left}, {right}{']' if high.closed_right else ')'}"


def _limit(value: Any) -> str:
    """With all its digits, so that a value lies in the interval that is printed."""
    name = level_name(value)
    if isinstance(value, float) and float(name) != value:
        return repr(float(value)).removesuffix(".0")
    return name
