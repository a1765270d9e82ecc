"""The distinct combinations of some columns of a lazy frame."""

from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np

from catpen._data.lazy import distinct
from catpen._data.table import Table


def distinct_rows(
    frame: nw.LazyFrame[Any], own: dict[str, Any], cuts: dict[str, Any]
) -> tuple[nw.Expr, list[str], Table]:
    """An expression that keys the combinations; the keys; and a row of values for each.

    `cuts` has each column's cut points or `None`, and `own` its name in the frame.
    """
    each = {name: distinct(frame, own[name], cuts[name]) for name in cuts}
    columns = {name: values[own[name]] for name, (_, _, values) in each.items()}
    if len(each) == 1:
        [(key, keys, values)] = each.values()
        return key, keys, replace(values, columns=columns)
    places = (
        looked_up(key, {text: str(at) for at, text in enumerate(keys)})
        for key, keys, _ in each.values()
    )
    joined = nw.concat_str(places, separator=",")
    _, keys, values = distinct(frame.select(joined=joined), "joined", None)
    rows = np.array([text.split(",") for text in keys], dtype=int).reshape(-1, len(each)).T
    columns = {name: columns[name].take(at) for name, at in zip(columns, rows, strict=True)}
    return joined, keys, replace(values, columns=columns)


def looked_up(key: nw.Expr, found: dict[str, str]) -> nw.Expr:
    """Each key's text, or null."""
    # No engine takes an empty lookup.
    return key.replace_strict(found or {"": None}, default=None, return_dtype=nw.String)
