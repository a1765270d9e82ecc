"""A summary's content as strings, from which its text, HTML and LaTeX are rendered."""

from typing import NamedTuple


class Row(NamedTuple):
    """A row of the table. Trailing spaces in a cell align the decimal points of its column."""

    name: str
    cells: tuple[str, ...]


class Section(NamedTuple):
    """A term's rows. The intercept's section has no title."""

    title: str
    detail: str
    rows: list[Row]


class Grid(NamedTuple):
    """A two-way table, which follows the main one."""

    title: str
    columns: tuple[str, ...]
    rows: list[Row]


class Report(NamedTuple):
    title: str
    facts: list[tuple[str, str]]
    columns: tuple[str, ...]
    sections: list[Section]
    notes: list[str]
    grids: tuple[Grid, ...] = ()
