"""The proof that a fit is optimal."""

from functools import cached_property

import pandas as pd

from catpen._results.source import Source
from catpen._results.tables import edge_frame


class Certificate:
    """What anyone needs to check that a fit, and so its groups, is optimal.

    For an unconstrained `Fuse` model that is so when every multiplier uₑ lies in [−1, 1], equals
    the sign of its difference where that is not 0, and ∇loss + lam · Σ wₑ uₑ (e_a − e_b) = 0.

    Attributes:
        exact: Whether the fit is proven optimal, with its groups.
        status: `"optimal"` where it is, `"stationary"` for a local minimum of a penalty that is not
            convex, and otherwise `"unproven"`, as under a function such as `cp.exp`.
        residual: The largest entry of that sum, with the other penalties' and the constraints'
            forces, over the largest entry of ∇loss at the intercept-only fit.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self.exact: bool = source.exact
        self.status: str = source.status
        self.residual: float = source.residual

    @cached_property
    def edges(self) -> pd.DataFrame:
        """`term, a, b, weight, difference, multiplier` for each edge, with difference β_a − β_b.

        A slope's edge leads to zero, so its `b` is `None`. A fixed penalty's weight is divided by
        lam. Levels that are held together show a weight that is large enough to hold them. A
        multiplier that no solver gave is NaN.

        A `Nominal` of over 5,000 levels shows the chain through its levels, by falling effect and
        within a group by falling −∇loss per unit of the level's weight. Each edge of that chain has
        the weight of all pairs that it parts. No other cut of a group is under more strain.
        """
        return edge_frame(self._source)

    def __repr__(self) -> str:
        proof = {"optimal": "exact", "unproven": "not exact"}.get(self.status, self.status)
        return f"<Certificate: {proof}, residual {self.residual:.1e}>"
