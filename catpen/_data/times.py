"""Dates, times and durations, read from the integers that Arrow and Polars store.

The libraries' own conversions to Python drop nanoseconds, and fail on an infinite date.
"""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from catpen._data.columns import LabelColumn
from catpen._errors import DataError

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_FIRST, _END = -62_135_596_800, 253_402_300_800  # the years 1 to 9999, in seconds from 1970
_INFINITY = 2**63 - 1


def time_column(ticks: Any, missing: Any, kind: str, unit: str, zone: str | None) -> LabelColumn:
    """`kind` is `"date"`, `"timestamp"`, `"duration"` or `"time"`, and `unit` is NumPy's."""
    codes = np.full(len(ticks), -1)
    codes[~missing], found = pd.factorize(ticks[~missing].astype(np.int64))
    if kind == "time":
        return LabelColumn(codes, [_time(t * 10**9 // _PER_SECOND[unit]) for t in found.tolist()])
    if kind == "duration":
        return LabelColumn.of(codes, pd.Index(found.view(f"m8[{unit}]")))
    refuse_endless(found, unit)
    moments = found.view(f"M8[{unit}]")
    if kind == "date":
        return LabelColumn.of(codes, moments.astype("M8[D]").tolist())
    stamps = pd.DatetimeIndex(moments)
    return LabelColumn.of(codes, stamps.tz_localize("UTC").tz_convert(zone) if zone else stamps)


def refuse_endless(ticks: Any, unit: str) -> None:
    seconds = ticks * 86_400 if unit == "D" else ticks // _PER_SECOND[unit]
    if ((seconds < _FIRST) | (seconds >= _END) | (np.abs(ticks) == _INFINITY)).any():
        raise DataError(
            "It holds an infinite date, or one outside the years 1 to 9999. Replace it by a finite "
            "date or a null."
        )


def _time(nanoseconds: int) -> dt.time | str:
    """A time, or its text if `datetime.time` cannot hold it."""
    seconds, fraction = divmod(nanoseconds, 10**9)
    hour, minute, second = seconds // 3600, seconds // 60 % 60, seconds % 60
    if hour < 24 and not fraction % 1000:
        return dt.time(hour, minute, second, fraction // 1000)
    return f"{hour:02}:{minute:02}:{second:02}" + (f".{fraction:09}" if fraction else "")
