"""What reading the training data settled: each term's kind and levels, and the classes."""

from dataclasses import dataclass

from catpen._spec.description import Description
from catpen._spec.labels import Label


@dataclass(frozen=True, eq=False)
class Codebook:
    """All that is needed to read further rows as the training rows were read.

    Attributes:
        description: The model, with every bare column name replaced by the term it stands for.
        levels: Each factor's labels in order. Binned levels are left-closed `pd.Interval`s, and
            the level of missing values is `None`, which comes last.
        classes: The response's labels in order, or `None` for a family without classes.
    """

    description: Description
    levels: dict[str, tuple[Label, ...]]
    classes: tuple[Label, ...] | None
