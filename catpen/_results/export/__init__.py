"""A fit for use without catpen: as SQL, or as a table of relativities."""

from catpen._results.export.rating import Rating
from catpen._results.export.saved import read_rating
from catpen._results.export.sql import fit_as_sql
from catpen._results.export.tariff import Tariff, tariff_of

__all__ = ["Rating", "Tariff", "fit_as_sql", "read_rating", "tariff_of"]
