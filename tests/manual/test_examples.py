"""The two examples on real data."""

import runpy

import numpy as np
import pandas as pd
import pytest

from tests.datasets import ROOT


def run(name):
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_the_tariff_keeps_its_constraints_and_balances():
    ran = run("motor_tariff.py")
    fit, data = ran["fit"], ran["data"]
    assert fit.certificate.exact
    assert np.exp(fit.coef["Group"][">2l"]) == pytest.approx(ran["CAP"], rel=1e-10)
    assert (np.diff(fit.coef["Age"]) <= 0).all()
    assert fit.groups["District"] == [[1, 2, 3], [4]]
    assert fit.predict(data).sum() == pytest.approx(data["Claims"].sum())


def test_the_printed_shadow_price_is_the_slope_of_the_loss(capsys):
    ran = run("motor_tariff.py")
    fit, price, step = ran["fit"], ran["shadow_price"], 1e-4

    def loss(log_cap):
        model = ran["tariff"](ran["CAP"] * np.exp(log_cap))
        return model.fit(ran["data"], lam=fit.lam).refit(groups=fit.groups).loss

    assert price > 1
    assert price == pytest.approx((loss(-step) - loss(step)) / (2 * step), rel=1e-5)
    assert f"Shadow price of the cap of 1.5: {price:.2f}" in capsys.readouterr().out


def test_the_survey_needs_its_non_proportional_term():
    ran = run("ordinal_survey.py")
    fit, data, shares = ran["fit"], ran["data"], ran["shares"]
    assert fit.certificate.exact
    assert fit.criterion("bic") < ran["proportional"].criterion("bic") - 100
    assert 1 < len(fit.groups["age"]) < 7

    norway, australia = shares.loc["Norway"], shares.loc["Australia"]
    assert norway["Too Little"] == australia["Too Little"]
    assert norway["Too Much"] < australia["Too Much"] / 4

    fitted = pd.DataFrame(fit.predict(data), columns=fit.classes).groupby(data["country"]).mean()
    seen = pd.crosstab(data["country"], data["poverty"], normalize="index")[fit.classes]
    np.testing.assert_allclose(fitted, seen, atol=0.02)
