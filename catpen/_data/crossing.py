"""A row's code: its place in a term's table of coefficients.

The codes from 0 count the table's entries row by row. Negative codes arise only for new rows.
`UNKNOWN` has no value. From `AVERAGE` down, they count the entries of the table with its margins,
in which place 0 of each axis holds the mean over that axis.
"""

from collections.abc import Sequence

import numpy as np

from catpen._arrays import Floats, Ints

UNKNOWN = -1  # the code of a row that predicts NaN
AVERAGE = -2  # the code of a row that takes the count-weighted mean over a factor's levels


def cross(codes: Sequence[Ints], shape: Sequence[int]) -> Ints:
    """The rows' codes in a table of this shape, from their codes on each of its axes."""
    if len(codes) == 1:
        return codes[0]
    joint = np.ravel_multi_index(tuple(codes), shape, mode="clip")
    if (rows := np.flatnonzero(np.min(codes, axis=0) < 0)).size:
        own = np.array(codes)[:, rows]
        in_margins = np.ravel_multi_index(tuple(own + 1), np.add(shape, 1), mode="clip")
        joint[rows] = np.where((own == UNKNOWN).any(axis=0), UNKNOWN, AVERAGE - in_margins)
    return joint


def look_up(table: Floats, counts: Floats, codes: Ints) -> Floats:
    """The table's value for each code. `counts` has the table's shape, and weights its means."""
    with_margins = table
    for axis in range(table.ndim):
        weights = np.moveaxis(counts, axis, 0).reshape(table.shape[axis], -1).sum(axis=1)
        means = np.average(with_margins, axis, weights, keepdims=True)
        with_margins = np.concatenate([means, with_margins], axis)
    return np.concatenate([table.ravel(), with_margins.ravel()[::-1], [np.nan]])[codes]
