"""Types of column that a lazy engine must convert before narwhals handles them."""

from collections.abc import Iterable
from typing import Any

from narwhals import dependencies

from catpen._data.natives import as_column


def times_in_utc(native: Any, names: Iterable[str]) -> Any:
    """A time of day would lose its offset from UTC on the way out of DuckDB."""
    if not dependencies.is_duckdb_relation(native):
        return native
    types = dict(zip(native.columns, map(str, native.types), strict=True))
    for name in names:
        if types[name] == "TIME WITH TIME ZONE":
            own = '"' + name.replace('"', '""') + '"'
            in_utc = f"{own}::TIME - to_seconds(date_part('timezone', {own}))"
            native = native.project(f"* REPLACE ({in_utc} AS {own})")
    return native


def extensions_as_text(native: Any, names: Iterable[str]) -> Any:
    """Polars holds pandas' periods and intervals, but cannot cast them to text."""
    if not dependencies.is_polars_lazyframe(native):
        return native
    polars, schema = dependencies.get_polars(), native.collect_schema()
    return native.with_columns(
        polars.col(name).map_batches(_as_text, polars.String, is_elementwise=True)
        for name in names
        if hasattr(schema[name], "ext_name")
    )


def _as_text(series: Any) -> Any:
    column = as_column(series.name, series).labelled
    return type(series)(column.spread(map(str, column.labels), "").tolist(), dtype=str)
