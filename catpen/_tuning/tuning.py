"""The result of choosing the penalty."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from catpen._results.fit import Fit
from catpen._results.path import Path
from catpen._results.plots.curve import plot_curve
from catpen._tuning.choice import choose

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def plot(self, *, x: str = "lam", ax: Any = None) -> "Figure":
        """The score from the simplest fit on the left, with the points that the rules choose.

        Cross-validation adds a band of one standard error, and the choice of `"1se"`.

        Args:
            x: `"lam"`, on a log axis, or `"fraction"`.
            ax: A matplotlib `Axes`. By default a new figure is made.

        Examples:
            >>> from catpen import Model, Ordinal
            >>> data = {"dose": [0, 0, 1, 1, 2, 2], "gain": [1.0, 1.2, 1.1, 1.3, 4.0, 4.6]}
            >>> tuning = Model("gain", [Ordinal("dose")]).tune(data, criterion="bic", refit=True)
            >>> tuning.plot().axes[0].get_ylabel()
            'BIC'
        """
        return plot_curve(self.scores, self.criterion, self._points(), self.rule, x, ax)

    def _points(self) -> dict[str, pd.Series]:
        choices, best = choose(self.scores), self.best
        points = {"min": self.scores.iloc[choices.least]}
        if self.criterion == "cv":
            points["1se"] = self.scores.iloc[choices.within_one_se]
        elif self.criterion == "reml":  # its minimum lies between the points of the grid
            found = {"lam": best.lam, "fraction": best.fraction, "df": best.df}
            points["min"] = pd.Series(found | {"score": best.criterion("reml")}, dtype=float)
        return points

    def __repr__(self) -> str:
        return (
            f"<Tuning by {self.criterion} ({self.rule}) over {len(self.path)} fits: "
            f"lam={self.best.lam:.4g}, df={self.best.df:.4g}>"
        )
