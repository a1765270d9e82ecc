"""How many digits a number gets."""

import math

_MOST_DECIMALS = 7
_LARGEST_PLAIN = 1e13


def decimals_for(value: float, digits: int) -> int:
    """The decimals that show this many significant digits."""
    if value == 0 or not math.isfinite(value):
        return 0
    return max(digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2]), 0)


def fixed(value: float, decimals: int) -> str:
    """With these decimals, or in scientific notation where that would be too long to read."""
    if value == 0:
        return "0"
    if not math.isfinite(value):
        return str(value)
    if abs(value) >= _LARGEST_PLAIN or (decimals > _MOST_DECIMALS and abs(value) < 1e-3):
        return f"{value:.3e}"
    return f"{value:z,.{min(decimals, _MOST_DECIMALS)}f}"


def brief(value: float, digits: int = 4) -> str:
    """Rounded to `digits` significant digits, without trailing zeros, for use in a sentence."""
    text = fixed(value, decimals_for(value, digits))
    mantissa, e, exponent = text.partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + e + exponent


def aligned(cells: list[str]) -> list[str]:
    """Pads each number on the right, so that the decimal points line up in a flush-right column."""
    tails = [len(cell) - cell.index(".") if "." in cell else 0 for cell in cells]
    longest = max(tails, default=0)
    return [cell and cell + " " * (longest - tail) for cell, tail in zip(cells, tails, strict=True)]
