"""A validation's panels that belong to no column: the lifts, dislocation and calibration."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catpen._results.level_names import level_name
from catpen._results.plots import canvas
from catpen._results.plots.canvas import COLORS, GREY, MARKERS, literal
from catpen._results.plots.rates import Words, draw_rates, name_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_lift(ax: "Axes", table: pd.DataFrame, words: Words) -> None:
    draw_rates(ax, table, words, "lift", len(table), f"tenths of the {words.unit}, by fitted rate")


def draw_double_lift(ax: "Axes", table: pd.DataFrame, words: Words) -> None:
    note = f"tenths of the {words.unit}, by fitted ÷ against"
    draw_rates(ax, table, words, "double lift", len(table), note)


def draw_dislocation(ax: "Axes", table: pd.DataFrame, words: Words) -> None:
    shares = table["count"] / table["count"].sum()
    bars = ax.bar(np.arange(len(table)), 100 * shares, color=GREY, alpha=0.6)
    texts = ["" if not x else "<0.1" if x < 0.001 else f"{100 * x:.1f}" for x in shares]
    ax.bar_label(bars, texts, fontsize="x-small")
    ax.set_ylabel(literal(f"% of the {words.unit}"))
    name_levels(ax, list(table.index), True, "change from against to fitted")
    canvas.dress(ax, "dislocation")


def draw_calibration(ax: "Axes", table: pd.DataFrame, words: Words) -> None:
    shares = table[["expected", "actual"]].div(table["count"], axis=0)
    ends = [shares.min(axis=None), shares.max(axis=None)]
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    classes, lines = shares.index.unique("class").tolist(), []
    for at, own in enumerate(np.split(shares.to_numpy(), len(classes))):
        color, marker = COLORS[(at + 1) % len(COLORS)], MARKERS[at % len(MARKERS)]
        lines += ax.plot(*own.T, color=color, marker=marker, markersize=4.5, linewidth=0.8)
    ax.legend(lines, [literal(level_name(label), 24) for label in classes], fontsize="x-small")
    ax.set(xlabel="predicted probability", ylabel="observed share")
    canvas.dress(ax, "calibration")


OVERALL = {
    "lift": draw_lift,
    "double lift": draw_double_lift,
    "dislocation": draw_dislocation,
    "calibration": draw_calibration,
}
