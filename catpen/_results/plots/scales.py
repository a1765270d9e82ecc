"""The axis of effects, and the axis of penalties."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from catpen._arrays import Floats
from catpen._errors import SpecError, check_choice
from catpen._problem.layout import Layout
from catpen._results.plots.canvas import GREY, literal
from catpen._results.summary.digits import brief
from catpen._results.wording import ratio_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_READABLE = 1e-4, 25.0  # the largest effect on the link scale, for ratios that ticks can show


class EffectScale:
    """An axis for the link values `shown`: as they are, or as ratios on a log axis.

    Ratios such as 1.000000002 or 1e+40 cannot be read, so those effects stay as they are.
    """

    def __init__(self, layout: Layout, exponentiate: bool, shown: Floats) -> None:
        self._low, self._high = min(shown.min(), 0.0), max(shown.max(), 0.0)
        largest = np.abs(shown).max()
        self.is_ratio = exponentiate and (not largest or _READABLE[0] < largest < _READABLE[1])
        scale, response = ratio_scale(layout), literal(layout.description.response, 24)
        if self.is_ratio:
            self.name = scale.ratio if scale else "exp(effect)"
        else:
            self.name = f"log {scale.ratio}" if scale else f"effect on {response}"

    def __call__(self, values: Floats) -> Floats:
        return np.exp(values) if self.is_ratio else values

    def apply(self, ax: "Axes", which: str, below: float = 0.0) -> None:
        """Set up the `"x"` or `"y"` axis, with a share `below` of it left free."""
        margin = 0.08 * (self._high - self._low) or 0.5
        low, high = self._low - margin, self._high + margin
        limits = np.array([low - (high - low) * below / (1 - below), high])
        if self.is_ratio:
            ax.set(**{f"{which}scale": "log"})
            _ratio_ticks(getattr(ax, f"{which}axis"), high - low)
        ax.set(**{f"{which}lim": self(limits), f"{which}label": self.name})
        line = ax.axhline if which == "y" else ax.axvline
        line(float(self.is_ratio), color=GREY, linewidth=0.6, zorder=0.5)

    def name_colours(self, bar: Any) -> None:
        """Label a colour bar, whose scale is symmetric about no effect."""
        if self.is_ratio:
            _ratio_ticks(bar.ax.yaxis, 2 * max(self._high, -self._low))
        bar.set_label(self.name)
        bar.ax.tick_params(labelsize="small")


def _ratio_ticks(axis: Any, span: float) -> None:
    """Plain numbers such as 0.8 and 1.2, where a log axis would show powers of ten."""
    from matplotlib import ticker

    if span < np.log(4):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if span < np.log(10) else (1, 2, 5)
        locator = (
            ticker.LogLocator(subs=steps) if span < np.log(300) else ticker.LogLocator(numticks=6)
        )
        axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


class PenaltyScale:
    """Runs from the simplest fit on the left to the freest on the right.

    A log axis has no place for a lam of 0 or ∞, so each gets one just beyond the other values.
    """

    def __init__(self, x: str, values: Sequence[float | None]) -> None:
        self._x, array = x, np.array(values, dtype=float)
        if not len(array):
            raise SpecError("There is no fit to plot.")
        if np.isnan(array).any():
            raise SpecError("These fits have no fraction, as s_max does not exist. Use x='lam'.")
        inner = array[(array > 0) & (array < np.inf)]
        self._low, self._high = (
            (float(inner.min()), float(inner.max())) if len(inner) else (1.0, 1.0)
        )
        self._gap = max((self._high / self._low) ** 0.1, 1.5)
        self._ends = {name: end for name, end in [("0", 0), ("∞", np.inf)] if end in array}
        self._has_inner = bool(len(inner))
        self.positions = self.place(array)
        self.order = np.argsort(array if x == "fraction" else -array, kind="stable")

    @staticmethod
    def check(x: str) -> None:
        check_choice("x", x, ("lam", "fraction"))

    def place(self, values: Any) -> Floats:
        if self._x == "fraction":
            return np.asarray(values)
        finite = np.where(np.isinf(values), self._high * self._gap, values)
        return np.where(finite == 0, self._low / self._gap, finite)

    def apply(self, ax: "Axes") -> None:
        if self._x == "fraction":
            ax.set_xlabel("fraction")
            return
        ax.set_xscale("log")
        ax.set_xlabel("lam")
        ax.xaxis.set_inverted(True)
        ticks = {float(self.place(end)): literal(name) for name, end in self._ends.items()}
        for position in ticks:  # marks where the axis is broken
            beside = self._low if position < self._low else self._high
            ax.axvline(np.sqrt(position * beside), color=GREY, linewidth=0.6, linestyle=":")
        for tick in self._round_values() if self._has_inner else ():
            ticks[tick] = brief(tick, 3) if 1e-4 <= tick < 1e6 else f"{tick:.3g}"
        ax.set_xticks(list(ticks), list(ticks.values()))
        ax.set_xticks([], minor=True)

    def _round_values(self) -> Floats:
        powers = 10.0 ** np.arange(np.floor(np.log10(self._low)), np.log10(self._high) + 1)
        for steps in ([1], [1, 3], [1, 2, 5]):
            ticks = np.outer(powers, steps).ravel()
            ticks = ticks[(ticks >= self._low * 0.999) & (ticks <= self._high * 1.001)]
            if len(ticks) >= 3:
                return ticks[:: int(np.ceil(len(ticks) / 6))]
        return np.unique([self._low, self._high])
