"""The result of choosing the penalty."""

from dataclasses import dataclass

import pandas as pd

from catpen._results.fit import Fit
from catpen._results.path import Path


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """A penalty chosen by a criterion. `Model.tune` makes it.

    Attributes:
        best: The chosen fit, on all rows, and refitted if that was asked for.
        scores: `lam, fraction, df, score, se` for each fit of `path`. With `refit=True`, `df` and
            `score` are the refit's. Only cross-validation has an `se`.
        path: The penalized fits on all rows.
        criterion: The name of the score.
        rule: `"min"` or `"1se"`.
    """

    best: Fit
    scores: pd.DataFrame
    path: Path
    criterion: str
    rule: str

    def __repr__(self) -> str:
        return (
            f"<Tuning by {self.criterion} ({self.rule}) over {len(self.path)} fits: "
            f"lam={self.best.lam:.4g}, df={self.best.df:.4g}>"
        )
