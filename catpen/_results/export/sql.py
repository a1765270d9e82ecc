"""`Fit.to_sql`."""

from catpen._arrays import Floats
from catpen._errors import check_choice
from catpen._problem.layout import Layout
from catpen._results.export.cases import lookup_as_sql
from catpen._results.export.literals import LARGEST, as_double, double, identifier
from catpen._results.level_names import level_name
from catpen._results.lookups import lookups_of


def fit_as_sql(layout: Layout, coefficients: Floats, kind: str) -> str:
    check_choice("kind", kind, ("response", "link"))
    family, exposure = layout.family, layout.description.exposure
    if layout.n_thresholds:
        return _by_class(layout, coefficients, kind)
    parts = [*map(double, coefficients[layout.intercepts]), *_terms(layout, coefficients)]
    if kind == "response" and family._link == "log" and exposure is not None:
        return f"({as_exposure(exposure)} * {family._mean_sql(_sum(parts))})"
    link = _sum(parts + _log_exposure(layout))
    return f"({link if kind == 'link' else family._mean_sql(link)})"


def as_exposure(column: str) -> str:
    return f"CASE WHEN {as_double(column)} >= 0 THEN {as_double(column)} END"


def _by_class(layout: Layout, coefficients: Floats, kind: str) -> str:
    """Where `predict` gives several columns, so does this: a list of named expressions."""
    family, heads = layout.family, list(map(double, coefficients[layout.intercepts]))
    parts = [
        _terms(layout, coefficients, at) + _log_exposure(layout)
        for at in range(layout.n_thresholds)
    ]
    if family._is_ordered:
        links = [f"({_sum(own)})" for own in parts]
        arguments = [f"({head} - {link})" for head, link in zip(heads, links, strict=True)]
    else:
        arguments = links = [f"({_sum([h, *own])})" for h, own in zip(heads, parts, strict=True)]
    if kind == "link":
        names = list(map(level_name, layout.threshold_labels))
        return links[0] if layout.is_proportional else _named(links, names)
    classes = [level_name(label) for label in layout.codebook.classes or ()]
    return _named(family._chances_sql(arguments), classes)


def _terms(layout: Layout, coefficients: Floats, threshold: int = 0) -> list[str]:
    offset = layout.description.offset
    parts = [*map(lookup_as_sql, lookups_of(layout, coefficients, threshold))]
    return parts if offset is None else [*parts, as_double(offset)]


def _log_exposure(layout: Layout) -> list[str]:
    """The log of 0 is an error in SQL."""
    if layout.description.exposure is None:
        return []
    size = as_double(layout.description.exposure)
    return [f"CASE WHEN {size} > 0 THEN LN({size}) WHEN {size} = 0 THEN -{LARGEST} END"]


def _sum(parts: list[str]) -> str:
    return "\n+ ".join(parts) or "0"


def _named(expressions: list[str], names: list[str]) -> str:
    pairs = zip(expressions, names, strict=True)
    return ",\n".join(f"{expression} AS {identifier(name)}" for expression, name in pairs)
