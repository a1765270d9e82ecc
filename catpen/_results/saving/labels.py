"""Labels in JSON: as they are where JSON has their type, and else as an object that names it."""

import datetime as dt
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from catpen._errors import DataError
from catpen._results.saving.entry import Entry, write_number
from catpen._spec.labels import Label, key

_EXACT_IN_JSON = 2**53  # many readers hold every number as a double
_UNITS = ("s", "ms", "us", "ns")


def write_label(label: Label, owner: str) -> Any:
    """`owner` says whose label it is, should it have a type that cannot be saved."""
    if isinstance(label, np.number | np.bool_ | np.str_) and label.dtype.kind != "m":
        label = label.item()
    kind = type(label)
    if label is None or kind in (bool, str):
        return label
    if kind is int:
        return label if abs(label) <= _EXACT_IN_JSON else {"type": "integer", "value": str(label)}
    if kind is float:
        return label if np.isfinite(label) else {"type": "float", "value": write_number(label)}
    if kind in (dt.date, dt.time):
        return {"type": kind.__name__, "value": label.isoformat()}
    if kind in (pd.Timestamp, dt.datetime):
        return _write_timestamp(pd.Timestamp(label))
    if kind in (pd.Timedelta, dt.timedelta):
        span = pd.Timedelta(label)
        return {"type": "timedelta", "value": str(span.asm8.view("i8")), "unit": span.unit}
    if kind is pd.Period:
        return {"type": "period", "value": str(label.ordinal), "frequency": label.freqstr}
    if kind is pd.Interval:
        left, right = write_label(label.left, owner), write_label(label.right, owner)
        return {"type": "interval", "left": left, "right": right, "closed": label.closed}
    if kind is tuple:
        return {"type": "tuple", "items": [write_label(item, owner) for item in label]}
    raise DataError(
        f"The label {label!r} of {owner} cannot be saved, as its type is {kind.__name__}. Use "
        "text, numbers, booleans, dates, times or intervals, or pickle the fit."
    )


def _write_timestamp(stamp: pd.Timestamp) -> dict[str, Any]:
    """Of a zone that has no name, the offset from UTC remains."""
    zone = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)
    return {"type": "timestamp", "value": stamp.isoformat(), "unit": stamp.unit, "zone": zone}


def read_label(entry: Entry) -> Label:
    if not isinstance(entry.value, dict | list):
        return entry.value
    kind = entry["type"].choice(_READERS)
    try:
        label = _READERS[kind](entry)
    except DataError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError, OSError) as error:
        raise entry.damaged(f"is no valid {kind} ({error})") from error
    if label is pd.NaT:
        raise entry.damaged(f"is no valid {kind}")
    return label


def read_labels(entry: Entry, least: int) -> tuple[Label, ...]:
    labels = tuple(map(read_label, entry.items()))
    keys = list(map(key, labels))
    if len(set(keys)) < max(len(labels), least) or None in keys[:-1]:
        raise entry.damaged(f"must be {least} or more distinct labels, with null only at the end")
    return labels


def _read_timestamp(entry: Entry) -> pd.Timestamp:
    dt.datetime.fromisoformat(entry["value"].text())  # pandas alone would also take "now"
    stamp = pd.Timestamp(entry["value"].text()).as_unit(entry["unit"].choice(_UNITS))
    return stamp if entry["zone"].is_null else stamp.tz_convert(ZoneInfo(entry["zone"].text()))


def _whole(entry: Entry) -> int:
    return int(entry["value"].text())


_READERS: dict[str, Callable[[Entry], Label]] = {
    "integer": _whole,
    "float": lambda entry: entry["value"].number(),
    "date": lambda entry: dt.date.fromisoformat(entry["value"].text()),
    "time": lambda entry: dt.time.fromisoformat(entry["value"].text()),
    "timestamp": _read_timestamp,
    "timedelta": lambda e: pd.Timedelta(np.timedelta64(_whole(e), e["unit"].choice(_UNITS))),
    "period": lambda entry: pd.Period(ordinal=_whole(entry), freq=entry["frequency"].text()),
    "interval": lambda entry: pd.Interval(
        read_label(entry["left"]), read_label(entry["right"]), entry["closed"].text()
    ),
    "tuple": lambda entry: tuple(map(read_label, entry["items"].items())),
}
