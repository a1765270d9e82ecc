"""When two labels name the same level.

A label has two keys. Labels with one `key` are the same level: 1, 1.0 and " 1". Labels with one
`loose_key` may be: "North" and "north", "07" and 7, or a date and its text. These match where only
one level fits, and so does a number in an interval, or a date in a period. Tuples match item by
item.
"""

import datetime as dt
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from catpen._errors import DataError, nearest
from catpen._spec.frozen import plain
from catpen._spec.parsing import in_utc, parse, parse_number

Label: TypeAlias = Any  # text, a number, a boolean, a date, an interval, or None for "missing"

INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"

_WITHOUT_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE))
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d*[1-9]|\.0+)?", re.ASCII)


def tidy(label: Label) -> Label:
    """The label as it is shown: a Python value without stray spaces, or `None` if it is missing."""
    if type(label) is int:
        return label
    if type(label) is str and label.isascii():
        return label.strip() or None
    label = plain(label)
    if isinstance(label, bytes | bytearray):
        label = _decoded(label)
    if isinstance(label, StataMissingValue):
        return None
    if isinstance(label, UUID):
        return str(label)
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label.translate(_WITHOUT_INVISIBLE)).strip() or None
    if not isinstance(label, Hashable):
        raise DataError(f"{label!r} cannot be a level: use text, numbers, dates or intervals.")
    if pd.isna(label) is True or pd.isna(label) is np.True_:
        return None
    if isinstance(label, np.datetime64 | dt.datetime):
        return pd.Timestamp(label)
    if isinstance(label, np.timedelta64 | dt.timedelta):
        return pd.Timedelta(label)
    if isinstance(label, Decimal):
        label = int(label) if label.is_finite() and label == int(label) else float(label)
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _decoded(label: bytes | bytearray) -> str:
    try:
        return label.rstrip(b"\0").decode()
    except UnicodeDecodeError:  # Latin-1 gives every byte a character of its own
        return label.rstrip(b"\0").decode("latin-1")


def key(label: Label) -> Hashable:
    """What all spellings of one level have in common."""
    if type(label) is int:
        return label
    label = tidy(label)
    if isinstance(label, str):
        text = unicodedata.normalize("NFKC", label)
        return parse_number(text) if _PLAIN_NUMBER.fullmatch(text) else text
    if isinstance(label, pd.Interval) and isinstance(label.left, dt.date):
        return pd.Interval(in_utc(label.left), in_utc(label.right), label.closed)
    return in_utc(label) if isinstance(label, dt.date) else label


def loose_key(label: Label) -> Hashable:
    """What remains of a label without its case, inner spacing, leading zeros and type."""
    if type(label) is int:
        return label
    value = key(label)
    if isinstance(value, pd.Period) or (isinstance(value, dt.time) and not value.tzinfo):
        value = str(value)
    if not isinstance(value, str):
        return value
    text = " ".join(value.replace("−", "-").split())
    if (parsed := parse(text)) is not None:
        return parsed
    text = text.casefold()
    return {"true": True, "false": False}.get(text, text)


class LevelIndex:
    """Finds a label's position among the levels of the column `name`."""

    def __init__(self, name: str, levels: Iterable[Label]) -> None:
        self.name = name
        self.levels = tuple(levels)
        self._exact = {key(level): at for at, level in enumerate(self.levels)}

    @cached_property
    def _loose(self) -> dict[Hashable, list[int]]:
        positions = defaultdict(list)
        for at, level in enumerate(self.levels):
            positions[loose_key(level)].append(at)
        return positions

    def find(self, label: Label) -> int | None:
        """The position of the label's level, or `None` if no single level fits."""
        if (at := self._exact.get(key(label))) is not None:
            return at
        if isinstance(label, tuple) and len(label) <= len(self.items):
            found = (index.find(item) for index, item in zip(self.items, label, strict=False))
            return self.by_items.get(tuple(found))
        value = loose_key(label)
        fitting = self._loose.get(value) or self._holding(value)
        return fitting[0] if len(fitting) == 1 else None

    @cached_property
    def items(self) -> list["LevelIndex"]:
        """Where levels are tuples: an index of their first items, of their second, and so on."""
        tuples = [level for level in self.levels if isinstance(level, tuple)]
        return [
            LevelIndex(self.name, dict.fromkeys(level[at] for level in tuples if len(level) > at))
            for at in range(max(map(len, tuples), default=0))
        ]

    @cached_property
    def by_items(self) -> dict[tuple[Any, ...], int]:
        """The position of each tuple, by the positions of its items."""
        places = [{item: at for at, item in enumerate(index.levels)} for index in self.items]
        return {
            tuple(place[item] for place, item in zip(places, level, strict=False)): at
            for at, level in enumerate(self.levels)
            if isinstance(level, tuple)
        }

    def _holding(self, value: Hashable) -> list[int]:
        """The positions of the intervals or periods in which a number or a time lies."""
        if isinstance(value, bool) or not isinstance(value, int | float | dt.date | dt.timedelta):
            return []
        try:
            return [at for at, interval in self._intervals if value in interval]
        except TypeError:  # they are of another kind
            return []

    @cached_property
    def _intervals(self) -> list[tuple[int, pd.Interval]]:
        spans = (
            pd.Interval(level.start_time, (level + 1).start_time, "left")
            if isinstance(level, pd.Period) and 1677 < level.year < 2262
            else loose_key(level)
            for level in self.levels
        )
        return [(at, span) for at, span in enumerate(spans) if isinstance(span, pd.Interval)]

    def position(self, label: Label, role: str) -> int:
        """As `find`, for a label that must be a level; `role` says where it was given."""
        if (at := self.find(label)) is None:
            remedy = "List a level that has no rows in levels=."
            if self._intervals and not isinstance(self.levels[0], pd.Period):
                remedy = "Name an interval by any number in it."
            raise DataError(
                f"{role} names {plain(label)!r}, which is not a level of {self.name!r}. The "
                f"nearest level is {nearest(tidy(label), self.levels)!r}. {remedy}"
            )
        return at

    def look_alikes(self) -> list[list[Label]]:
        """The sets of levels that differ only in case or spelling."""
        return [[self.levels[at] for at in same] for same in self._loose.values() if len(same) > 1]
