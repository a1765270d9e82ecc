"""A fit as a table for terminals, notebooks and papers."""

from catpen._results.summary.content import report_of
from catpen._results.summary.html import as_html
from catpen._results.summary.latex import as_latex
from catpen._results.summary.report import Report
from catpen._results.summary.text import as_text

__all__ = ["Summary", "report_of"]


class Summary:
    """A fit's table, with a row per group. `Fit.summary` makes it.

    It prints as text, and a notebook shows it as HTML. `Fit.to_frame` has the unrounded numbers.
    """

    def __init__(self, report: Report) -> None:
        self._report = report

    def to_html(self) -> str:
        """The table as an HTML fragment.

        Examples:
            >>> from catpen import Model
            >>> fit = Model("y", ["x"]).fit({"x": ["<a>", "<a>", "b"], "y": [1, 2, 4]}, lam=0)
            >>> "&lt;a&gt; (reference)" in fit.summary().to_html()
            True
        """
        return as_html(self._report)

    def to_latex(self, *, longtable: bool = False) -> str:
        r"""The table as a `tabular`, which needs no package.

        Args:
            longtable: Write a `longtable`, which breaks across pages and needs that package.

        Examples:
            >>> from catpen import Model
            >>> fit = Model("y", ["x"]).fit({"x": ["5%", "5%", "b"], "y": [1, 2, 4]}, lam=0)
            >>> r"5\% (reference)" in fit.summary().to_latex()
            True
        """
        return as_latex(self._report, longtable)

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        return as_text(self._report)
