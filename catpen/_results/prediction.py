"""Predictions from coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from catpen._arrays import Floats
from catpen._data import Predictors, encode
from catpen._errors import SpecError, check_choice
from catpen._problem.layout import Layout
from catpen._results.wording import block_name


def predict(layout: Layout, coefficients: Floats, data: Any, kind: str, unseen: str) -> Any:
    check_choice("kind", kind, ("response", "link", "class", "terms"))
    if kind == "class" and not layout.family._has_classes:
        raise SpecError("kind='class' needs a family of classes, such as the binomial.")
    predictors = encode(layout.codebook, data, unseen=unseen)
    if kind == "terms":
        index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(predictors))
        return pd.DataFrame(_terms(layout, coefficients, predictors), index)
    link = linear_predictor(layout, coefficients, predictors)
    if kind == "link":
        return link
    response = response_of(layout, coefficients, link)
    return response if kind == "response" else _classes(layout, response)


def _terms(layout: Layout, coefficients: Floats, predictors: Predictors) -> dict[str, Floats]:
    effects = {}
    for name, blocks in layout.terms.items():
        for block in blocks:
            own = name if block.threshold is None else block_name(layout, block)
            effects[own] = block.effect(coefficients, predictors)
    return effects


def response_of(layout: Layout, coefficients: Floats, link: Floats) -> Floats:
    """Each row's mean or, with thresholds, its probability of each class."""
    if not layout.family._is_ordered:
        return layout.family._mean(link)
    columns = link.reshape(len(link), -1 if link.size else 1)
    return layout.family._mean(coefficients[layout.intercepts] - columns)


def linear_predictor(layout: Layout, coefficients: Floats, predictors: Predictors) -> Floats:
    """With the offset and any intercept. Unless all terms are proportional, it has a column for
    each threshold, or for each class but the first."""
    heads = np.zeros(layout.n_thresholds or 1)
    if len(layout.intercepts) and not layout.family._is_ordered:
        heads = coefficients[layout.intercepts]
    links = [
        sum((block.effect(coefficients, predictors) for block in blocks), predictors.offset + head)
        for blocks, head in zip(layout.by_predictor, heads, strict=False)
    ]
    return links[0] if layout.is_proportional else np.column_stack(links)


def _classes(layout: Layout, response: Floats) -> Any:
    shares = response if layout.n_thresholds else np.column_stack([1 - response, response])
    classes = layout.codebook.classes or ()
    plain = all(type(label) is type(classes[0]) for label in classes)
    labels = np.array(
        classes, dtype=None if plain and isinstance(classes[0], int | float) else object
    )
    chosen, unknown = labels[shares.argmax(axis=1)], np.isnan(shares).any(axis=1)
    return np.where(unknown, None, chosen) if unknown.any() else chosen
