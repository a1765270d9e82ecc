"""What `unseen="impute"` does with a level that the fit does not know."""

from bisect import bisect_left

from catpen._arrays import Bools
from catpen._data.columns import LabelColumn
from catpen._data.levels import UNMATCHED
from catpen._data.ordering import place
from catpen._data.table import Table
from catpen._errors import DataWarning, few, warn
from catpen._spec.labels import Label, LevelIndex

_FEWEST_ROWS = 10  # fewer are often all new by chance, as one held-out row is


def with_nearest(index: LevelIndex, column: LabelColumn, found: list[int]) -> list[int]:
    """Gives each unseen number or date the nearest level, or the earlier of two, if all levels
    lie on its scale."""
    places = [place(level) for level in index.levels if level is not None]
    scales = {None if where is None else where[0] for where in places}
    if len(scales) != 1 or None in scales:
        return found
    line = sorted((where[1], at) for at, where in enumerate(places) if where is not None)
    found = list(found)
    for position, label in enumerate(column.labels):
        if found[position] == UNMATCHED and (where := place(label)) and where[0] in scales:
            after = bisect_left(line, (where[1],))
            neighbours = line[max(after - 1, 0) : after + 1]
            found[position] = min((abs(value - where[1]), at) for value, at in neighbours)[1]
    return found


def warn_if_mostly_unseen(
    table: Table, name: str, levels: tuple[Label, ...], unseen: Bools
) -> None:
    count, total = table.count(unseen), table.count(unseen | True)
    if total >= _FEWEST_ROWS and 2 * count > total:
        labels = table[name].labelled.take(unseen.nonzero()[0]).as_text().labels
        warn(
            f"In {count:,} of {total:,} rows, column {name!r} holds a level that the fit "
            f"does not know, such as {few(labels[:3] or [None])}, so its effect is imputed. Check "
            f"that the column is coded as it was in fitting: {few(levels, 3)}.",
            DataWarning,
        )
