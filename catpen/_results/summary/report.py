"""A summary's words and rounded numbers, before they take the form of text, HTML or LaTeX."""

from typing import NamedTuple


class Row(NamedTuple):
    """Spaces at the end of a cell line its decimal point up with those of its column."""

    name: str
    cells: tuple[str, ...]


class Section(NamedTuple):
    """A term's rows. The intercept's section has no title."""

    title: str
    detail: str
    rows: list[Row]


class Report(NamedTuple):
    title: str
    facts: list[tuple[str, str]]
    columns: tuple[str, ...]
    sections: list[Section]
    notes: list[str]
