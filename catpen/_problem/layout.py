"""Where each coefficient lives in θ, the one vector that the solver sees.

θ has a node for every level, and a block of nodes for every term. Exactly one node of each block,
its anchor, is held at zero: a factor's reference level, or an extra node beside a slope. So every
L1 penalty is a sum over edges inside blocks. The intercept and each threshold are slopes too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catpen._arrays import Bools, Floats, Ints
from catpen._data.codebook import Codebook
from catpen._spec.graph import LevelGraph
from catpen._spec.penalties import Unpenalized
from catpen._spec.penalty import Penalty
from catpen._spec.terms import Factor, Term


@dataclass(frozen=True, eq=False)
class Block:
    """The nodes of one term, or of one threshold's copy of a non-proportional term."""

    term: Term | None  # None for the intercept and the thresholds
    threshold: int | None  # None where the block serves every threshold
    penalty: Penalty
    graph: LevelGraph
    start: int

    @property
    def is_slope(self) -> bool:
        return self.graph.reference is None

    @property
    def nodes(self) -> slice:
        """The coefficients that users see."""
        return slice(self.start, self.start + len(self.graph.levels))

    @property
    def span(self) -> slice:
        """The coefficients and the anchor."""
        return slice(self.start, self.nodes.stop + self.is_slope)

    @property
    def anchor(self) -> int:
        return self.start + self.graph._anchor

    def serves(self, threshold: int) -> bool:
        return self.threshold in (None, threshold)


class Layout:
    """The blocks of a model: first the intercept or the thresholds, then the terms in order."""

    def __init__(self, codebook: Codebook, counts: dict[str, Floats], total: float) -> None:
        """`counts` has each factor's counts by level, and `total` their sum."""
        self.codebook = codebook
        self.description = description = codebook.description
        self.family = description._family
        self.blocks: list[Block] = []
        self.size = 0
        self.n_thresholds = len(codebook.classes or ()) - 1 if self.family._has_thresholds else 0

        def slope(name: str) -> LevelGraph:
            return LevelGraph(name, (name,), None, np.array([total]))

        for threshold, label in enumerate(self.threshold_labels):
            self._add(None, threshold, Unpenalized(), slope(label))
        if not self.n_thresholds and description.intercept is not False:
            penalty = Unpenalized() if description.intercept is True else description.intercept
            self._add(None, None, penalty, slope("intercept"))
        self.intercepts = np.array([block.start for block in self.blocks], dtype=int)
        self.terms: dict[str, list[Block]] = {}
        for term in description.terms:
            if isinstance(term, Factor):
                graph = term._graph(codebook.levels[term.name], counts[term.name])
            else:
                graph = slope(term.name)
            copies = [None] if term.proportional else list(range(self.n_thresholds))
            penalty = description._penalty_of(term)
            self.terms[term.name] = [
                self._add(term, copy, penalty, replace(graph, _pilots={})) for copy in copies
            ]

    def _add(
        self, term: Term | None, threshold: int | None, penalty: Penalty, graph: LevelGraph
    ) -> Block:
        self.blocks.append(Block(term, threshold, penalty, graph, self.size))
        self.size = self.blocks[-1].span.stop
        return self.blocks[-1]

    @property
    def threshold_labels(self) -> list[str]:
        classes = self.codebook.classes or ()
        return [f"{classes[r]}|{classes[r + 1]}" for r in range(self.n_thresholds)]

    @property
    def is_proportional(self) -> bool:
        return all(term.proportional for term in self.description.terms)

    @property
    def factors(self) -> list[Block]:
        return [block for block in self.blocks if not block.is_slope]

    @cached_property
    def anchors(self) -> Bools:
        return np.isin(np.arange(self.size), [block.anchor for block in self.blocks])

    @cached_property
    def block_of(self) -> Ints:
        """Each node's position in `blocks`."""
        widths = [block.span.stop - block.start for block in self.blocks]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def empty(self) -> Bools:
        """Whether each node is a level without rows."""
        empty = np.zeros(self.size, dtype=bool)
        for block in self.factors:
            empty[block.nodes] = block.graph.counts == 0
        return empty
