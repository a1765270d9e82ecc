"""The order of labels that come without one."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

import pandas as pd

from catpen._spec.labels import Label, loose_key

_NUMBER, _OTHER, _TEXT = range(3)
_RANKED = dt.date | dt.time | dt.timedelta | pd.Interval | pd.Period


def in_order(labels: Iterable[Label]) -> list[Label]:
    """Numbers first, also those spelt as text; then dates and the like; then text."""
    labels = list(labels)
    try:
        return sorted(labels, key=_rank)
    except TypeError:  # such as times with and without a zone
        return sorted(labels, key=repr)


def has_natural_order(labels: Iterable[Label]) -> bool:
    """Whether the labels are all numbers, all dates, all intervals or the like."""
    kinds = {_rank(label)[0] for label in labels}
    return len(kinds) <= 1 and (_TEXT, "") not in kinds


def _rank(label: Label) -> tuple[tuple[int, str], Any, str]:
    """The label's kind, its value among that kind, and what breaks a tie such as 7 and "07"."""
    value = label if isinstance(label, pd.Interval) else loose_key(label)
    if isinstance(value, int | float):
        return (_NUMBER, ""), value, str(label)
    if not isinstance(value, _RANKED):
        return (_TEXT, ""), str(label), ""
    return (_OTHER, type(value).__name__), value, str(label)
