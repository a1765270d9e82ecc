"""A model's penalties as they were stated, one by one."""

from collections.abc import Callable
from dataclasses import dataclass

from catpen._problem.layout import Block, Layout
from catpen._spec.graph import LevelGraph
from catpen._spec.penalty import Shape, Summand


@dataclass(frozen=True, eq=False)
class Piece:
    """One elementary penalty on one block.

    Attributes:
        graph: The block's graph, with the pilots that the penalty may ask for.
        form: Its form on the block's nodes, or `None` where only its `atom` is known.
    """

    block: Block
    graph: LevelGraph
    summand: Summand
    form: Shape | None

    @property
    def follows_trend(self) -> bool:
        """Whether its prior mean is a straight line that was fitted to the same data."""
        return self.summand.penalty._pilot == "linear"


def pieces_of(layout: Layout, graph_of: Callable[[Block], LevelGraph]) -> tuple[Piece, ...]:
    return tuple(
        Piece(block, graph, summand, summand.penalty._form(graph))
        for block, graph in zip(layout.blocks, map(graph_of, layout.blocks), strict=True)
        for summand in block.penalty._summands()
    )
