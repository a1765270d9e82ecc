"""Detects a spreadsheet's CSV file that pandas' default options have misread."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from catpen._arrays import Bools, Floats
from catpen._data.columns import Column, LabelColumn
from catpen._errors import DataWarning, warn
from catpen._spec.labels import tidy

_TOTAL = re.compile(r"\b((sub)?total(s|e|es)?|sum|summe|somme|(ins)?gesamt)\b", re.IGNORECASE)
_FEWEST_SUMMED = 5  # rows; fewer add up to the next one by chance
_ROUNDING = 1e-4  # a sheet saves its numbers as it shows them


def header_hint(name: Any, present: Sequence[Any]) -> str:
    """What to do about a column that is missing because the header was misread."""
    names = [other for other in present if isinstance(other, str)]
    for other in names:
        for separator in ";\t|,":
            if name in map(tidy, other.split(separator)):
                commas = ", and decimal=',' if it has decimal commas" * (separator == ";")
                return (
                    f" The file was not split into columns: read it with sep={separator!r}{commas}."
                )
    if len(names) == 1 or any(other.startswith("Unnamed: ") for other in names[1:]):
        return " If the file has lines above its header, read it with skiprows=."
    return ""


def warn_of_misread_header(data: Any, used: Sequence[str]) -> None:
    """Points out two faults of a file's header that pandas mends in its own way."""
    if not isinstance(data, pd.DataFrame) or data.empty:
        return
    for name in dict.fromkeys(used):
        if (twin := f"{name}.1") in data.columns and twin not in used:
            warn(
                f"The data has both {name!r} and {twin!r}, which is how pandas reads a file with "
                f"two columns named {name!r}. The first is used. Drop or rename the other.",
                DataWarning,
            )
    has_stray_index = data.index.name is None and data.index.inferred_type == "string"
    if has_stray_index and data.iloc[:, -1].isna().all():
        warn(
            f"The last column, {data.columns[-1]!r}, is empty and the index holds text. pandas "
            "shifts every column so if a file's rows end in a separator that its header lacks. "
            "Read it with index_col=False, or drop the empty column if it is meant.",
            DataWarning,
        )


def warn_of_totals(y: Floats, terms: dict[str, Column], positions: Any) -> None:
    """Points out rows whose response is the sum of the other rows'."""
    rows = _named_totals(y, terms)
    if not rows.any():
        rows = _last_total(y, terms)
    if rows.any():
        warn(
            f"Row {positions[rows.argmax()]} looks like a row of totals: its response is the sum "
            "of other rows'. It is fitted as data. Drop such rows, for example with skipfooter=.",
            DataWarning,
        )


def _named_totals(y: Floats, terms: dict[str, Column]) -> Bools:
    """The rows labelled as totals, if they add up to the rest once or, with subtotals, twice."""
    rows = np.zeros(len(y), dtype=bool)
    for column in terms.values():
        if isinstance(column, LabelColumn):
            named = [isinstance(text, str) and bool(_TOTAL.search(text)) for text in column.labels]
            rows |= column.spread(named, False) if any(named) else False
    if not rows.any() or 2 * rows.sum() >= len(y) or not (rest := y[~rows].sum()):
        return np.zeros_like(rows)
    return rows & np.isclose(y[rows].sum() / rest, [1, 2], rtol=_ROUNDING, atol=0).any()


def _last_total(y: Floats, terms: dict[str, Column]) -> Bools:
    """The last row, if it adds up the rest and has a value of some term to itself."""
    rows = np.zeros(len(y), dtype=bool)
    rows[-1] = (
        np.isclose(y[:-1].sum(), y[-1], rtol=_ROUNDING, atol=0)
        and np.count_nonzero(y[:-1]) >= _FEWEST_SUMMED
        and y[-1] > y[:-1].max()
        and any(_ends_alone(column.labelled) for column in terms.values())
    )
    return rows


def _ends_alone(column: LabelColumn) -> bool:
    return bool(column.codes[-1] < 0 or column.codes[-1] not in column.codes[:-1])
