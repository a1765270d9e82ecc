"""The product of two tariffs. Tables on the same columns become one, on the finer levels."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from catpen._arrays import Ints
from catpen._data.keys import Key
from catpen._errors import DataWarning, SpecError, few, warn
from catpen._results.export.rating import Rating
from catpen._results.lookups import Lookup


def multiply(first: Rating, second: Rating) -> Rating:
    lookups = list(first.lookups)
    for lookup in second.lookups:
        fitting = [at for at, own in enumerate(first.lookups) if _reads(own) == _reads(lookup)]
        if fitting:
            lookups[fitting[0]] = _merged(lookups[fitting[0]], lookup)
        else:
            lookups.append(lookup)
    if twice := [column for column in first.exposures if column in second.exposures]:
        warn(
            f"Both tariffs multiply by the exposure {few(twice)}, so their product has its "
            "square. If that is not meant, drop it from one of them.",
            DataWarning,
        )
    return Rating(
        first.base * second.base,
        tuple(lookups),
        first.exposures + second.exposures,
        first.skips_missing and second.skips_missing,
    )


def _reads(lookup: Lookup) -> tuple[list[str], str | None]:
    return sorted(repr(key.column) for key in lookup.keys), lookup.per


def _merged(first: Lookup, second: Lookup) -> Lookup:
    columns = [key.column for key in second.keys]
    order = [columns.index(key.column) for key in first.keys]
    second = replace(
        second, keys=tuple(second.keys[at] for at in order), codes=second.codes[:, order]
    )
    refined = [_refined(*pair) for pair in zip(first.keys, second.keys, strict=True)]
    parts = [_parts(in_first) for _, in_first, _ in refined]
    rows = [
        (entry, *levels)
        for entry, codes in enumerate(first.codes.tolist())
        for levels in product(*(own[code] for own, code in zip(parts, codes, strict=True)))
    ]
    table = np.array(rows, dtype=int).reshape(-1, 1 + len(refined))
    table = table[np.lexsort(np.roll(table, -1, axis=1).T[::-1])]
    own, codes = table[:, 0], table[:, 1:]
    theirs = codes.copy()
    for at, (_, _, in_second) in enumerate(refined):
        theirs[:, at] = in_second[codes[:, at]]
    other = second.entries(theirs)
    own, other, codes = own[other >= 0], other[other >= 0], codes[other >= 0]
    _check_losses(first.name, _unused(first, own) + _unused(second, other), len(codes))
    combine = np.multiply if first.per is None else np.add
    values = combine(first.values[own], second.values[other])
    return Lookup(first.name, tuple(key for key, _, _ in refined), codes, values, first.per)


def _refined(first: Key, second: Key) -> tuple[Key, Ints, Ints]:
    """The coarsest levels that lie within one level of each key, and the codes of those."""
    if first.is_binned and second.is_binned:
        cuts = sorted({*(first.cuts or ()), *(second.cuts or ())})
        has_missing = first.missing_code >= 0 and second.missing_code >= 0
        key = Key.cut(first.column, cuts, has_missing=has_missing)
        labels = [level and float(level.left) for level in key.levels]
        return key, first.find(labels), second.find(labels)
    labels = [x for key in (first, second) if not key.is_binned for x in key.levels]
    labels.sort(key=lambda label: label is None)
    shared: dict[tuple[int, int], object] = {}
    for label, *pair in zip(labels, first.find(labels), second.find(labels), strict=True):
        if min(pair) >= 0:
            shared.setdefault((pair[0], pair[1]), label)
    codes = np.array(list(shared), dtype=int).reshape(-1, 2)
    is_ordered = first.is_ordered and second.is_ordered
    return Key(first.column, tuple(shared.values()), False, is_ordered), codes[:, 0], codes[:, 1]


def _parts(coarse: Ints) -> dict[int, list[int]]:
    """The fine levels within each coarse one."""
    parts = defaultdict(list)
    for fine, level in enumerate(coarse.tolist()):
        parts[level].append(fine)
    return parts


def _unused(lookup: Lookup, used: Ints) -> list[object]:
    """The labels of the entries that the product lacks. A bin may simply hold no label."""
    lost = []
    for codes in np.delete(lookup.codes, used, axis=0).tolist():
        labels = [key.levels[code] for key, code in zip(lookup.keys, codes, strict=True)]
        if None in labels or not all(key.is_binned for key in lookup.keys):
            lost.append(labels[0] if len(labels) == 1 else tuple(labels))
    return lost


def _check_losses(name: str, lost: list[object], n_kept: int) -> None:
    if not n_kept:
        raise SpecError(f"The two tariffs have no level of {name!r} in common.")
    if lost:
        warn(
            f"Only one of the tariffs has the levels {few(lost)} of {name!r}, so their product "
            "has no price for those. Give both models the same levels=.",
            DataWarning,
        )
