"""What the charts of observed against fitted show."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from catpen import Interaction, Model, Nested, Nominal, Numeric, SpecError
from tests.results.portfolio import MODELS, fitted, policies


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def heights(ax, name):
    [line] = [line for line in ax.lines if line.get_gid() == name]
    return line.get_ydata()


def titles(figure):
    return [title for ax in figure.axes if (title := ax.get_title("left"))]


def test_a_panel_shows_the_rates_over_the_exposure():
    data, fit = policies(600, 1), fitted("poisson")
    check = fit.validate(data, against=fit)
    table, (ax, bars) = check.by("age"), check.plot("age").axes
    assert_allclose(heights(ax, "observed"), table["actual"] / table["count"])
    assert_allclose(heights(ax, "fitted"), table["expected"] / table["count"])
    assert_allclose([bar.get_height() for bar in bars.patches], table["count"])
    ranges = 2 * 1.96 * np.sqrt(table["expected"]) / table["count"]
    assert_allclose([bar.get_height() for bar in ax.patches], ranges)
    assert titles(check.plot()) == [*fit.coef, "lift", "double lift", "dislocation"]
    with pytest.raises(SpecError, match="2 panels"):
        check.plot(["age", "zone"], ax=ax)


def test_classes_get_a_calibration_and_any_column_a_panel():
    data = policies(300, 1).assign(id=lambda rows: "$" + rows.index.astype(str) + "^$")
    check = fitted("partial").validate(data)
    assert titles(check.plot())[-1] == "calibration"
    figure = check.plot(["amount", "id", "agent", ("zone", "agent")])
    figure.canvas.draw()
    assert [len(heights(ax, "observed")) for ax in figure.axes[:4]] == [20, 40, 3, 15]


@pytest.mark.parametrize("name", ["gaussian", "poisson", "shares", "labels"])
def test_an_observed_effect_is_the_levels_own_estimate_given_the_other_terms(name):
    fit, data, (response, options) = fitted(name), policies(600, 1), MODELS[name]
    data["rest"] = fit.predict(data, kind="link") - fit.predict(data, kind="terms")["cover"]
    options = options | {"offset": "rest", "exposure": None}
    alone = Model(response, [Nominal("cover")], **options).fit(data, lam=0)
    [ax, _] = fit.plot("cover", data=data).axes
    assert_allclose(heights(ax, "observed"), alone.intercept + alone.coef["cover"], atol=1e-6)


def test_slopes_and_interactions_get_a_panel_of_their_experience():
    data = policies(600)
    data["claims"] *= data["zone"] != "a"
    terms = [Nested(["zone", "cover"]), Numeric("age"), Interaction(Nominal("trials"), "age")]
    terms += [Interaction(Nominal("trials"), Nominal("copies"))]
    figure = Model("claims", terms, family="poisson").fit(data, lam=5).plot(data=data)
    figure.canvas.draw()
    paired = [(name, f"{name}: experience") for name in ("age", "trials:age", "trials:copies")]
    assert titles(figure) == ["zone/cover", *sum(paired, ())]
