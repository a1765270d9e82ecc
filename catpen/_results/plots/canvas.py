"""What all plots share: colours, safe text, and the figure's panels."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from catpen._errors import SpecError, nearest
from catpen._problem.layout import Layout
from catpen._results import tex
from catpen._results.wording import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, without the yellow that fades on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")
GREY = "#777777"
PANEL_HEIGHT = 3.0  # inches, as all sizes here


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install 'catpen[plot]'") from error
    return plt


def literal(text: object, most: int | None = None) -> str:
    """Text that matplotlib shows as it is, and does not read as a formula."""
    line = one_line(text, most)
    return tex.escape(line) if pyplot().rcParams["text.usetex"] else line.replace("$", r"\$")


def chosen_terms(layout: Layout, terms: Any) -> list[str]:
    if terms is None:
        terms = layout.terms
    names = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    if not names:
        raise SpecError("There is no term to plot.")
    for name in names:
        if not isinstance(name, str | int | np.integer) or name not in layout.terms:
            near = nearest(name, layout.terms)
            raise SpecError(f"terms names {name!r}, which is no term. The nearest is {near!r}.")
    return names


def panels(ax: Any, heights: Sequence[float], width: float) -> tuple["Figure", list["Axes"]]:
    """The caller's axes, or those of a new figure whose panels have about these sizes."""
    plt = pyplot()
    if ax is None:
        return _new_panels(plt, heights, width)
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(one, plt.Axes) for one in axes):
        raise SpecError(f"ax must be a matplotlib Axes or several, not {type(ax).__name__}.")
    if len(axes) < len(heights):
        raise SpecError(
            f"This plot has {len(heights)} panels, but ax holds {len(axes)} Axes. Pass more, or "
            "choose fewer with terms=."
        )
    figure = axes[0].figure
    while not isinstance(figure, plt.Figure):  # a subfigure
        figure = figure.figure
    return figure, axes[: len(heights)]


def _new_panels(plt: Any, heights: Sequence[float], width: float) -> tuple["Figure", list["Axes"]]:
    """Each panel goes to the column that is shortest so far."""
    n_columns = 1 if len(heights) == 1 else 2 if len(heights) <= 6 else 3
    columns: list[dict[int, float]] = [{} for _ in range(n_columns)]
    for at, height in enumerate(heights):
        min(columns, key=lambda column: sum(column.values()))[at] = height
    tallest = max(sum(column.values()) for column in columns)
    figure = plt.figure(figsize=(max(width * n_columns, 6.4), tallest + 0.3), layout="constrained")
    places: dict[int, Any] = {}
    for cell, column in zip(figure.add_gridspec(1, n_columns), columns, strict=True):
        spare = tallest - sum(column.values())
        ratios = [*column.values(), *([spare] if spare > 0.25 * tallest else [])]
        grid = cell.subgridspec(len(ratios), 1, height_ratios=ratios)
        places |= {at: grid[row] for row, at in enumerate(column)}
    return figure, [figure.add_subplot(places[at]) for at in range(len(heights))]


def dress(ax: "Axes", title: object = None) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(which="both", labelsize="small")
    if title is not None:
        ax.set_title(literal(title, 60), loc="left", fontweight="bold", fontsize="medium")
