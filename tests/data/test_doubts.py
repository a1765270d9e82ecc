"""Imputed levels, priors that lack a level, and frequencies that are shares."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from catpen import DataWarning, Fuse, Model, Nominal, Ordinal, Ridge, Smooth
from tests.data.frames import every, fitted, quick, table

DAY = pd.Timestamp("2024-03-01")
SCALES = {
    "dates": lambda k: (DAY + pd.Timedelta(days=k)).date(),
    "text": lambda k: str((DAY + pd.Timedelta(days=k)).date()),
    "nanoseconds": lambda k: DAY.tz_localize("Asia/Tokyo") + pd.Timedelta(k, "ns"),
    "durations": lambda k: pd.Timedelta(hours=k),
    "times": lambda k: dt.time(5 + k),
    "months": lambda k: pd.Period(DAY, "M") + k,
    "quarters as text": lambda k: str(pd.Period(DAY, "Q") + k),
}


@pytest.mark.parametrize("at", SCALES.values(), ids=SCALES)
def test_an_unseen_time_takes_the_nearest_level_or_the_earlier_of_two(at):
    fit = fitted(table(x=[at(0), at(4), at(10)], y=[1.0, 2, 9]), Ordinal("x"), lam=0)
    new = {"x": [at(k) for k in (-3, 2, 3, 8, 15)]}
    np.testing.assert_allclose(fit.predict(new, unseen="impute"), [1, 1, 2, 9, 9])
    np.testing.assert_allclose(fit.predict({"x": [17, "soon"]}, unseen="impute"), [4, 4])


@every
def test_imputing_most_rows_warns(kind):
    fit = fitted(table(x=["a", "b"]), Nominal("x"), lam=0)
    mostly, half = (kind(table(x=["new"] * k + ["a", "b"] * 3)) for k in (7, 6))
    for call in (fit.predict, fit.transform):
        with pytest.warns(DataWarning, match=r"7 of 13 rows, column 'x'.*'new'"):
            call(mostly, unseen="impute")
    np.testing.assert_allclose(fit.predict(half, unseen="impute")[:7], [0.5] * 6 + [0], atol=1e-12)


@pytest.mark.parametrize(("kind", "lacking"), [(Smooth, "'a', 'c', 'd'"), (Ridge, "'c', 'd'")])
def test_a_level_that_toward_lacks_is_named_once(kind, lacking):
    data = table(x=list("abcd") * 3)
    model = Model("y", ["x"], penalty=Fuse() + kind(toward={"B": 2.0}))
    with pytest.warns(DataWarning, match=f"no value for {lacking} of 'x'") as caught:
        model.tune(data, lams=[1.0], folds=3)
    assert len(caught) == 1


@pytest.mark.parametrize("kind", [Smooth, Ridge])
def test_toward_may_leave_out_a_chosen_reference_and_the_missing_values(kind):
    term = Nominal("x", kind(toward={"a": 3.0}), reference="b")
    fit = fitted(table(x=["a", "b", None]), term, lam=1e9, missing="level")
    assert fit.coef["x"]["a"] == pytest.approx(3)


@quick
def test_frequencies_that_add_up_to_fewer_rows_than_coefficients_warn(kind):
    data = table(x=list("abcabc"))
    with pytest.warns(DataWarning, match=r"adds up to 1, .* 3 coefficients.*sample_weight"):
        fitted(kind(data.assign(f=1 / 6)), Nominal("x"), frequency="f")
    assert fitted(kind(data.assign(f=0.5)), Nominal("x"), frequency="f").n == 3
