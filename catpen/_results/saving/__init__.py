"""Fits as versioned JSON. docs/saving.md describes the format."""

from catpen._results.saving.documents import as_json, parse
from catpen._results.saving.files import File, read_text, write_bytes, write_text
from catpen._results.saving.format import FORMAT, TARIFF
from catpen._results.saving.reader import read_fit
from catpen._results.saving.writer import serialize

__all__ = [
    "FORMAT",
    "TARIFF",
    "File",
    "as_json",
    "parse",
    "read_fit",
    "read_text",
    "serialize",
    "write_bytes",
    "write_text",
]
