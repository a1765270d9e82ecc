"""A summary as plain text."""

import unicodedata
from collections.abc import Iterator
from textwrap import wrap

from catpen._results.summary.report import Grid, Report, Row, Section

_WIDTH = 79
_NARROWEST = 60
_GAP = "  "


def as_text(report: Report) -> str:
    rows = [row for section in report.sections for row in section.rows]
    widths = [
        max(map(len, cells)) for cells in zip(report.columns, *(r.cells for r in rows), strict=True)
    ]
    numbers = sum(widths) + len(_GAP) * len(widths)
    longest = max(_width(row.name) for row in rows) + len(_GAP)
    names = max(min(longest, _WIDTH - numbers), _NARROWEST - numbers, 24)
    total = names + numbers
    lines = [*wrap(report.title, total), "=" * total, *_facts(report, total), "-" * total]
    lines += [*_row(Row("", report.columns), "", names, widths), "-" * total]
    for section in report.sections:
        lines += _heading(section, total)
        for row in section.rows:
            lines += _row(row, _GAP if section.title else "", names, widths)
    for grid in report.grids:
        lines += ["-" * total, *_grid(grid, total)]
    lines.append("=" * total)
    for note in report.notes:
        lines += wrap(note, total, subsequent_indent=_GAP)
    return "\n".join(line.rstrip() for line in lines)


def _facts(report: Report, total: int) -> Iterator[str]:
    indent = max(len(name) for name, _ in report.facts) + len(_GAP)
    for name, value in report.facts:
        yield from wrap(
            value, total, initial_indent=name.ljust(indent), subsequent_indent=" " * indent
        )


def _heading(section: Section, total: int) -> list[str]:
    text = f"{section.title}: {section.detail}" if section.detail else section.title
    return wrap(text, total, subsequent_indent=3 * _GAP)


def _grid(grid: Grid, total: int) -> Iterator[str]:
    rows = [Row("", grid.columns), *grid.rows]
    widths = [max(map(len, cells)) for cells in zip(*(row.cells for row in rows), strict=True)]
    names = max(_width(row.name) for row in rows) + len(_GAP)
    yield from wrap(grid.title, total, subsequent_indent=3 * _GAP)
    for row in rows:
        yield from _row(row, _GAP, names, widths)


def _row(row: Row, indent: str, names: int, widths: list[int]) -> list[str]:
    room = names * len(row.name) // _width(row.name) if _width(row.name) > len(row.name) else names
    first, *rest = wrap(
        row.name, room, initial_indent=indent, subsequent_indent=2 * _GAP, break_on_hyphens=False
    ) or [""]
    cells = "".join(_GAP + cell.rjust(width) for cell, width in zip(row.cells, widths, strict=True))
    return [first + " " * (names - _width(first)) + cells, *rest]


def _width(text: str) -> int:
    """The width in a terminal: two columns for a wide character, none for a combining one."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(bool(unicodedata.combining(character)) for character in text)
