"""`Tuning.plot`: the score against the penalty."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catpen._results.plots import canvas
from catpen._results.plots.canvas import COLORS, GREY
from catpen._results.plots.scales import PenaltyScale
from catpen._results.summary.digits import brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMES = {"cv": "held-out deviance", "aicc": "AICc", "cp": "Cp", "score": "held-out score"}


def plot_curve(
    scores: pd.DataFrame,
    criterion: str,
    points: Mapping[str, pd.Series],
    rule: str,
    x: str,
    ax: Any,
) -> "Figure":
    """`points` has the row of scores that each rule chooses."""
    canvas.pyplot()
    PenaltyScale.check(x)
    others = scores.iloc[:0]
    if "relax" in scores:
        is_chosen = scores["relax"] == points[rule]["relax"]
        scores, others = scores[is_chosen], scores[~is_chosen]
    along = PenaltyScale(x, scores[x].tolist())
    figure, [ax] = canvas.panels(ax, [3.75], 6.4)
    for k, (relax, own) in enumerate(others.groupby("relax") if len(others) else ()):
        own, style = own.sort_values(x), {"color": GREY, "lw": 0.9, "dashes": (1 + 2 * k, 1.5)}
        ax.plot(along.place(own[x].to_numpy()), own["score"], label=f"relax = {relax:g}", **style)
    places, rows = along.positions[along.order], scores.iloc[along.order]
    columns = rows["score"], rows["paired_se" if rule == "paired" else "se"]
    score, se = (column.where(np.isfinite(column)).to_numpy() for column in columns)
    ax.plot(places, score, color=COLORS[0], marker=".", markersize=4, gid="score")
    if np.isfinite(se).any():
        band: dict[str, Any] = {"color": COLORS[0], "alpha": 0.2, "linewidth": 0}
        ax.fill_between(places, score - se, score + se, label="± 1 standard error", **band)
        limit = points["min"]["score"] + (0 if rule == "paired" else points["min"]["se"])
        ax.axhline(limit, color=GREY, lw=0.6, ls="--")
    for (name, row), marker, color in zip(points.items(), "os", COLORS[1:], strict=False):
        label = _label(name, row, x, name == rule and len(points) > 1)
        _mark(ax, float(along.place(row[x])), row["score"], label, marker, color)
    canvas.dress(ax)
    along.apply(ax)
    ax.set_ylabel(_NAMES.get(criterion, criterion.upper()))
    _df_axis(ax, places, rows["df"].to_numpy())
    ax.legend(fontsize="small", framealpha=0.9, edgecolor="none")
    return figure


def _label(name: str, row: pd.Series, x: str, is_chosen: bool) -> str:
    df = "" if np.isnan(row["df"]) else f", df = {brief(row['df'], 3)}"
    relax = f", relax = {row['relax']:g}" if "relax" in row else ""
    return f"{name}{' (chosen)' * is_chosen}: {x} = {brief(row[x], 3)}{relax}{df}"


def _mark(ax: "Axes", place: float, score: float, label: str, marker: str, color: str) -> None:
    # The square is open and larger, so that both show where the two rules agree.
    size, face = (7, color) if marker == "o" else (10, "none")
    ax.axvline(place, color=color, linewidth=0.8, linestyle=":")
    ax.plot(
        place, score, marker, color=color, ms=size, mfc=face, mew=1.5, label=label, gid="choice"
    )


def _df_axis(ax: "Axes", places: np.ndarray, df: np.ndarray) -> None:
    """The degrees of freedom along the top, at fits that lie well apart."""
    if np.isnan(df).any():
        return
    even = np.log(places) if ax.get_xscale() == "log" else places
    kept = [0]
    for at in range(1, len(places)):
        if abs(even[at] - even[kept[-1]]) > np.ptp(even) / 9:
            kept.append(at)
    # The usual ticks would put their common factor in the corner that this axis takes.
    ax.yaxis.set_major_formatter(lambda value, _: "−" * int(value < 0) + f"{abs(value):,.10g}")
    top = ax.secondary_xaxis("top")
    top.set_xticks(places[kept], [brief(value, 3) for value in df[kept]])
    top.set_xticks([], minor=True)
    top.tick_params(labelsize="small")
    top.set_xlabel("df")
