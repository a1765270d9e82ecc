"""`Path.plot`: every level's effect against the penalty."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import isotonic_regression

from catpen._arrays import Floats, Ints
from catpen._problem.layout import Block, Layout
from catpen._results.group_names import entry_name
from catpen._results.plots import canvas
from catpen._results.plots.canvas import COLORS, DASHES, PANEL_HEIGHT, literal
from catpen._results.plots.scales import EffectScale, PenaltyScale
from catpen._results.source import Source
from catpen._results.wording import block_name, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 30  # beyond this, only the highest and the lowest lines are named
_EXTREMES = 4
_LABEL_HEIGHT = 0.15


def plot_paths(
    sources: Sequence[Source], x: str, terms: Any, ax: Any, exponentiate: bool
) -> "Figure":
    canvas.pyplot()
    PenaltyScale.check(x)
    along = PenaltyScale(x, [getattr(source, x) for source in sources])
    layout, ordered = sources[0].layout, [sources[at] for at in along.order]
    blocks = [block for name in canvas.chosen_terms(layout, terms) for block in layout.terms[name]]
    coef = np.array([source.coefficients for source in ordered])
    groups = np.array([source.groups for source in ordered])
    labels = [_labels(block, coef[-1, block.nodes]) for block in blocks]
    heights = [max(PANEL_HEIGHT, 1 + _LABEL_HEIGHT * len(own)) for own in labels]
    longest = max((len(label) for own in labels for label in own.values()), default=0)
    figure, axes = canvas.panels(ax, heights, 4.4 + 0.07 * longest)
    places = along.positions[along.order]
    for block, own, names in zip(blocks, axes, labels, strict=True):
        scale = EffectScale(layout, exponentiate, coef[:, block.nodes])
        values = scale(coef[:, block.nodes])
        _lines(own, places, values, names)
        _merges(own, places, values, groups[:, block.nodes])
        _dress(own, layout, block)
        along.apply(own)
        scale.apply(own, "y")
        own.set_ylabel(scale.name + ", per unit" * (block.multiplier is not None))
        _name_lines(own, places[-1], values[-1], names)
    return figure


def _labels(block: Block, last: Floats) -> dict[int, str]:
    """The names of the lines that get one, from the lowest to the highest."""
    order = np.argsort(last, kind="stable").tolist() if block.axes else []
    named = order if len(order) <= _MOST_LABELS else order[:_EXTREMES] + order[-_EXTREMES:]
    return {at: literal(entry_name(block.axes, at), 36) for at in named}


def _style(rank: int) -> dict[str, Any]:
    """Neighbouring lines differ in both colour and dashes."""
    return {"color": COLORS[rank % len(COLORS)], "linestyle": DASHES[rank % len(DASHES)]}


def _lines(ax: "Axes", places: Floats, values: Floats, names: dict[int, str]) -> None:
    from matplotlib.collections import LineCollection

    size = values.shape[1]
    if size > _MOST_LABELS:
        rest = [np.column_stack([places, values[:, at]]) for at in range(size) if at not in names]
        alpha = float(np.clip(30 / size, 0.08, 0.5))
        ax.add_collection(LineCollection(rest, colors=canvas.GREY, linewidths=0.6, alpha=alpha))
    for rank, at in enumerate(names or [0]):
        marker = "o" if np.ptp(places) == 0 else None
        ax.plot(places, values[:, at], linewidth=1.3, marker=marker, gid="path", **_style(rank))


def _merges(ax: "Axes", places: Floats, values: Floats, groups: Ints) -> None:
    """A dot on each group at the last fit before it splits."""
    points = []
    for at in range(len(places) - 1 if values.shape[1] <= _MOST_LABELS else 0):
        _, first, which = np.unique(groups[at], return_index=True, return_inverse=True)
        splitting = np.unique(which[groups[at + 1] != groups[at + 1, first[which]]])
        points += [(places[at], values[at, level]) for level in first[splitting]]
    x, y = np.reshape(points, (-1, 2)).T
    ax.plot(x, y, "o", color=ax.xaxis.label.get_color(), markersize=2.8, gid="merges")


def _dress(ax: "Axes", layout: Layout, block: Block) -> None:
    size = len(block.graph.levels)
    many = f" ({counted(size, 'level')})" if size > _MOST_LABELS else ""
    canvas.dress(ax, block_name(layout, block) + many)
    ax.margins(x=0.02)


def _name_lines(ax: "Axes", place: float, ends: Floats, names: dict[int, str]) -> None:
    """Names in the right margin, as near to their lines as they can be without overlapping."""
    if not names:
        return
    to_share = ax.transData + ax.transAxes.inverted()
    wanted = to_share.transform([(place, ends[at]) for at in names])[:, 1]
    inches = ax.bbox.height / ax.figure.dpi
    steps = min(_LABEL_HEIGHT / inches, 1 / len(names)) * np.arange(len(names))
    shares = np.clip(isotonic_regression(wanted - steps).x, 0.01, 0.99 - steps[-1]) + steps
    for rank, ((at, name), share) in enumerate(zip(names.items(), shares, strict=True)):
        leader = {"arrowstyle": "-", "relpos": (0, 0.5), "lw": 0.5, "shrinkA": 0, "shrinkB": 1}
        ax.annotate(
            name,
            (place, ends[at]),
            (1.05, share),
            textcoords="axes fraction",
            va="center",
            fontsize="small",
            arrowprops=leader | {"color": _style(rank)["color"], "patchA": None},
        )
