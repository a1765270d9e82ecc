"""`Fit.plot`: a panel for each term, of the kind that suits it."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

from catpen._arrays import Floats
from catpen._problem.block import Block
from catpen._results.plots import canvas
from catpen._results.plots.canvas import literal
from catpen._results.plots.heat_map import HeatMap
from catpen._results.plots.levels import LevelPanel
from catpen._results.plots.observed import Overlay, Panel
from catpen._results.plots.slopes import SlopePanel
from catpen._results.source import Source
from catpen._results.uncertainty.errors import Errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LETTERS_PER_INCH = 15


def plot_effects(
    source: Source,
    terms: Any,
    ax: Any,
    interval: float | None,
    exponentiate: bool,
    overlay: Overlay | None,
    errors: Errors,
) -> "Figure":
    canvas.pyplot()
    layout = source.layout
    margins = errors.quantile(interval) * errors.se if interval and errors.exist else None
    parts = [
        part
        for name in canvas.chosen_terms(layout, terms)
        for part in _panels(source, layout.terms[name], margins, exponentiate, overlay)
    ]
    width = max(part.width for part in parts)
    figure, axes = canvas.panels(ax, [part.height for part in parts], width)
    for part, own in zip(parts, axes, strict=True):
        part.draw(own)
    if ax is None:
        keys = list(dict.fromkeys(part.key for part in parts))
        if margins is not None and any(isinstance(part, LevelPanel) for part in parts):
            kind = f" ({errors.name})" if errors.name else ""
            keys.append(f"Bands are {100 * (interval or 0):g}% intervals{kind}.")
        key = fill(literal(" ".join(keys)), int(_LETTERS_PER_INCH * figure.get_figwidth()))
        figure.supxlabel(key, fontsize="small", color="#555555")
    return figure


def _panels(
    source: Source,
    blocks: list[Block],
    margins: Floats | None,
    exponentiate: bool,
    overlay: Overlay | None,
) -> list[Panel]:
    """An interaction that is not proportional has a panel for each threshold."""
    first = blocks[0]
    if len(first.axes) == 1 and first.multiplier is None:
        observed = None if overlay is None else overlay.by_level(first)
        return [LevelPanel(source, blocks, margins, exponentiate, observed)]
    experience = [] if overlay is None else [overlay.panel(first)]
    if not first.axes:
        return [LevelPanel(source, blocks, margins, exponentiate, None), *experience]
    kind = HeatMap if first.multiplier is None else SlopePanel
    return [*(kind(source, block, exponentiate) for block in blocks), *experience]
