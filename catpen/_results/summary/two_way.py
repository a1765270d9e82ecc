"""The coefficients of two factors' interaction, with one factor down and the other across."""

from collections.abc import Callable, Iterator

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._problem.block import Block
from catpen._results.group_names import axis_namer
from catpen._results.summary.digits import aligned
from catpen._results.summary.report import Grid, Row
from catpen._results.wording import one_line

_LARGEST = 24, 12  # distinct rows and columns, unless all groups are asked for
_LONGEST_NAME = 20
_WIDTH = 77  # characters; further columns go into a further grid


def grids(
    title: str, block: Block, coef: Floats, groups: Ints, show: Callable[[float], str], whole: bool
) -> Iterator[Grid]:
    """Rows that are fused in every column are shown once, and so are such columns."""
    table, fused = (values[block.nodes].reshape(block.shape) for values in (coef, groups))
    sides = [(axis, _alike(own)) for axis, own in zip(block.axes, (fused, fused.T), strict=True)]
    if len(sides[1][1]) > max(len(sides[0][1]), _LARGEST[1]):
        sides, table = sides[::-1], table.T
    (down, rows), (across, columns) = sides
    if not whole and (len(rows) > _LARGEST[0] or len(columns) > _LARGEST[1]):
        return
    names, heads = (
        [one_line(name, _LONGEST_NAME) for name in map(axis_namer(axis), sets)]
        for axis, sets in sides
    )
    cells = [aligned([show(table[row[0], column[0]]) for row in rows]) for column in columns]
    widths = [2 + max(map(len, [head, *own])) for head, own in zip(heads, cells, strict=True)]
    caption = one_line(f"{title}: coef by {down.factor.name} (rows) and {across.factor.name}")
    for chosen in _fitting(widths, _WIDTH - max(map(len, names))):
        lines = zip(names, zip(*cells[chosen], strict=True), strict=True)
        yield Grid(caption, tuple(heads[chosen]), [Row(*line) for line in lines])


def _alike(fused: Ints) -> list[list[int]]:
    found: dict[bytes, list[int]] = {}
    for at, row in enumerate(fused):
        found.setdefault(row.tobytes(), []).append(at)
    return list(found.values())


def _fitting(widths: list[int], room: int) -> Iterator[slice]:
    """Runs of columns that fit side by side."""
    start = 0
    while start < len(widths):
        stop = start + max(int((np.cumsum(widths[start:]) <= room).sum()), 1)
        yield slice(start, stop)
        start = stop
