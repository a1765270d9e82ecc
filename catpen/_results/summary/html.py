"""A summary as HTML, with inline styles and no colours, so that it suits any notebook theme."""

from collections.abc import Iterator
from html import escape

from catpen._results.summary.report import Grid, Report, Section

_LEFT = "text-align:left"
_NUMBER = "text-align:right;white-space:nowrap;font-variant-numeric:tabular-nums"
_FIGURE_SPACE, _PUNCTUATION_SPACE = "&#8199;", "&#8200;"


def as_html(report: Report) -> str:
    # These classes keep a notebook's MathJax from reading "$5–$9" as a formula.
    lines = ['<div class="catpen-summary tex2jax_ignore mathjax_ignore" style="max-width:48em">']
    lines += [f"<p><strong>{escape(report.title)}</strong></p>", "<table>"]
    lines += [
        f'<tr><th scope="row" style="{_LEFT}">{escape(name)}</th>'
        f'<td style="{_LEFT}">{escape(value)}</td></tr>'
        for name, value in report.facts
    ]
    lines += ["</table>", "<table>", _heads(report.columns)]
    for section in report.sections:
        lines += ["<tbody>", *_section(section, len(report.columns) + 1), "</tbody>"]
    lines += ["</table>", *(line for grid in report.grids for line in _grid(grid))]
    lines += [f"<p><small>{escape(note)}</small></p>" for note in report.notes]
    return "\n".join([*lines, "</div>"])


def _heads(columns: tuple[str, ...]) -> str:
    heads = "".join(f'<th scope="col" style="{_NUMBER}">{escape(name)}</th>' for name in columns)
    return f"<thead><tr><td></td>{heads}</tr></thead>"


def _grid(grid: Grid) -> Iterator[str]:
    yield from ["<table>", f"<caption>{escape(grid.title)}</caption>", _heads(grid.columns)]
    yield from ["<tbody>", *_section(Section("", "", grid.rows), 0), "</tbody>", "</table>"]


def _section(section: Section, span: int) -> Iterator[str]:
    if section.title:
        detail = f": {escape(section.detail)}" if section.detail else ""
        title = f"<strong>{escape(section.title)}</strong>{detail}"
        yield f'<tr><td colspan="{span}" style="{_LEFT}">{title}</td></tr>'
    style = f"{_LEFT};overflow-wrap:anywhere" + (";padding-left:1.5em" if section.title else "")
    for row in section.rows:
        cells = "".join(f'<td style="{_NUMBER}">{_number(cell)}</td>' for cell in row.cells)
        yield f'<tr><td style="{style}">{escape(row.name)}</td>{cells}</tr>'


def _number(cell: str) -> str:
    """The cell with its padding as spaces of a digit's or a point's width, which HTML keeps."""
    number, padding = cell.rstrip(), len(cell) - len(cell.rstrip())
    point = _PUNCTUATION_SPACE if padding and "." not in number else ""
    return number + point + _FIGURE_SPACE * (padding - bool(point))
