"""What must not change a fit, and what a fit must not change."""

import copy

import numpy as np
import pandas as pd
import pytest

from catpen import DataWarning, Fuse, Model, Nominal, Numeric, Ordinal, Select, Smooth, SpecError
from tests.data.frames import assert_same_fit, eager, table

TERMS = Nominal("town"), Ordinal("rooms"), Numeric("area")
PENALTIES = pytest.mark.parametrize(
    "penalty", [Fuse(), Fuse(adaptive=True), Smooth(), Select()], ids=repr
)


def flats(n=200):
    rng = np.random.default_rng(0)
    data = table(
        town=rng.choice(list("abcdef"), n), rooms=rng.integers(1, 6, n), area=rng.normal(size=n)
    )
    signal = 0.5 * data.town.isin(["b", "e"]) + 0.4 * (data.rooms > 3) + 0.2 * data.area
    return data.assign(y=rng.gamma(8, np.exp(signal) / 8))


def fit(data, terms=TERMS, **options):
    return Model("y", terms, **options).fit(data, fraction=0.6)


@PENALTIES
@pytest.mark.parametrize(("unit", "mean"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_the_responses_unit_and_mean_only_rescale_the_fit(penalty, unit, mean):
    data = flats().assign(y=lambda frame: frame.y + mean - mean)
    found, expected = (fit(d, penalty=penalty) for d in (data.assign(y=data.y * unit + mean), data))
    assert found.groups == expected.groups
    np.testing.assert_allclose(found.to_frame().coef / unit, expected.to_frame().coef, atol=1e-6)
    assert found.deviance / unit**2 == pytest.approx(expected.deviance)


@pytest.mark.parametrize("family", ["gamma", "poisson"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_under_a_log_link_the_responses_unit_moves_only_the_intercept(family, unit):
    data = flats()
    found, expected = fit(data.assign(y=data.y * unit), family=family), fit(data, family=family)
    assert found.groups == expected.groups
    np.testing.assert_allclose(found.to_frame().coef, expected.to_frame().coef, atol=1e-6)
    assert found.intercept - np.log(unit) == pytest.approx(expected.intercept, abs=1e-6)


@PENALTIES
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_slopes_unit_only_rescales_that_slope(penalty, family, unit):
    data, options = flats(), {"penalty": penalty, "family": family}
    rescaled = data.assign(area=data.area * unit)
    found, expected = fit(rescaled, **options), fit(data, **options)
    assert found.groups == expected.groups
    assert found.coef["area"].item() * unit == pytest.approx(expected.coef["area"].item())
    np.testing.assert_allclose(found.predict(rescaled), expected.predict(data), rtol=1e-6)


@PENALTIES
def test_the_reference_level_changes_no_prediction(penalty):
    data, terms = flats(), (Nominal("town", reference="e"), Ordinal("rooms", reference=4), "area")
    found, expected = fit(data, terms, penalty=penalty), fit(data, penalty=penalty)
    assert (found.coef["town"]["e"], found.coef["rooms"][4]) == (0, 0)
    assert found.groups == expected.groups
    np.testing.assert_allclose(found.predict(data), expected.predict(data), rtol=1e-7)


@eager
def test_the_order_of_rows_and_columns_and_the_kind_of_frame_change_nothing(kind):
    data = flats()
    shuffled = data.sample(frac=1, random_state=0).iloc[:, ::-1]
    other = kind(shuffled.set_axis([7] * len(data)).assign(unused=np.inf))
    found, expected = fit(other), fit(data)
    assert_same_fit(found, expected)
    np.testing.assert_allclose(found.predict(other), expected.predict(shuffled))


@eager
def test_no_call_changes_the_callers_data(kind):
    data = flats().assign(town=lambda frame: " " + frame.town, w=lambda frame: frame.index % 3)
    data = kind(
        data.assign(area=data.area.where(data.index > 2), grade=data.town.astype("category"))
    )
    before = copy.deepcopy(data)
    terms = "town", Ordinal("rooms", bins=3), "area"
    model = Model("y", terms, sample_weight="w", offset="area", missing="drop")
    with pytest.warns(DataWarning, match="Dropped 2 rows"):
        best = model.tune(data, folds=2, lams=[1], refit=True).best
        model.formulate(data)
    best.predict(data)
    best.transform(data)
    pd.testing.assert_frame_equal(*(pd.DataFrame(as_columns(d)) for d in (data, before)))


def as_columns(data):
    names = getattr(data, "column_names", getattr(data, "columns", data))
    return {name: np.asarray(data[name]) for name in names}


def test_a_fit_outlives_changes_to_the_callers_arrays():
    data = {name: column.to_numpy(copy=True) for name, column in flats().items()}
    found = fit(data)
    data["y"][:], data["area"][:] = 0, 0
    assert_same_fit(found.refit(), fit(flats()).refit())


def test_a_term_given_twice_is_named():
    with pytest.raises(SpecError, match="'town' is given twice"):
        Model("y", ["town", Nominal("town")])
