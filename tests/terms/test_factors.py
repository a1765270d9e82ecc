import io

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest

import catpen
from catpen import Model, Nominal, Ordinal, Smooth, SpecError
from tests.terms.cases import rows


def reference_of(data, **options):
    stated = Model("y", [Nominal("a", reference="largest")], penalty=Smooth(), **options)
    fit = stated.fit(data, lam=1)
    [level] = [level for level, value in fit.coef["a"].items() if value == 0]
    assert fit.predict({"a": ["new"], "w": [1]}, unseen="reference")[0] == fit.intercept
    return level


@pytest.mark.parametrize("frame", [dict, pl.LazyFrame])
def test_the_largest_level_is_the_one_with_the_greatest_count(frame):
    data = {"a": list("pqqqrr"), "w": [1, 1, 1, 1, 2, 2], "y": [1.0, 2, 3, 4, 8, 9]}
    assert reference_of(frame(data)) == "q"
    assert reference_of(frame(data), sample_weight="w") == "r"
    assert reference_of(frame(data | {"a": list("pqqrrs")})) == "q"
    assert reference_of(frame(data | {"a": ["p", None, None, None, *"rr"]}), missing="level") == "r"
    assert reference_of(frame(data | {"a": ["largest", *"qqqrr"]})) == "largest"


def test_a_cycle_has_no_first_level():
    data, stated = rows(), Model("y", [Ordinal("hour", cyclic=True)])
    turned = data.assign(hour=(data.hour + 2) % 6)
    fit = stated.fit(data, lam=12)
    np.testing.assert_allclose(fit.predict(data), stated.fit(turned, lam=12).predict(turned))
    assert [0, 5] in fit.groups["hour"]
    assert "hour: cyclic ordinal, 6 levels" in str(fit.summary())


def test_a_cycle_of_two_levels_is_a_chain():
    data = {"a": [0, 1], "y": [0.0, 3]}
    fits = [Model("y", [Ordinal("a", cyclic=c)]).fit(data, lam=1) for c in (True, False)]
    assert fits[0].objective == fits[1].objective


@pytest.mark.parametrize("options", [{"cyclic": True, "monotone": "increasing"}, {"cyclic": "no"}])
def test_a_cycle_that_has_no_meaning_is_refused(options):
    with pytest.raises(SpecError, match="cycl"):
        Ordinal("a", **options)


def test_a_nominal_with_given_levels_plots_in_their_order():
    fit = Model("y", [Nominal("zone", levels=list("nesw"))]).fit(rows(), lam=0.1)
    fit.save(file := io.StringIO())
    for one in (fit, catpen.load(io.StringIO(file.getvalue()))):
        assert [label.get_text() for label in one.plot().axes[0].get_xticklabels()] == list("nesw")
    plt.close("all")
