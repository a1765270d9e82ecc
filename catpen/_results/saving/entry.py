"""A value in a saved file, which is checked as it is read."""

from collections.abc import Collection
from typing import Any

import numpy as np

from catpen._arrays import Floats
from catpen._errors import DataError, few

_NOT_FINITE = ("inf", "-inf", "nan")


def write_number(value: float) -> float | str:
    """Strict JSON has no token for what is not finite."""
    value = float(value)
    return value if np.isfinite(value) else str(value)


def write_numbers(values: Any) -> list[float | str]:
    array = np.ravel(values).astype(float)
    return array.tolist() if np.isfinite(array).all() else [write_number(x) for x in array]


class Entry:
    """Parsed JSON that knows its place in the file, so that an error can name it."""

    def __init__(self, value: Any, place: str = "") -> None:
        self.value, self._place = value, place

    def damaged(self, fault: str) -> DataError:
        return DataError(f"The saved fit is damaged: {self._place or 'the file'} {fault}.")

    def __getitem__(self, key: str) -> "Entry":
        fields = self._as(dict, "an object")
        if key not in fields:
            raise self.damaged(f"has no {key!r}")
        return Entry(fields[key], f"{self._place}.{key}".lstrip("."))

    @property
    def is_null(self) -> bool:
        return self.value is None

    def has(self, key: str) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def items(self, length: int | None = None) -> list["Entry"]:
        values = self._list(length)
        return [Entry(value, f"{self._place}[{at}]") for at, value in enumerate(values)]

    def text(self) -> str:
        return self._as(str, "text")

    def flag(self) -> bool:
        return self._as(bool, "true or false")

    def integer(self) -> int:
        return self._as(int, "a whole number")

    def position(self, size: int) -> int:
        if not 0 <= self.integer() < size:
            raise self.damaged(f"must be a position from 0 to {size - 1}")
        return self.value

    def choice(self, choices: Collection[str | None]) -> Any:
        if not isinstance(self.value, str | None) or self.value not in choices:
            raise self.damaged(f"must be one of {few(choices, len(choices))}")
        return self.value

    def number(self) -> float:
        is_integer = type(self.value) is int and abs(self.value) < 1e308
        if type(self.value) is float or is_integer or self.value in _NOT_FINITE:
            return float(self.value)
        raise self.damaged("must be a number")

    def numbers(self, length: int | None = None) -> Floats:
        values = self._list(length)
        if not all(type(value) is float for value in values):
            values = [item.number() for item in self.items()]
        return np.array(values, dtype=float)

    def _list(self, length: int | None) -> list[Any]:
        values = self._as(list, "a list")
        if length not in (None, len(values)):
            raise self.damaged(f"has {len(values)} entries, not {length}")
        return values

    def _as(self, kind: type, name: str) -> Any:
        if type(self.value) is not kind:
            raise self.damaged(f"must be {name}")
        return self.value
