"""What a tariff holds, and the price that it gives each row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._data.lazy import fetch
from catpen._data.levels import refuse_unmatched
from catpen._data.screening import amounts
from catpen._data.table import Table, as_native
from catpen._errors import check_choice
from catpen._results.export.cases import lookup_as_sql
from catpen._results.export.literals import double
from catpen._results.export.sql import as_exposure
from catpen._results.lookups import Lookup

_REMEDY = "Correct it, or pass unseen='nan'."


@dataclass(frozen=True, eq=False)
class Rating:
    """price = base × each exposure × each lookup's factor.

    Attributes:
        lookups: Their values are relativities. With a `per` column they are slopes instead, and
            the factor is exp(value × column): the ratio for one unit may be too near 1 for a float.
            An offset is a slope of 1.
        skips_missing: Whether a missing value without a level gives NaN, and no error.
    """

    base: float
    lookups: tuple[Lookup, ...]
    exposures: tuple[str, ...]
    skips_missing: bool

    @property
    def columns(self) -> list[str]:
        used = [column for lookup in self.lookups for column in lookup.columns]
        return list(dict.fromkeys([*used, *self.exposures]))

    def read(self, data: Any, *more: str) -> Table:
        return fetch(as_native(data), list(dict.fromkeys([*self.columns, *more])))

    def prices(self, table: Table, unseen: str) -> Floats:
        check_choice("A tariff's unseen", unseen, ("raise", "nan"))
        if unseen == "raise" and not self.skips_missing:
            slopes = [lookup.per for lookup in self.lookups if lookup.per is not None]
            for column in (*slopes, *self.exposures):
                table.refuse(column, table[column].missing, f"which has no price. {_REMEDY}")
        prices, exponent = np.full(len(table), self.base), np.zeros(len(table))
        for lookup in self.lookups:
            values = np.append(lookup.values, np.nan)[self._entries(lookup, table, unseen)]
            if lookup.per is None:
                prices *= values
            else:
                exponent += values * table.numbers(lookup.per)
        for column in self.exposures:
            prices *= amounts(table, column, "exposure")
        return prices * np.exp(exponent)

    def _entries(self, lookup: Lookup, table: Table, unseen: str) -> Ints:
        codes = np.empty((len(table), len(lookup.keys)), dtype=int)
        skipped = np.full(len(table), unseen == "nan")
        for at, key in enumerate(lookup.keys):
            codes[:, at] = key.codes(table)
            skipped |= self.skips_missing & table[key.column].missing
        for key, own in zip(lookup.keys, codes.T, strict=True):
            refuse_unmatched(table, key.index, np.where(skipped, 0, own), _REMEDY)
        entries = lookup.entries(codes)
        for key in lookup.keys[-1:]:
            reason = f"for which {lookup.name!r} has no entry beside that row's other values."
            table.refuse(key.column, (entries < 0) & ~skipped, f"{reason} {_REMEDY}")
        return entries

    def as_sql(self) -> str:
        parts = [double(self.base), *map(as_exposure, self.exposures)]
        parts += [lookup_as_sql(lookup) for lookup in self.lookups if lookup.per is None]
        if slopes := [lookup_as_sql(lookup) for lookup in self.lookups if lookup.per is not None]:
            parts.append("EXP(" + "\n+ ".join(slopes) + ")")
        return "(" + "\n* ".join(parts) + ")"
