"""Fits as versioned JSON. docs/saving.md describes the format."""

from catpen._results.saving.files import File, read_text, write_text
from catpen._results.saving.reader import parse
from catpen._results.saving.writer import serialize

__all__ = ["File", "parse", "read_text", "serialize", "write_text"]
