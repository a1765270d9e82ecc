"""Finds the columns that a model names in a frame's header."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from numbers import Integral
from typing import Any

from catpen._data.spreadsheets import header_hint
from catpen._errors import DataError, few, nearest
from catpen._spec.labels import tidy


def locate(
    wanted: Iterable[str], present: Sequence[Any], reserved: Collection[str] = ()
) -> dict[str, Any]:
    """Each name's column: that of the same name, or else the only one that differs just in case
    or outer spaces. No column serves two names, and one named in `reserved` serves only that."""
    wanted = list(dict.fromkeys(wanted))
    found: dict[str, Any] = {}
    for name in wanted:
        fitting = candidates(name, present, [*wanted, *reserved, *found.values()])
        if not present:
            raise DataError(f"The data is empty: it has no column {name!r}, nor any other.")
        if not fitting:
            raise DataError(
                f"The data has no column {name!r}. The nearest is {nearest(name, present)!r}."
                + header_hint(name, present)
            )
        if len(set(fitting)) > 1:
            raise DataError(
                f"The data has no column {name!r}, but {few(fitting)} differ from it only in case "
                "or spaces. Use the exact name of one."
            )
        if len(fitting) > 1:
            raise DataError(f"The data has {len(fitting)} columns named {fitting[0]!r}. Keep one.")
        found[name] = fitting[0]
    return found


def candidates(name: str, present: Sequence[Any], taken: Collection[Any] = ()) -> list[Any]:
    """The columns that a name may mean."""
    exact = [other for other in present if other == name]
    return exact or [
        other for other in present if _folded(other) == _folded(name) and other not in taken
    ]


def index_names(index: Any, columns: Sequence[Any]) -> list[Any]:
    """The levels of a pandas index that count as columns: those with a name of their own."""
    return [name for name in index.names if name is not None and name not in columns]


def _folded(name: Any) -> Hashable:
    """A file or another library turns an integer name into text."""
    return (tidy(str(name)) or "").casefold() if isinstance(name, str | Integral) else name
