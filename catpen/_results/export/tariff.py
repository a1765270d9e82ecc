"""A base rate and relativities."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catpen._arrays import Floats, as_amount, as_count
from catpen._data.screening import amounts, given
from catpen._errors import DataError, DataWarning, SpecError, few, nearest, warn
from catpen._problem.layout import Layout
from catpen._results import saving
from catpen._results.export.excel import as_workbook
from catpen._results.export.frames import rating_frame
from catpen._results.export.product import multiply
from catpen._results.export.rating import Rating
from catpen._results.export.saved import write_rating
from catpen._results.lookups import Lookup, lookups_of
from catpen._results.summary.digits import brief


class Tariff:
    """A base rate, times one relativity from each term's table. `Fit.tariff` makes it.

    `a * b` predicts the product of the two, as for frequency × severity. Where both rate the same
    columns it has one table, on the finer bands. Its methods return new tariffs.

    Examples:
        >>> from catpen import Model
        >>> data = {"zone": ["a", "a", "b", "b"], "claims": [1, 3, 2, 4]}
        >>> tariff = Model("claims", ["zone"], family="poisson").fit(data, lam=0).tariff()
        >>> tariff.rebalance(data, 1000).predict(data)
        array([200., 200., 300., 300.])
    """

    def __init__(self, rating: Rating) -> None:
        ratios = [lookup.values for lookup in rating.lookups if lookup.per is None]
        if not all(((x > 0) & (x < np.inf)).all() for x in [np.array(rating.base), *ratios]):
            raise SpecError(
                "The base or a relativity would be 0 or infinite. Keep more decimals, or centre "
                "the columns that have slopes."
            )
        self._rating = rating

    @property
    def base(self) -> float:
        """The prediction where every relativity and the exposure are 1."""
        return self._rating.base

    def predict(self, data: Any, *, unseen: str = "raise") -> np.ndarray:
        """Each row's price, with its offset and exposure.

        Args:
            data: A frame with the terms' columns.
            unseen: What a level without a relativity gets: `"raise"` or `"nan"`.
        """
        return self._rating.prices(self._rating.read(data), unseen)

    def rebalance(self, data: Any, total: float, *, weights: str | None = None) -> "Tariff":
        """The tariff with the base at which `predict(data)` adds up to `total`.

        Args:
            data: The portfolio.
            total: Its income.
            weights: A column that multiplies each row's price in that sum: the years insured, if
                the price is an annual rate, or the number of policies that the row stands for.
        """
        total, table = as_amount("total", total), self._rating.read(data, *given(weights))
        prices = self._rating.prices(table, "raise")
        if weights is not None:
            prices = prices * amounts(table, weights, "a weight")
        if count := np.isnan(prices).sum():
            raise DataError(f"{count:,} rows have a missing value, and so no price. Drop them.")
        if not total or not prices.sum():
            raise SpecError("To rebalance, total and the sum of the prices must be above 0.")
        return Tariff(replace(self._rating, base=float(self.base * total / prices.sum())))

    def drop(self, term: Any) -> "Tariff":
        """The tariff without a term, several terms, or its offset or exposure.

        Every row gets the relativity 1 instead. That moves the total, so `rebalance` afterwards.
        """
        rating, names = self._rating, list(term) if isinstance(term, list | tuple) else [term]
        known = [*(lookup.name for lookup in rating.lookups), *rating.exposures]
        for name in names:
            if name not in known:
                near = nearest(name, known)
                raise SpecError(f"The tariff has no term {name!r}. The nearest is {near!r}.")
        kept = tuple(lookup for lookup in rating.lookups if lookup.name not in names)
        for name in names:
            if users := [lookup.name for lookup in kept if name in lookup.columns]:
                warn(f"The price still depends on {name!r}, through {few(users)}.", DataWarning)
        exposures = tuple(column for column in rating.exposures if column not in names)
        return Tariff(replace(rating, lookups=kept, exposures=exposures))

    def round(self, decimals: int, *, base: int | None = None) -> "Tariff":
        """The tariff with rounded relativities. Slopes stay, as their columns magnify any error.

        Args:
            decimals: Those of the relativities.
            base: Those of the base, which by default keeps its digits.
        """
        decimals, rating = as_count("decimals", decimals, least=0), self._rating
        if base is not None:
            rating = replace(rating, base=round(self.base, as_count("base", base, least=0)))
        lookups = (
            replace(own, values=np.array([round(x, decimals) for x in own.values.tolist()]))
            if own.per is None
            else own
            for own in rating.lookups
        )
        return Tariff(replace(rating, lookups=tuple(lookups)))

    def to_frame(self) -> pd.DataFrame:
        """The base and then a row per level: `term, column, level, left, right, per, relativity`.

        A band holds the values from `left` up to, but not including, `right`. A term on several
        columns adds `column_2` and so on. `per` names the base's exposure, or a slope's column,
        which is the power of that relativity.
        """
        return rating_frame(self._rating)

    def to_sql(self) -> str:
        """One SQL expression for `predict`, as `Fit.to_sql` gives."""
        return self._rating.as_sql()

    def to_excel(self, file: Any) -> None:
        """Write `to_frame()` to a path or an open binary file. It needs the extra `excel`."""
        saving.write_bytes(file, as_workbook(self.to_frame()))

    def save(self, file: saving.File) -> None:
        """Write the tariff as versioned JSON, for `catpen.load`, as `Fit.save` writes a fit."""
        saving.write_text(file, saving.as_json(write_rating(self._rating)))

    def __mul__(self, other: "Tariff") -> "Tariff":
        if not isinstance(other, Tariff):
            return NotImplemented
        return Tariff(multiply(self._rating, other._rating))

    def __repr__(self) -> str:
        names = ", ".join(str(lookup.name) for lookup in self._rating.lookups) or "no terms"
        per = "".join(f" per {column}" for column in self._rating.exposures)
        return f"<Tariff: base {brief(self.base)}{per}, {names}>"


def tariff_of(layout: Layout, coefficients: Floats) -> Tariff:
    family, description = layout.family, layout.description
    if family._link != "log":
        raise SpecError(
            f"A tariff multiplies relativities, so it needs a log link, and the {family._name} "
            f"family has the {family._link} link. Use to_frame() or to_sql()."
        )
    with np.errstate(over="ignore"):
        base = float(np.exp(coefficients[layout.intercepts].sum()))
        lookups = [
            replace(own, values=np.exp(own.values)) if own.per is None else own
            for own in lookups_of(layout, coefficients)
        ]
    for column in given(description.offset):
        lookups.append(Lookup(column, (), np.empty((1, 0), dtype=int), np.ones(1), column))
    exposures = tuple(given(description.exposure))
    return Tariff(Rating(base, tuple(lookups), exposures, description.missing == "drop"))
