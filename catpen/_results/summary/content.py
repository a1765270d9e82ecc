"""What a summary says above and below its table."""

from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from catpen._problem.layout import Layout
from catpen._results.level_names import level_name
from catpen._results.recorded import selects
from catpen._results.source import Source
from catpen._results.summary.digits import brief
from catpen._results.summary.report import Report
from catpen._results.summary.table import GroupTable
from catpen._results.wording import one_line, ratio_scale
from catpen._spec.description import ROLES
from catpen._spec.families import Tweedie

_MOST_DUALS = 12  # constraints, and entries of each


def report_of(source: Source, max_groups: int | None) -> Report:
    table = GroupTable(source, max_groups)
    kind = "Fit" if source.relax is None else "Refit"
    return Report(
        f"{kind} of {one_line(source.layout.description.response)}",
        [(name, one_line(value)) for name, value in _facts(source)],
        table.columns,
        table.sections(),
        [one_line(note) for note in (*_readings(source), *_cautions(source), *_duals(source))],
        tuple(table.grids()),
    )


def _facts(source: Source) -> Iterator[tuple[str, str]]:
    layout, family = source.layout, source.layout.family
    power = f" of power {brief(family.power)}" if isinstance(family, Tweedie) else ""
    yield "family", f"{family._name}{power}, {family._link} link"
    if classes := [level_name(label) for label in layout.codebook.classes or ()]:
        if layout.n_thresholds:
            yield "classes", " < ".join(classes)
        else:
            yield "success", f"{classes[1]} (against {classes[0]})"
    for role in ROLES:
        if (column := getattr(layout.description, role)) is not None:
            yield role.replace("_", " "), column
    yield "n", brief(source.n, 6)
    yield "penalty", _amounts(source)
    if source.relax is not None:
        yield "refit", f"groups held, relax = {brief(source.relax)}"
    yield "df", "not defined" if np.isnan(source.df) else brief(source.df)
    yield "deviance", brief(source.deviance, 6)
    if family._has_dispersion and not np.isnan(source.df) and np.isfinite(source.dispersion):
        yield "dispersion", brief(source.dispersion)
    residual = "" if np.isnan(source.residual) else f", residual {source.residual:.0e}"
    yield "certificate", ("exact" if source.exact else "not exact") + residual


def _amounts(source: Source) -> str:
    amounts = {"lam": source.lam, "s": source.s, "fraction": source.fraction}
    known = {name: x for name, x in amounts.items() if x is not None and not np.isnan(x)}
    return ", ".join(f"{name} = {brief(value)}" for name, value in known.items())


def _readings(source: Source) -> Iterator[str]:
    layout = source.layout
    if layout.n_thresholds:
        yield "An odds ratio above 1 moves the response toward its higher classes."
    elif (scale := ratio_scale(layout)) and len(layout.intercepts):
        per = "" if layout.description.exposure is None else " per unit of exposure"
        yield f"The intercept's entry under {scale.ratio} is the baseline {scale.baseline}{per}."


def _cautions(source: Source) -> Iterator[str]:
    if np.isnan(source.df):
        yield "There are no standard errors, as this fit's degrees of freedom are not defined."
    elif np.isnan(source.dispersion):
        yield "There are no standard errors, as no rows are left to estimate the dispersion."
    elif _was_selected(source):
        yield (
            "The standard errors take the groups as given. The same data chose the groups, so the "
            "errors are too small."
        )
    if source.pilot_smoothed:
        yield (
            "The pilot fit was lightly smoothed, as the unpenalized fit does not exist or is not "
            "unique."
        )
    if not source.exact:
        yield "The fit is the solver's, and its groups are not proven optimal."


def _was_selected(source: Source) -> bool:
    layout = source.layout
    if source.lam != 0 and any(selects(block.penalty) for block in layout.blocks):
        return True
    return any(
        len(set(source.groups[block.nodes].tolist())) < len(block.graph.levels)
        for block in layout.factors
    )


def _duals(source: Source) -> Iterator[str]:
    # A solver leaves small duals on constraints that do not bind; the exact route leaves none.
    duals = {name: _flat(value) for name, value in source.duals.items()}
    largest = max((np.abs(values).max(initial=0.0) for values in duals.values()), default=0.0)
    noise = 0.0 if source.exact else 1e-6 * max(largest, min(source.deviance, 1.0))
    active = {name: values for name, values in duals.items() if (np.abs(values) > noise).any()}
    for name, values in list(active.items())[:_MOST_DUALS]:
        listed = _listed(values, noise, _places(source.layout, name, len(values)))
        yield f"The constraint {name!r} is active, with {listed}."
    if len(active) > _MOST_DUALS:
        yield f"{len(active) - _MOST_DUALS:,} more are active: see fit.duals."


def _flat(dual: Any) -> np.ndarray:
    """A cone constraint's dual comes in parts, and an unsolved constraint has none."""
    parts = dual if isinstance(dual, list) else [] if dual is None else [dual]
    return np.concatenate([np.empty(0), *map(np.ravel, parts)])


def _places(layout: Layout, name: Hashable, size: int) -> list[str]:
    """Where each entry of a dual acts. A monotone term has one per step."""
    for term, blocks in layout.terms.items():
        graph = blocks[0].graph
        if name == f"monotone {term}" and size == graph._n_named - 1:
            names = map(level_name, graph.levels[: size + 1])
            return [f"between {low} and {high}" for low, high in pairwise(names)]
    return [f"at entry {at}" for at in range(size)]


def _listed(values: np.ndarray, noise: float, places: list[str]) -> str:
    if len(values) == 1:
        return f"dual value {brief(values[0])}"
    binding = np.flatnonzero(np.abs(values) > noise)
    shown = "; ".join(f"{brief(values[at])} {places[at]}" for at in binding[:_MOST_DUALS])
    rest = f" and {len(binding) - _MOST_DUALS:,} more" if len(binding) > _MOST_DUALS else ""
    return f"dual value{'s' * (len(binding) > 1)} {shown}{rest}"
