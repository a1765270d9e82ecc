"""The order of labels that come without one."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from catpen._spec.labels import Label, loose_key

_NUMBER, _OTHER, _TEXT = range(3)


def in_order(labels: Iterable[Label]) -> list[Label]:
    """Numbers first, also those spelt as text; then dates and the like; then text."""
    labels = list(labels)
    try:
        return sorted(labels, key=_rank)
    except TypeError:  # objects that have no order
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
    if isinstance(value, str | bytes) or type(value).__lt__ is object.__lt__:
        return (_TEXT, ""), str(label), ""
    return (_OTHER, type(value).__name__), value, str(label)
