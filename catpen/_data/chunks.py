"""One list of categories for a column whose chunks or partitions each have their own."""

from collections.abc import Hashable, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from catpen._data.ordering import has_natural_order, in_order
from catpen._spec.labels import Label, key, tidy


class Categories(NamedTuple):
    """The categories of all chunks.

    Attributes:
        labels: In the one order that agrees with every chunk, or else sorted.
        is_settled: Whether there is such an order.
    """

    labels: list[Label]
    is_settled: bool


def common_categories(listings: Sequence[Sequence[Label]]) -> Categories:
    """Merges lists of tidy labels. Numbers and dates settle an order that the lists leave open."""
    labels: dict[Hashable, Label] = {}
    sorter: TopologicalSorter[Hashable] = TopologicalSorter()
    steps: set[tuple[Hashable, Hashable]] = set()
    for listing in listings:
        own = {key(label): label for label in listing}
        labels.update(own)
        steps.update(pairwise(own))
    for level in labels:
        sorter.add(level)
    for lower, higher in steps:
        sorter.add(higher, lower)
    try:
        order = list(sorter.static_order())
    except CycleError:
        return Categories(in_order(labels.values()), False)
    if steps.issuperset(pairwise(order)):  # a path through all labels leaves no other order
        return Categories([labels[level] for level in order], True)
    ranked = in_order(labels.values())
    rank = {key(label): at for at, label in enumerate(ranked)}
    agrees = all(rank[lower] < rank[higher] for lower, higher in steps)
    return Categories(ranked, agrees and has_natural_order(ranked))


def align_partitions(frame: Any, names: Iterable[str]) -> tuple[Any, list[str]]:
    """A Dask frame whose partitions agree on their categories, and the columns whose order they
    leave open. It takes a pass, as a frame's stated categories may be only its first partition's.
    """
    stated = {name: frame.dtypes[name] for name in names}
    # Dask cannot group by pandas' own type of intervals.
    dtypes: dict[str, Any] = {n: object for n in stated if isinstance(stated[n], pd.IntervalDtype)}
    found, unsettled = [], []
    if names := [name for name, dtype in stated.items() if dtype == "category"]:
        found = frame[names].map_partitions(_dtypes, meta=(None, object)).compute().tolist()
    elif not dtypes:
        return frame, []
    for name in names:
        own = [partition[name] for partition in found if partition[name] == "category"]
        if len(own) < len(found):
            dtypes[name] = object
            continue
        values = pd.Index([value for dtype in own for value in dtype.categories]).unique()
        listings = {tuple(map(tidy, dtype.categories)): None for dtype in own}
        labels, is_settled = common_categories(list(listings))
        rank = {key(label): at for at, label in enumerate(labels)}
        is_ordered = any(dtype.ordered for dtype in own)
        dtypes[name] = pd.CategoricalDtype(sorted(values, key=lambda v: rank[key(v)]), is_ordered)
        unsettled += [name] * (is_ordered and not is_settled)
    return frame.map_partitions(_recast, dtypes, meta=_recast(frame._meta, dtypes)), unsettled


def _dtypes(partition: pd.DataFrame) -> pd.Series:
    return pd.Series([partition.dtypes.to_dict()], dtype=object)


def _recast(partition: pd.DataFrame, dtypes: dict[str, Any]) -> pd.DataFrame:
    partition = partition.copy(deep=False)
    for name, dtype in dtypes.items():
        column = partition[name]
        if isinstance(dtype, pd.CategoricalDtype):  # `astype` ignores a mere change of order
            partition[name] = column.cat.set_categories(dtype.categories, ordered=dtype.ordered)
        else:
            partition[name] = column.astype(dtype)
    return partition
