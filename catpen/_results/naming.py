"""Groups of levels, and their names as people would write them."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from catpen._arrays import Ints
from catpen._errors import SpecError, nearest
from catpen._problem.layout import Block, Layout
from catpen._spec.frozen import as_tuple
from catpen._spec.labels import Label
from catpen._spec.terms import Ordinal

_MOST_NAMED = 12  # levels or ranges in one name; the rest are counted


def members(blocks: list[Block], first: Ints) -> list[list[int]]:
    """The positions of the levels that are fused in all of these blocks, group by group."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for at, key in enumerate(zip(*(first[block.nodes].tolist() for block in blocks), strict=True)):
        groups.setdefault(key, []).append(at)
    return list(groups.values())


def names_by_level(blocks: list[Block], first: Ints) -> list[str]:
    """The name of each level's group. No two groups of a term share a name."""
    names, taken = [""] * len(blocks[0].graph.levels), Counter[str]()
    for group in members(blocks, first):
        name = group_name(blocks[0], group)
        taken[name] += 1
        for at in group:
            names[at] = name if taken[name] == 1 else f"{name} ({taken[name]})"
    return names


def group_name(block: Block, group: list[int]) -> str:
    """Ranges for ordered levels, such as "1930–1940", and else a list, such as "14, 16, 22"."""
    levels = block.graph.levels
    runs = [[at] for at in group]
    if isinstance(block.term, Ordinal):
        steps = groupby(enumerate(group), lambda pair: (pair[1] - pair[0], levels[pair[1]] is None))
        runs = [[at for _, at in run] for _, run in steps]
    parts = [_range(levels[run[0]], levels[run[-1]]) for run in runs[:_MOST_NAMED]]
    rest = sum(map(len, runs[_MOST_NAMED:]))
    return ", ".join(parts) + (f" and {rest} more" if rest else "")


def level_name(label: Label) -> str:
    if label is None:
        return "missing"
    if isinstance(label, pd.Interval):
        return _interval(label, label)
    if (
        isinstance(label, dt.datetime)
        and label.time() == dt.time()
        and not getattr(label, "nanosecond", 0)
    ):
        return label.date().isoformat()
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def _range(low: Label, high: Label) -> str:
    if low is high:
        return level_name(low)
    if isinstance(low, pd.Interval) and isinstance(high, pd.Interval):
        return _interval(low, high)
    ends = level_name(low), level_name(high)
    return (" to " if any(mark in end for end in ends for mark in "-– ") else "–").join(ends)


def _interval(low: pd.Interval, high: pd.Interval) -> str:
    left, right = _limit(low.left), _limit(high.right)
    if left == "-inf":
        return "all" if right == "inf" else f"{'≤' if high.closed_right else '<'} {right}"
    if right == "inf":
        return f"{'≥' if low.closed_left else '>'} {left}"
    return f"{'[' if low.closed_left else '('}{left}, {right}{']' if high.closed_right else ')'}"


def _limit(value: Any) -> str:
    """With all its digits, so that a value lies in the interval that is printed."""
    name = level_name(value)
    if isinstance(value, float) and float(name) != value:
        return repr(float(value)).removesuffix(".0")
    return name


def groups_as_nodes(layout: Layout, groups: Any) -> dict[Block, Ints]:
    """From the `groups=` of a refit to each level's first node. A level left out stands alone."""
    if not isinstance(groups, Mapping):
        raise SpecError("groups must map terms to lists of levels, as fit.groups does.")
    nodes: dict[Block, Ints] = {}
    for name, lists in groups.items():
        if name not in layout.terms:
            near = nearest(name, layout.terms)
            raise SpecError(f"groups names {name!r}, which is no term. The nearest is {near!r}.")
        blocks = layout.terms[name]
        if blocks[0].axes:
            first = _first_levels(blocks[0], as_tuple(f"groups[{name!r}]", lists))
            nodes |= {block: block.start + first for block in blocks}
        elif [list(group) for group in lists] != [[name]]:
            raise SpecError(f"groups names {name!r}, which is a slope and has no levels to merge.")
    return nodes


def _first_levels(block: Block, lists: Iterable[Any]) -> Ints:
    graph = block.graph
    first, seen = np.arange(len(graph.levels)), set()
    for group in lists:
        labels = as_tuple(f"Each group of {graph.name!r}", group)
        positions = [graph._index.position(label, "groups=") for label in labels]
        for at in positions:
            if at in seen:
                raise SpecError(f"groups lists {graph.levels[at]!r} of {graph.name!r} twice.")
            seen.add(at)
        first[positions] = min(positions, default=0)
    return first
