"""Each level's observed effect, drawn over a term's fitted effects."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from catpen._arrays import Floats
from catpen._problem.block import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RARE = 0.02  # the share of the count whose observations may lie off the scale


class Panel(Protocol):
    width: float
    height: float
    key: str  # how to read it

    def draw(self, ax: "Axes") -> None: ...


class Observed(NamedTuple):
    """By level: what to add to its effect to match its actual total, and its count."""

    shifts: Floats
    counts: Floats


class Overlay(Protocol):
    def by_level(self, block: Block) -> Observed: ...

    def panel(self, block: Block) -> Panel:
        """Observed against fitted rates, for a term whose own panel has no place for them."""


def is_common(counts: Floats) -> np.ndarray:
    """All levels but the rarest, whose noise must not flatten the rest."""
    order, common = np.argsort(counts, kind="stable"), np.empty(len(counts), dtype=bool)
    common[order] = counts[order].cumsum() > _RARE * counts.sum()
    return common
