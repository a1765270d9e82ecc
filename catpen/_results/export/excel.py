"""A tariff's table as an Excel workbook."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

# What XML cannot hold, and text that Excel would take for the escape of such a character.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
_WIDTHS = 11, 40  # of a column, in characters


def as_workbook(frame: pd.DataFrame) -> bytes:
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError("Excel files need openpyxl: pip install 'catpen[excel]'") from error
    frame = frame.copy()
    for level in frame.columns[frame.columns.str.startswith("level")]:
        is_used = frame[level.replace("level", "column")].notna()
        frame.loc[is_used & frame[level].isna(), level] = "(missing)"
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "tariff", "A2"
    for at, name in enumerate(frame.columns, 1):
        values = [name, *frame[name].tolist()]
        for row, value in enumerate(values, 1):
            _write(sheet.cell(row, at), value)
        head, longest = sheet.cell(1, at), max(len(x) for x in values if isinstance(x, str))
        head.font = openpyxl.styles.Font(bold=True)
        sheet.column_dimensions[head.column_letter].width = float(np.clip(longest + 2, *_WIDTHS))
    sheet.auto_filter.ref = sheet.dimensions
    book.save(content := io.BytesIO())
    return content.getvalue()


def _write(cell: Any, value: Any) -> None:
    """Text stays text, also if it starts with = and even once it is edited. Excel has no ∞."""
    if isinstance(value, str):
        cell.value = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
        cell.data_type, cell.quotePrefix = "s", True
    elif value is not None and np.isfinite(value):
        cell.value = value
