"""A summary as LaTeX."""

from collections.abc import Iterator

from catpen._results.summary.report import Grid, Report, Section
from catpen._results.tex import escape

_SHORT_NAME = 30  # characters; a column with a longer name wraps
_FULL = r"@{}p{0.9\linewidth}@{}"


def as_latex(report: Report, longtable: bool) -> str:
    span, kind = len(report.columns) + 1, "longtable" if longtable else "tabular"
    wraps = any(len(row.name) > _SHORT_NAME for part in report.sections for row in part.rows)
    # The first column gets the width that the numbers leave, at half an em a digit, so that the
    # table is as wide as its notes.
    digits = sum(_widest(report, column) for column in range(span - 1))
    names = rf"p{{\dimexpr0.9\linewidth-{digits / 2:g}em-{2 * (span - 1)}\tabcolsep\relax}}"
    lines = [rf"\begin{{{kind}}}{{@{{}}{names}{'r' * (span - 1)}@{{}}}}", r"\hline"]
    lines += [_across(span, rf"\textbf{{{escape(report.title)}}}")]
    lines += [_across(span, escape(f"{name}: {value}")) for name, value in report.facts]
    heads = [r"\hline", " & ".join(["", *report.columns]) + r" \\", r"\hline"]
    lines += [*heads, r"\endfirsthead", *heads, r"\endhead"] if longtable else heads
    for section in report.sections:
        lines += _section(section, span, wraps)
    lines += [r"\hline", *(_across(span, rf"\footnotesize {escape(n)}") for n in report.notes)]
    return "\n".join([*lines, rf"\end{{{kind}}}", "", *map(_grid, report.grids)])


def _grid(grid: Grid) -> str:
    span = len(grid.columns) + 1
    lines = [rf"\medskip\noindent {escape(grid.title)}\par"]
    lines += [rf"\noindent\begin{{tabular}}{{@{{}}l{'r' * (span - 1)}@{{}}}}", r"\hline"]
    lines += [" & ".join(["", *map(escape, grid.columns)]) + r" \\", r"\hline"]
    lines += _section(Section("", "", grid.rows), span, wraps=False)
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _widest(report: Report, column: int) -> int:
    cells = (row.cells[column] for section in report.sections for row in section.rows)
    # Scientific notation is set with "×10", which takes about three more characters.
    return max(len(report.columns[column]), *(len(cell) + 3 * ("e" in cell) for cell in cells))


def _across(span: int, text: str) -> str:
    return rf"\multicolumn{{{span}}}{{{_FULL}}}{{\raggedright {text}}} \\"


def _section(section: Section, span: int, wraps: bool) -> Iterator[str]:
    if section.title:
        detail = f": {escape(section.detail)}" if section.detail else ""
        yield _across(span, rf"\textbf{{{escape(section.title)}}}{detail}")
    start = r"\raggedright\hangindent=2em " * wraps + r"\quad " * bool(section.title)
    for row in section.rows:
        yield " & ".join([start + escape(row.name), *map(_number, row.cells)]) + r" \\"


def _number(cell: str) -> str:
    """The cell in math mode, with its padding as phantom digits that align the decimal points."""
    number, padding = cell.rstrip(), len(cell) - len(cell.rstrip())
    if not number:
        return ""
    if "exp" in number or number.endswith(("inf", "nan")):
        return escape(number)
    mantissa, _, exponent = number.replace(",", "{,}").partition("e")
    power = rf"\times10^{{{int(exponent)}}}" if exponent else ""
    blank = ("0" if "." in number else ".") + "0" * (padding - 1)
    return f"${mantissa}{power}" + (rf"\phantom{{{blank}}}$" if padding else "$")
