"""The JSON around a saved fit or tariff: its layout, and the check of its format and version."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar

from catpen._errors import DataError
from catpen._results.saving import format as fmt
from catpen._results.saving.entry import Entry

T = TypeVar("T")


def as_json(document: dict[str, Any]) -> str:
    return _indented(document) + "\n"


def parse(text: str, readers: Mapping[str, Callable[[Entry], T]]) -> T:
    """What the reader of the text's format makes of it."""
    try:
        document = _document(text)
        if not document.has("format") or document["format"].value not in list(readers):
            raise DataError(f"This file is not a saved fit: its 'format' is not {fmt.FORMAT!r}.")
        _check_version(document["version"])
        return readers[document["format"].value](document)
    except RecursionError:
        raise DataError("This file is not a saved fit: it is nested too deeply.") from None


def _document(text: str) -> Entry:
    try:
        return Entry(json.loads(text, parse_constant=_refuse_constant))
    except ValueError as error:
        raise DataError(
            f"This file is not a saved fit, or is damaged: it is not valid JSON ({error})."
        ) from error


def _check_version(entry: Entry) -> None:
    if (version := entry.integer()) > fmt.VERSION:
        raise DataError(
            f"This file was saved in format version {version}, and this release of catpen reads up "
            f"to version {fmt.VERSION}. Upgrade catpen."
        )
    if version < 1:
        raise entry.damaged("must be 1 or more")


def _refuse_constant(token: str) -> NoReturn:
    raise ValueError(f"{token} is not allowed")


def _indented(value: Any, indent: str = "") -> str:
    """JSON with a line per field, and not one per number, so that people can read and diff it."""
    inner = indent + " "
    if isinstance(value, dict) and value and "type" not in value:
        lines = [f'{inner}"{key}": {_indented(item, inner)}' for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return "[\n" + ",\n".join(inner + _indented(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
