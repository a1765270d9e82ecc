"""What is left of a model and its penalties in a saved fit, which holds no functions."""

from dataclasses import dataclass

from catpen._spec.description import Description
from catpen._spec.penalties import Fuse, Lasso, Select
from catpen._spec.penalty import Penalty


@dataclass(frozen=True, repr=False)
class RecordedPenalty(Penalty):
    call: str
    selects: bool

    def __repr__(self) -> str:
        return self.call


@dataclass(frozen=True, repr=False, kw_only=True)
class RecordedModel(Description):
    call: str

    def __repr__(self) -> str:
        return self.call


def selects(penalty: Penalty) -> bool:
    """Whether the penalty chooses groups or terms from the data."""
    if isinstance(penalty, RecordedPenalty):
        return penalty.selects
    return any(isinstance(part.penalty, Fuse | Lasso | Select) for part in penalty._summands())
