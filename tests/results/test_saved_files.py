"""Files of every format version must open, and predict as they did, in every later release."""

import json

import numpy as np
import pytest

import catpen
from tests.datasets import ROOT
from tests.results.cases import FAMILIES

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


def test_the_documented_format_is_enough_to_predict():
    document = json.loads((FOLDER / "poisson.json").read_text())
    town, dose, age, x = document["terms"]
    link = document["intercept"]["coef"][0] + x["effects"][0]["coef"][0] * -1.5 + np.log(0.5)
    link += town["effects"][0]["coef"][town["levels"].index("b")]
    link += dose["effects"][0]["coef"][dose["levels"].index(30)]
    link += age["effects"][0]["coef"][sum(cut <= 35 for cut in age["cuts"])]
    expected = json.loads((FOLDER / "predictions.json").read_text())
    assert expected["poisson"]["response"][1] == pytest.approx(np.exp(link), rel=1e-13)
