"""The problem of a refit: groups held, and the penalties that select relaxed."""

from dataclasses import replace

import numpy as np

from catpen._arrays import Floats, Ints
from catpen._problem.empty_levels import with_empty_levels_tied
from catpen._problem.layout import Block
from catpen._problem.problem import Problem


def refit_problem(problem: Problem, first: Ints, relax: float, freed: list[Block]) -> Problem:
    """Tie each node to the `first` of its group. The `freed` blocks lose their earlier ties."""
    edges, held = problem.edges, problem.edges.held
    for block in freed:
        held = held & ~((edges.a >= block.start) & (edges.a < block.span.stop))
    edges = replace(edges, weight=relax * edges.weight, fixed=relax * edges.fixed, held=held)
    if not relax:  # edges that cost nothing and bar nothing would only slow the solver
        edges = edges.only(held | (edges.sign != 0) | (edges.base == 0))
    norms = tuple(replace(norm, scale=relax * norm.scale) for norm in problem.norms if relax)
    followers = np.flatnonzero(first != np.arange(len(first)))
    tied = replace(problem, edges=edges, norms=norms).tying(
        np.column_stack([first[followers], followers])
    )
    return with_empty_levels_tied(tied)


def merge_small_groups(block: Block, first: Ints, theta: Floats, least: float) -> Ints:
    """Merge groups below a count, smallest first, each into the neighbour nearest in effect."""
    graph, group = block.graph, first[block.nodes] - block.start
    counts = np.bincount(group, graph.counts, len(group))
    effects, stuck = theta[block.nodes].copy(), np.zeros(len(group), dtype=bool)
    while (
        small := np.flatnonzero((group == np.arange(len(group))) & (counts < least) & ~stuck)
    ).size:
        own = small[np.argmin(counts[small])]
        ends = group if graph._listed is None else group[graph.edges]
        near = np.unique(ends if graph._listed is None else ends[(ends == own).any(axis=1)])
        if not (near := near[near != own]).size:
            stuck[own] = True
            continue
        other = near[np.argmin(np.abs(effects[near] - effects[own]))]
        total, kept = counts[own] + counts[other], min(own, other)
        effects[kept] = effects[other] + (counts[own] and counts[own] / total) * (
            effects[own] - effects[other]
        )
        counts[kept] = total
        group[(group == own) | (group == other)] = kept
    return group + block.start
