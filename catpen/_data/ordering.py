"""The order of labels that come without one, and their places on a line."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

import pandas as pd

from catpen._spec.labels import Label, loose_key
from catpen._spec.parsing import TimeOfDay, parse_period

_NUMBER, _OTHER, _TEXT = range(3)
_RANKED = dt.date | dt.time | dt.timedelta | TimeOfDay | pd.Interval | pd.Period
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def in_order(labels: Iterable[Label]) -> list[Label]:
    """Numbers first, also those spelt as text; then dates and the like; then text."""
    labels = list(labels)
    if all(type(label) is int for label in labels):
        return sorted(labels)
    try:
        return sorted(labels, key=_rank)
    except TypeError:  # such as times with and without a zone
        return sorted(labels, key=repr)


def has_natural_order(labels: Iterable[Label]) -> bool:
    """Whether the labels are all numbers, all dates, all intervals or the like."""
    labels = list(labels)
    kinds = {(_NUMBER, "") if type(label) is int else _rank(label)[0] for label in labels}
    if kinds == {(_TEXT, "")}:  # periods of one length sort as their text does
        periods = (isinstance(label, str) and parse_period(label) for label in labels)
        lengths = {period.freqstr if period else None for period in periods}
        return len(lengths) == 1 and None not in lengths
    return len(kinds) <= 1


def place(label: Label) -> tuple[str, float] | None:
    """The scale on which a number, date or duration lies, and where. Times are in nanoseconds."""
    value = label if isinstance(label, pd.Period) else loose_key(label)
    if isinstance(value, str):
        value = parse_period(value)
    if isinstance(value, pd.Period):
        return f"period {value.freqstr.partition('-')[0]}", value.ordinal
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        scale = type(value).__name__ + " in UTC" * (getattr(value, "tz", None) is not None)
        return scale, int(value.asm8.view("i8")) * _NANOSECONDS[value.unit]
    if isinstance(value, TimeOfDay):
        return "time of day", value.nanoseconds
    return ("number", value) if isinstance(value, int | float) else None


def _rank(label: Label) -> tuple[tuple[int, str], Any, str]:
    """The label's kind, its value among that kind, and what breaks a tie such as 7 and "07"."""
    value = label if isinstance(label, pd.Interval | pd.Period) else loose_key(label)
    if isinstance(value, int | float):
        return (_NUMBER, ""), value, str(label)
    if not isinstance(value, _RANKED):
        return (_TEXT, ""), str(label), ""
    limits = (value.left, value.right) if isinstance(value, pd.Interval) else value
    return (_OTHER, type(value).__name__), limits, str(label)
