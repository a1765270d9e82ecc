"""Panels of observed against fitted rates, from tables of `count`, `actual` and `expected`."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from catpen._arrays import Floats
from catpen._results.plots import canvas
from catpen._results.plots.canvas import COLORS, GREY, literal
from catpen._results.plots.observed import is_common

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FITTED, _OBSERVED, _AGAINST = COLORS[:3]
_BARS = 0.25  # the share of a panel that the counts take
_BAND = "95% range of observed, if the fit is right"
_LINE = 52  # characters that fit side by side under a panel


class Words(NamedTuple):
    rate: str
    unit: str


def draw_rates(
    ax: "Axes", table: pd.DataFrame, words: Words, title: Any, n_joined: int, note: str = ""
) -> None:
    """The first `n_joined` rows are in order, so a line joins them. A `variance` adds the bars."""
    from matplotlib.ticker import MaxNLocator

    count, at = table["count"].to_numpy(), np.arange(len(table))
    rates = table.div(np.where(count > 0, count, np.nan), axis=0)
    fitted, observed = rates["expected"].to_numpy(), rates["actual"].to_numpy()
    has_bars, size = "variance" in table, 4.5 if len(at) <= 40 else 2.5
    margin = 1.96 * np.sqrt(rates["variance"] / count).to_numpy() if has_bars else 0.0
    band = np.array([fitted - margin, fitted + margin])
    low, high = _limits(count, observed, band, rates.filter(["expected", "against"]).to_numpy())
    if has_bars:
        width = 1.0 if n_joined > 16 else min(0.7, 0.12 * len(at))
        bottom, top = np.clip(band, low, high)
        ax.bar(at, top - bottom, width, bottom, color=_FITTED, alpha=0.14, lw=0, label=_BAND)
        _counts(ax, count, width, words)
    if "against" in table:
        _series(ax, rates["against"].to_numpy(), n_joined, _AGAINST, "against", "--")
    _series(ax, fitted, n_joined, _FITTED, "fitted", "-")
    points: dict[str, Any] = {"color": _OBSERVED, "linestyle": "none", "markersize": size}
    inside = np.where((low <= observed) & (observed <= high), observed, np.nan)
    ax.plot(at, inside, marker="o", label="observed", gid="observed", **points)
    for beyond, end, marker in (observed > high, high, "^"), (observed < low, low, "v"):
        ax.plot(at[beyond], np.full(beyond.sum(), end), marker=marker, mfc="none", **points)
    pad = 0.04 * (high - low)
    ax.set_ylim(low - pad - has_bars * (high - low) * _BARS / (1 - _BARS), high + pad)
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    ax.set_yticks([tick for tick in ticks if low - pad <= tick <= high + pad])
    ax.set_ylabel(literal(words.rate, 36))
    canvas.dress(ax, title)
    name_levels(ax, list(table.index), n_joined > 0, note)


def _limits(count: Floats, observed: Floats, band: Floats, fitted: Floats) -> tuple[float, float]:
    common = is_common(count)
    shown = np.concatenate([observed[common], band[:, common].ravel(), fitted.ravel()])
    low, high = np.nanmin(shown), np.nanmax(shown)
    room = 0.25 * (high - low) or 0.1 * abs(high) or 1.0
    near = observed[(low - room <= observed) & (observed <= high + room)]
    low, high = min(low, near.min()), max(high, near.max())
    pad = 0.08 * (high - low) if high - low > 1e-12 * abs(high) else 0.1 * abs(high) or 1.0
    floor = 0.0 if min(np.nanmin(observed), np.nanmin(fitted)) >= 0 else -np.inf
    return float(max(low - pad, floor)), float(high + pad)


def _series(ax: "Axes", rates: Floats, n_joined: int, color: str, label: str, dash: str) -> None:
    """A line through the ordered levels, and a dash at each other one."""
    at, half = np.arange(len(rates), dtype=float), min(0.35, 0.06 * len(rates))
    joined = (at < n_joined) & ~np.isnan(rates)
    joined &= joined.sum() > 1
    places = np.add.outer(at[~joined], [np.nan, -half, half]).ravel()
    x, y = np.append(at[joined], places), np.append(rates[joined], rates[~joined].repeat(3))
    ax.plot(x, y, color=color, linestyle=dash, linewidth=1.7, label=label, gid=label)


def _counts(ax: "Axes", count: Floats, width: float, words: Words) -> None:
    twin = ax.twinx()
    twin.bar(np.arange(len(count)), count, width, color=GREY, alpha=0.35, linewidth=0)
    twin.set_ylim(0, count.max() / (_BARS * 0.88))
    most = f"{count.max():,.0f}" if count.max() >= 100 else f"{count.max():.3g}"
    twin.set_yticks([count.max()], [f"{most}\n{words.unit}"])
    twin.tick_params(labelsize="x-small", colors="#555555")
    twin.spines[:].set_visible(False)
    twin.grid(False)


def name_levels(ax: "Axes", names: list[Any], is_ordered: bool, note: str) -> None:
    step = -(-len(names) // 12) if is_ordered and len(names) > 16 else 1
    labels = [literal(name, 22) for name in names[::step]]
    style: dict[str, Any] = {}
    if (max(map(len, labels)) + 1) * len(labels) > _LINE:
        style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    if len(labels) > 20:
        style = {"rotation": 90}
    ax.set_xticks(range(0, len(names), step), labels, **style)
    pad = max(0.6, 0.015 * len(names))
    ax.set_xlim(-pad, len(names) - 1 + pad)
    ax.set_xlabel(literal(note), fontsize="small")
    if len(labels) > 20:
        ax.xaxis.set_tick_params(labelsize="xx-small")


def add_legend(owner: Any, ax: "Axes") -> None:
    """The key to a panel's rates: under a figure, or inside the caller's `Axes`."""
    handles, labels = ax.get_legend_handles_labels()
    if handles and owner is ax:
        ax.legend(handles, labels, fontsize="x-small", framealpha=0.7)
    elif handles:
        place = {"loc": "outside lower center", "ncols": 4, "frameon": False}
        owner.legend(handles, labels, fontsize="small", **place)
