"""From a saved file to the layout of its model."""

from typing import Any

import numpy as np
import pandas as pd

from catpen._arrays import Floats
from catpen._data import Codebook
from catpen._errors import SpecError
from catpen._problem.layout import Layout
from catpen._results.recorded import RecordedModel, RecordedPenalty
from catpen._results.saving.entry import Entry
from catpen._results.saving.format import FAMILIES, KINDS
from catpen._results.saving.labels import read_label
from catpen._spec.description import ROLES
from catpen._spec.families import Family, Tweedie
from catpen._spec.labels import Label, key
from catpen._spec.terms import Axis, Graph, Numeric, Ordinal, Term


def read_layout(document: Entry) -> Layout:
    model, entries = document["model"], document["terms"].items()
    factors = {_column(e["name"]): e for e in entries if e["kind"].choice(KINDS) != "numeric"}
    levels = {name: _labels(entry["levels"], least=1) for name, entry in factors.items()}
    counts = {name: _counts(entry["counts"], len(levels[name])) for name, entry in factors.items()}
    try:
        description = _description(document, [_term(entry, levels) for entry in entries])
    except SpecError as error:
        raise document.damaged(f"describes no valid model ({error})") from error
    classes = _classes(model["classes"], description._family)
    axes = {
        term.name: tuple(
            Axis(term, levels[term.name], factors[term.name]["reference"].value)
            for _ in term._factors
        )
        for term in description.terms
    }
    return Layout(Codebook(description, axes, classes), counts, model["total_count"].number())


def _description(document: Entry, terms: list[Term]) -> RecordedModel:
    model, intercept = document["model"], document["intercept"]
    kind = FAMILIES[model["family"].choice(FAMILIES)]
    family = Tweedie(model["power"].number()) if kind is Tweedie else kind()
    roles: dict[str, Any] = {r: None if model[r].is_null else _column(model[r]) for r in ROLES}
    return RecordedModel(
        _column(model["response"]),
        terms,
        call=model["call"].text(),
        family=family,
        intercept=family._has_thresholds if intercept.is_null else _penalty(intercept),
        missing=model["missing"].text(),
        **roles,
    )


def _term(entry: Entry, levels_of: dict[str, tuple[Label, ...]]) -> Term:
    kind, name = KINDS[entry["kind"].value], _column(entry["name"])
    options: dict[str, Any] = {"proportional": entry["proportional"].flag()}
    if kind is not Numeric:
        levels = levels_of[name]
        reference = entry["reference"].position(len(levels))
        if reference and levels[reference] is None:
            raise entry["reference"].damaged("must not be the level of missing values")
        options["reference"] = levels[reference] if reference else None
    if kind is Graph:
        options["edges"] = ()  # only a fit needs them
    if kind is Ordinal and not entry["cuts"].is_null:
        options["bins"] = _bins(entry["cuts"], levels)
    return kind(name, _penalty(entry), **options)


def _bins(entry: Entry, levels: tuple[Label, ...]) -> list[float] | int:
    cuts = entry.numbers().tolist()
    ends = zip([-np.inf, *cuts], [*cuts, np.inf], strict=True)
    found = [
        (level.left, level.right) if isinstance(level, pd.Interval) else level
        for level in levels
        if level is not None
    ]
    if found != list(ends) and levels != (None,):
        raise entry.damaged("must be the inner ends of the term's levels")
    return cuts or 2  # the quantiles of a constant column give no cut


def _penalty(entry: Entry) -> RecordedPenalty:
    return RecordedPenalty(entry["penalty"].text(), entry["selects"].flag())


def _column(entry: Entry) -> Any:
    return entry.value if type(entry.value) is int else entry.text()


def _labels(entry: Entry, least: int) -> tuple[Label, ...]:
    labels = tuple(map(read_label, entry.items()))
    keys = list(map(key, labels))
    if len(set(keys)) < max(len(labels), least) or None in keys[:-1]:
        raise entry.damaged(f"must be {least} or more distinct labels, with null only at the end")
    return labels


def _classes(entry: Entry, family: Family) -> tuple[Label, ...] | None:
    if not family._has_classes:
        return entry.choice([None])
    entry.items(None if family._has_thresholds else 2)
    return _labels(entry, least=2)


def _counts(entry: Entry, size: int) -> Floats:
    counts = entry.numbers(size)
    if not (np.isfinite(counts).all() and (counts >= 0).all() and counts.any()):
        raise entry.damaged("must be finite, not negative and not all 0")
    return counts
