"""Names, numbers and labels in SQL that SQLite and DuckDB read alike."""

import datetime as dt
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal

import pandas as pd

from catpen._data.keys import Key
from catpen._errors import SpecError
from catpen._spec.labels import Label

LARGEST = "1e308"  # DuckDB ranks NaN above every number

_TEXTUAL = str | pd.Interval | pd.Period


def identifier(name: object) -> str:
    return _quoted(str(name), '"')


def double(value: float) -> str:
    """With an exponent, as DuckDB would take plain digits for a decimal, whose sums overflow."""
    digits = repr(float(value))
    return digits if "e" in digits else f"{digits.removesuffix('.0')}e0"


def limit(value: float) -> str:
    """A number to compare with. Plain digits take on the column's precision, as in `predict`."""
    exact = Decimal(repr(float(value))).normalize()
    is_short = len(exact.as_tuple().digits) <= 15 and (not value or 1e-6 < abs(value) < 1e15)
    return f"{exact:f}" if is_short else double(value)


def as_double(column: str) -> str:
    return f"CAST({identifier(column)} AS DOUBLE PRECISION)"


def as_number(column: str) -> str:
    """Adding 0 makes SQLite read numbers that are stored as text, and keeps a float's width."""
    return f"{identifier(column)} + 0"


def holds(key: Key, labels: Sequence[Label]) -> str:
    """The condition that the key's column holds one of these labels."""
    column, named = identifier(key.column), [label for label in labels if label is not None]
    if is_text := any(issubclass(kind, _TEXTUAL) for kind in key.label_types):
        column = f"TRIM(CAST({column} AS VARCHAR))"
    listed = [spelling for label in named for spelling in _spellings(key, label, is_text)]
    test = f"= {listed[0]}" if len(listed) == 1 else f"IN ({', '.join(listed)})"
    tests = [f"{column} {test}"] if listed else []
    if len(named) < len(labels):
        tests.append(f"COALESCE({column}, '') = ''" if is_text else is_missing(key))
    return " OR ".join(tests)


def is_missing(key: Key) -> str:
    """The condition that a column of other values than text is null or NaN."""
    test = f"{identifier(key.column)} IS NULL"
    is_number = key.is_binned or bool(key.label_types & {int, float})
    return f"{test} OR {as_number(key.column)} > {LARGEST}" if is_number else test


def _spellings(key: Key, label: Label, is_text: bool) -> Iterator[str]:
    """The ways in which a database may hold the label."""
    if isinstance(label, dt.date | dt.time):
        yield from (_quoted(text) for text in dict.fromkeys(_times(label)))
    elif not isinstance(label, _TEXTUAL | int | float):
        raise SpecError(
            f"The level {label!r} of {key.column!r} has no spelling that databases share. Convert "
            "the column to text, numbers or dates."
        )
    elif is_text:
        forms = (unicodedata.normalize(form, str(label)) for form in ("NFC", "NFD"))
        yield from map(_quoted, dict.fromkeys(forms))
    else:
        yield limit(label) if isinstance(label, float) else str(label).upper()


def _times(label: dt.date | dt.time) -> Iterator[str]:
    """SQLite has no type for them, so it holds one of several texts."""
    if isinstance(label, dt.time):
        yield from (label.isoformat(), label.isoformat("microseconds"))
        return
    stamp = pd.Timestamp(label)
    if stamp.tz is None and stamp == stamp.normalize():
        yield stamp.date().isoformat()
    yield from (stamp.isoformat(" "), stamp.isoformat("T"))


def _quoted(text: str, mark: str = "'") -> str:
    if "\0" in text:
        raise SpecError(f"SQL cannot spell {text!r}, which holds a null character.")
    return mark + text.replace(mark, 2 * mark) + mark
