"""A tariff as versioned JSON. docs/saving.md describes the format."""

from typing import Any

import numpy as np

from catpen._data.keys import Key
from catpen._results.export.rating import Rating
from catpen._results.lookups import Lookup
from catpen._results.saving import format as fmt
from catpen._results.saving.entry import Entry, write_numbers
from catpen._results.saving.labels import read_label, write_label
from catpen._spec.labels import key as label_key


def write_rating(rating: Rating) -> dict[str, Any]:
    return {
        "format": fmt.TARIFF,
        "version": fmt.VERSION,
        "base": rating.base,
        "exposures": list(rating.exposures),
        "skips_missing": rating.skips_missing,
        "terms": [
            {
                "name": lookup.name,
                "keys": [*map(_write_key, lookup.keys, lookup.codes.T.tolist())],
                "per": lookup.per,
                "values": write_numbers(lookup.values),
            }
            for lookup in rating.lookups
        ],
    }


def _write_key(key: Key, codes: list[int]) -> dict[str, Any]:
    named = [level for level in key.levels if level is not None and not key.is_binned]
    return {
        "column": key.column,
        "levels": None if key.is_binned else [write_label(x, repr(key.column)) for x in named],
        "cuts": write_numbers(key.cuts) if key.is_binned else None,
        "missing": key.missing_code >= 0,
        "codes": codes,
    }


def read_rating(document: Entry) -> Rating:
    if not 0 < (base := document["base"].number()) < np.inf:
        raise document["base"].damaged("must be finite and above 0")
    return Rating(
        base,
        tuple(map(_read_lookup, document["terms"].items())),
        tuple(map(_read_name, document["exposures"].items())),
        document["skips_missing"].flag(),
    )


def _read_lookup(entry: Entry) -> Lookup:
    fields, per = entry["keys"].items(), None if entry["per"].is_null else _read_name(entry["per"])
    values, keys = entry["values"].numbers(None if fields else 1), tuple(map(_read_key, fields))
    if not np.isfinite(values).all() or (per is None and (values <= 0).any()):
        raise entry["values"].damaged("must be finite, and above 0 unless they are slopes")
    codes = np.empty((len(values), len(keys)), dtype=int)
    for at, (key, field) in enumerate(zip(keys, fields, strict=True)):
        codes[:, at] = [x.position(len(key.levels)) for x in field["codes"].items(len(values))]
    if len(set(map(tuple, codes.tolist()))) < max(len(codes), 1):
        raise entry["keys"].damaged("must give each value a combination of levels of its own")
    return Lookup(_read_name(entry["name"]), keys, codes, values, per)


def _read_key(entry: Entry) -> Key:
    column, has_missing = _read_name(entry["column"]), entry["missing"].flag()
    if not entry["cuts"].is_null:
        cuts = entry["cuts"].numbers()
        if not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
            raise entry["cuts"].damaged("must be finite and increasing")
        return Key.cut(column, cuts.tolist(), has_missing=has_missing)
    levels = [*map(read_label, entry["levels"].items())]
    if len(set(map(label_key, levels)) - {None}) < len(levels):
        raise entry["levels"].damaged("must be distinct labels")
    return Key(column, (*levels, *[None] * has_missing))


def _read_name(entry: Entry) -> Any:
    return entry.value if type(entry.value) is int else entry.text()
