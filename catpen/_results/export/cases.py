"""A lookup as nested CASE expressions, in which levels with one value share a branch."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from catpen._data.keys import Key
from catpen._results.export import literals
from catpen._results.lookups import Lookup


def lookup_as_sql(lookup: Lookup) -> str:
    """The row's value, times its `per` column. It is NULL where the table has no entry."""
    values = map(literals.double, lookup.values)
    value = _case(lookup.keys, list(zip(lookup.codes.tolist(), values, strict=True)), "\n  ")
    return value if lookup.per is None else f"{value} * {literals.as_double(lookup.per)}"


def _case(keys: tuple[Key, ...], entries: list[tuple[list[int], str]], margin: str) -> str:
    if not keys or not entries:
        return entries[0][1] if entries else "NULL"
    by_level = defaultdict(list)
    for (level, *rest), value in entries:
        by_level[level].append((rest, value))
    results = {at: _case(keys[1:], rest, margin + "  ") for at, rest in by_level.items()}
    branches = (_by_bin if keys[0].is_binned else _by_label)(keys[0], results)
    whens = "".join(f"{margin}WHEN {test} THEN {result}" for test, result in branches)
    return f"CASE{whens}{margin[:-2]}END"


def _by_bin(key: Key, results: dict[int, str]) -> Iterator[tuple[str, str]]:
    number, limits = literals.as_number(key.column), [*map(literals.limit, key.cuts or ())]
    limits.append(literals.LARGEST)
    for result, run in groupby(range(len(limits)), lambda at: results.get(at, "NULL")):
        yield f"{number} < {limits[max(run)]}", result
    if key.missing_code in results:
        yield literals.is_missing(key), results[key.missing_code]


def _by_label(key: Key, results: dict[int, str]) -> Iterator[tuple[str, str]]:
    labels = defaultdict(list)
    for at, result in results.items():
        labels[result].append(key.levels[at])
    for result, own in labels.items():
        yield literals.holds(key, own), result
