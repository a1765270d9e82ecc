"""The result of `ord_smooth`, which R calls an `ordPen` object."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catpen._arrays import Floats
from catpen._errors import SpecError, check_choice
from catpen._results.path import Path
from catpen.classic._matrices import Matrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def column_name(block: str, position: int) -> str:
    """The name of a column's term, such as `x[:, 0]`, which error messages show."""
    return f"{block}[:, {position}]"


def columns_of(x: Matrix, u: Matrix, z: Matrix, offset: Any) -> dict[str, np.ndarray]:
    """The predictors and the offset as one dict of named columns, for `Model`."""
    n_rows = len(x.values)
    columns = {
        column_name(name, k): column if name == "z" else column.astype(int)
        for name, block in zip("xuz", (x, u, z), strict=True)
        for k, column in enumerate(block.values.T)
    }
    shifts = np.zeros(n_rows) if offset is None else Matrix.read("offset", offset, n_rows).vector()
    return columns | {"offset": shifts}


class OrdPen:
    """Smoothed dummy coefficients, for each lam.

    Attributes:
        fitted: The training rows' means, offset included, with a column per lam. Rows without a
            response are left out.
        coefficients: A frame with a column per lam. Its rows have R's names and order: the
            intercept, the levels of `x` and `u`, level 1 included, and the columns of `z`.
        model: `"linear"`, `"logit"` or `"poisson"`.
        lam: The multipliers, in the order given.
        xlevels: The number of levels in each column of `x`.
        ulevels: The same for `u`, or `None` without it.
        zcovars: The number of columns of `z`.
        path: The same fits as a `Path`, for their `df`, `se` and criteria.
    """

    def __init__(
        self,
        path: Path,
        model: str,
        intercept: bool,
        blocks: tuple[Matrix, Matrix, Matrix],
        data: dict[str, np.ndarray],
    ) -> None:
        self.path, self.model, self.lam = path, model, np.array([fit.lam for fit in path])
        self._blocks = x, u, z = blocks
        self.xlevels, self.ulevels, self.zcovars = (
            x.count_levels(),
            u.count_levels() or None,
            z.width,
        )
        self.fitted: Floats = np.column_stack([fit.predict(data) for fit in path])
        factors = zip(x.labels + u.labels, self.xlevels + (self.ulevels or []), strict=True)
        levels = [f"{label}:{k + 1}" for label, size in factors for k in range(size)]
        values = np.column_stack(
            [np.hstack([fit.intercept or 0.0, *fit.coef.values()]) for fit in path]
        )
        frame = pd.DataFrame(
            values, ["intercept", *levels, *z.labels], pd.Index(self.lam, name="lam")
        )
        self.coefficients = frame if intercept else frame.iloc[1:]

    def predict(
        self, newx: Any, newu: Any = None, newz: Any = None, offset: Any = None, type: str = "link"
    ) -> np.ndarray:
        """A row per new row, and a column per lam.

        Args:
            newx: As `x`. Columns that have the fitted names may come in any order.
            newu: As `u`, if the fit had it.
            newz: As `z`, if the fit had it.
            offset: Added on the link scale.
            type: `"link"`, as in R, or `"response"`, or `"class"` for the logit model.
        """
        check_choice("type", type, ("link", "response", "class"))
        x = Matrix.read("newx", newx).arranged_as(self._blocks[0])
        u = Matrix.read("newu", newu, len(x.values)).arranged_as(self._blocks[1])
        z = Matrix.read("newz", newz, len(x.values)).arranged_as(self._blocks[2])
        x.count_levels(most=self.xlevels)
        u.count_levels(most=self.ulevels or [])
        z.check(np.isfinite(z.values), "finite numbers")
        data = columns_of(x, u, z, offset)
        return np.column_stack([fit.predict(data, kind=type) for fit in self.path])

    def plot(self, whichlam: Any = None, whichx: Any = None, whichu: Any = None) -> "Figure":
        """A panel per factor, with a line of coefficients per lam.

        Args:
            whichlam: The positions in `lam` to draw, from 0; by default all.
            whichx: The columns of `x` to draw, by index or name.
            whichu: The same for `u`. With neither, all factors are drawn.
        """
        from matplotlib import colormaps, pyplot

        panels, lams = self._panels(whichx, whichu), Matrix("lam", self.lam[None], None)
        drawn = list(range(lams.width)) if whichlam is None else lams.chosen("whichlam", whichlam)
        if not panels or not drawn:
            raise SpecError("There is nothing to plot: whichlam, whichx or whichu is empty.")
        width = min(len(panels), 3)
        height = -(-len(panels) // width)
        figure = pyplot.figure(figsize=(3.4 * width + 1.2, 2.8 * height), layout="constrained")
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(drawn)))
        for place, (block, column) in enumerate(panels, start=1):
            axes = figure.add_subplot(height, width, place)
            for at, colour in zip(drawn, colours, strict=True):
                coef = self.path[at].coef[column_name(block.argument, column)]
                style = "o-" if block.argument == "x" else "o:"
                axes.plot(coef.index, coef, style, color=colour, label=f"{self.lam[at]:g}")
            axes.set(xlabel="level", ylabel="coefficient")
            axes.set_title(block.labels[column], parse_math=False)
            axes.locator_params(axis="x", integer=True)
        figure.legend(handles=list(axes.lines), title="lam", loc="outside right upper")
        return figure

    def _panels(self, whichx: Any, whichu: Any) -> list[tuple[Matrix, int]]:
        x, u, _ = self._blocks
        if whichx is None and whichu is None:
            whichx, whichu = range(x.width), range(u.width)
        chosen = [(x, x.chosen("whichx", whichx)), (u, u.chosen("whichu", whichu))]
        return [(block, column) for block, columns in chosen for column in columns]

    def __repr__(self) -> str:
        return (
            f"<OrdPen: {self.model} model, {len(self.coefficients)} coefficients, "
            f"{len(self.lam)} values of lam>"
        )
