"""A tariff as one table, with one type in each column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from catpen._results.export.rating import Rating
from catpen._results.level_names import level_name
from catpen._results.lookups import Lookup
from catpen._results.tables import is_band
from catpen._spec.labels import Label

_FIELDS = {"column": object, "level": object, "left": float, "right": float}


def rating_frame(rating: Rating) -> pd.DataFrame:
    per = " × ".join(map(str, rating.exposures)) or None
    parts = [pd.DataFrame({"term": ["base"], "per": [per], "relativity": [rating.base]})]
    frame = pd.concat([*parts, *map(_rows, rating.lookups)], ignore_index=True)
    depth = max([1, *(len(lookup.keys) for lookup in rating.lookups)])
    types = {_name(field, at): kind for at in range(depth) for field, kind in _FIELDS.items()}
    types = {"term": object} | types | {"per": object, "relativity": float}
    if any(lookup.per is not None for lookup in rating.lookups):
        types["slope"] = float
    return frame.reindex(columns=list(types)).astype(types)


def _rows(lookup: Lookup) -> pd.DataFrame:
    columns: dict[str, Any] = {"term": str(lookup.name), "relativity": lookup.values}
    for at, (key, codes) in enumerate(zip(lookup.keys, lookup.codes.T, strict=True)):
        columns[_name("column", at)] = str(key.column)
        for field, values in _described(key.levels).items():
            columns[_name(field, at)] = values[codes]
    if lookup.per is not None:
        with np.errstate(over="ignore"):
            ratios = np.exp(lookup.values)
        columns |= {"per": str(lookup.per), "relativity": ratios, "slope": lookup.values}
    return pd.DataFrame(columns)


def _described(levels: Sequence[Label]) -> dict[str, Any]:
    bands = [level if is_band(level) else None for level in levels]
    texts = [None if x is None else repr(x) if type(x) is float else level_name(x) for x in levels]
    return {
        "level": np.array(texts, dtype=object),
        "left": np.array([getattr(band, "left", np.nan) for band in bands], dtype=float),
        "right": np.array([getattr(band, "right", np.nan) for band in bands], dtype=float),
    }


def _name(field: str, depth: int) -> str:
    return f"{field}_{depth + 1}" if depth else field
