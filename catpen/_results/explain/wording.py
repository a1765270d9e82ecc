"""Numbers and lists in words."""

from collections.abc import Callable, Sequence

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._problem.layout import Block, Layout
from catpen._results.group_names import entry_name

FEW = 12  # a longer list is summarized


def number(value: float) -> str:
    return f"{value + 0.0:.4g}"


def listed(items: Sequence | np.ndarray, name: Callable = str, joint: str = ", ") -> str:
    """The first few items, and how many more there are."""
    more = [f"... ({len(items) - FEW:,} more)"] if len(items) > FEW else []
    return joint.join([*map(name, items[:FEW]), *more])


def values_by_name(values: Floats, name: Callable[[int], str]) -> str:
    """One value if all are equal, else each with its name, or their range if they are many."""
    if np.ptp(values) == 0:
        return number(values[0]) + (" for all" if len(values) > 1 else "")
    if len(values) > FEW:
        return f"{len(values):,} values from {number(values.min())} to {number(values.max())}"
    return ", ".join(f"{number(value)} for {name(at)}" for at, value in enumerate(values))


def block_name(layout: Layout, block: Block) -> str:
    """The term's name, with the threshold where the term has a copy for each."""
    if block.term is None or block.threshold is None:
        return str(block.graph.name)
    return f"{block.graph.name} at {layout.threshold_labels[block.threshold]}"


def levels_at(block: Block, nodes: Ints | list[int]) -> str:
    """The labels of some of a block's nodes. A slope's anchor has none, and shows as 0."""
    labels = [_label(block, at) if at < len(block.graph.levels) else "0" for at in nodes]
    return labels[0] if len(labels) == 1 else f"({', '.join(labels)})"


def _label(block: Block, at: int) -> str:
    level = block.graph.levels[at]
    return entry_name(block.axes, at) if isinstance(level, tuple) else str(level)
