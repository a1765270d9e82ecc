"""Predictions from coefficients."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from catpen._arrays import Floats
from catpen._data import Predictors, encode
from catpen._errors import DataWarning, SpecError, check_choice, warn
from catpen._problem.layout import Layout
from catpen._results.wording import block_name


def predict(layout: Layout, coefficients: Floats, data: Any, kind: str, unseen: str) -> Any:
    check_choice("kind", kind, ("response", "link", "class", "terms"))
    if kind == "class" and not layout.family._has_classes:
        raise SpecError("kind='class' needs the binomial or the cumulative family.")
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
    if not layout.n_thresholds:
        return layout.family._mean(link)
    columns = link.reshape(len(link), -1 if link.size else 1)
    return _probabilities(layout, coefficients[layout.intercepts] - columns)


def linear_predictor(layout: Layout, coefficients: Floats, predictors: Predictors) -> Floats:
    """With the offset, and with a column per threshold if a term is not proportional."""
    start = predictors.offset + (
        0 if layout.n_thresholds else coefficients[layout.intercepts].sum()
    )
    links = [
        sum((block.effect(coefficients, predictors) for block in blocks), start)
        for blocks in layout.by_predictor
    ]
    return links[0] if layout.is_proportional else np.column_stack(links)


def _probabilities(layout: Layout, logits: Floats) -> Floats:
    crossed = (np.diff(expit(logits), axis=1) < -1e-8).any(axis=1)
    if crossed.any():
        warn(
            f"On {crossed.sum()} of these rows, first at position {crossed.argmax()}, the "
            "non-proportional effects cross, so a class has a negative probability. The fit rules "
            "that out only on its training rows.",
            DataWarning,
        )
    # Where a constraint closes a gap, rounding must not turn it negative.
    logits[~crossed] = np.maximum.accumulate(logits[~crossed], axis=1)
    return layout.family._mean(logits)


def _classes(layout: Layout, response: Floats) -> Any:
    shares = response if layout.n_thresholds else np.column_stack([1 - response, response])
    classes = layout.codebook.classes or ()
    plain = all(type(label) is type(classes[0]) for label in classes)
    labels = np.array(
        classes, dtype=None if plain and isinstance(classes[0], int | float) else object
    )
    chosen, unknown = labels[shares.argmax(axis=1)], np.isnan(shares).any(axis=1)
    return np.where(unknown, None, chosen) if unknown.any() else chosen
