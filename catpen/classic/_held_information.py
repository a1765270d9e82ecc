"""A fit whose degrees of freedom and covariance use the information at another point."""

from dataclasses import dataclass, fields
from typing import cast

from catpen._estimate.estimate import Estimate
from catpen._estimate.inference import Inference
from catpen._results.fit import Fit


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeldInformation(Estimate):
    start: Estimate

    @property
    def inference(self) -> Inference:
        inference = super().inference
        if self.relax is None:  # a refit iterates to the optimum, which has its own information
            inference.information = self.start.inference.information
        return inference


def with_information_of(start: Fit, fit: Fit) -> Fit:
    """`fit`, with the information at `start`, which is a fit of the same formulation."""
    own = {field.name: getattr(fit._source, field.name) for field in fields(Estimate)}
    return Fit(_HeldInformation(**own, start=cast(Estimate, start._source)))
