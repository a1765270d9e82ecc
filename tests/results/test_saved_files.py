"""Files of every format version must open, and predict as they did, in every later release."""

import json
import math
from bisect import bisect_right

import numpy as np
import pandas as pd
import pytest

import catpen
from tests.datasets import ROOT
from tests.results.cases import FAMILIES, fitted, rows, text_of

FOLDER = ROOT / "tests" / "saved" / "version_1"


@pytest.mark.parametrize("name", FAMILIES)
def test_a_saved_file_predicts_as_it_did(name):
    expected = json.loads((FOLDER / "predictions.json").read_text())
    fit = catpen.load(FOLDER / f"{name}.json")
    for kind, values in expected[name].items():
        found = fit.predict(expected["rows"], kind=kind, unseen="impute")
        if kind == "class":
            assert found.tolist() == values
        else:  # exp and log differ in their last bit between machines
            np.testing.assert_allclose(found, values, rtol=1e-13, atol=1e-15)
    assert "certificate exact" in " ".join(str(fit.summary()).split())
    assert all(f"\n{term}" in str(fit.summary()) for term in fit.coef)


def link_by_the_manual(document, row):
    """One row's linear predictor, from nothing but the fields that docs/saving.md describes."""
    link, model = document["intercept"]["coef"][0], document["model"]
    link += row[model["offset"]] if model["offset"] else 0
    link += math.log(row[model["exposure"]]) if model["exposure"] else 0
    for term in document["terms"]:
        value, coef = row[term["name"]], term["effects"][0]["coef"]
        if term["kind"] == "numeric":
            link += coef[0] * value
        elif pd.isna(value):
            link += coef[term["levels"].index(None)]
        elif term["cuts"] is not None:
            link += coef[bisect_right(term["cuts"], value)]
        else:
            link += coef[term["levels"].index(value)]
    return link


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson", "gamma", "tweedie"])
def test_the_documented_format_is_enough_to_predict_from_a_new_file(name):
    fit, data = fitted(name), rows()
    document = json.loads(text_of(fit))
    expected = [link_by_the_manual(document, row) for row in data.to_dict("records")]
    np.testing.assert_allclose(fit.predict(data, kind="link"), expected, atol=1e-13)
