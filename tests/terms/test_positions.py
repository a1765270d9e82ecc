import io

import numpy as np
import pandas as pd
import pytest

import catpen
from catpen import (
    DataError,
    DataWarning,
    Fuse,
    Interaction,
    Model,
    Nominal,
    Ordinal,
    Ridge,
    Smooth,
    SpecError,
)

DOSES = np.array([0, 1, 2, 4, 8, 30, 100])
DATA = pd.DataFrame({"dose": np.repeat(DOSES, 4), "arm": list("ab") * 14})
DATA["y"] = np.sqrt(DATA.dose) + np.random.default_rng(0).normal(size=28)
LINES = [Smooth(order=2), Fuse(order=2), Ridge(toward="linear")]


@pytest.mark.parametrize("positions", ["labels", DOSES])
@pytest.mark.parametrize(("penalty", "degree"), [*((p, 1) for p in LINES), (Smooth(order=3), 2)])
def test_the_simplest_fit_is_a_polynomial_in_the_positions(penalty, degree, positions):
    fit = Model("y", [Ordinal("dose", penalty, positions=positions)]).fit(DATA, fraction=0)
    expected = np.polyval(np.polyfit(DATA.dose, DATA.y, degree), DATA.dose)
    np.testing.assert_allclose(fit.predict(DATA), expected, atol=1e-7)


@pytest.mark.parametrize("penalty", LINES, ids=repr)
def test_uneven_labels_without_positions_warn(penalty):
    with pytest.warns(DataWarning, match="evenly spaced"):
        fit = Model("y", [Ordinal("dose", penalty)]).fit(DATA, lam=2)
    even = Model("y", [Ordinal("dose", penalty, positions=range(7))]).fit(DATA, lam=2)
    assert fit.objective == pytest.approx(even.objective)


def test_smoothing_divides_each_square_by_its_step_also_in_an_interaction():
    dose = Ordinal("dose", positions="labels")
    fit = Model("y", [dose], penalty=Smooth()).fit(DATA, lam=2)
    assert fit.s == pytest.approx(np.sum(np.diff(fit.coef["dose"]) ** 2 / np.diff(DOSES)) / 2)
    for parts in [(dose, Nominal("arm")), (Nominal("arm"), dose)]:
        fit = Model("y", [Interaction(*parts, name="both")], penalty=Smooth()).fit(DATA, lam=2)
        table = fit.coef["both"].unstack("dose").to_numpy()
        squares = np.sum(np.diff(table) ** 2 / np.diff(DOSES)) + np.sum((table[0] - table[1]) ** 2)
        assert fit.s == pytest.approx(squares / 2)


def test_fusion_ignores_positions():
    terms = [Ordinal("dose"), Ordinal("dose", positions="labels")]
    plain, placed = (Model("y", [term]).fit(DATA, lam=2) for term in terms)
    assert plain.objective == placed.objective


@pytest.mark.parametrize(
    "labels",
    [
        pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.dose, "D"),
        [pd.Interval(dose - 0.25, dose + 0.25) for dose in DATA.dose],
        DATA.dose.map(str),
    ],
    ids=["dates", "intervals", "text"],
)
def test_labels_of_other_types_have_positions_beside_missing_values(labels):
    stated = Model("y", [Ordinal("dose", Smooth(), positions="labels")], missing="level")
    frames = (d.assign(dose=d.dose.where(d.index > 0)) for d in (DATA, DATA.assign(dose=labels)))
    numbers, others = (stated.fit(frame, lam=2) for frame in frames)
    assert others.objective == pytest.approx(numbers.objective)
    others.save(file := io.StringIO())
    catpen.load(io.StringIO(file.getvalue())).save(again := io.StringIO())
    assert again.getvalue() == file.getvalue()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"positions": "label"}, SpecError, "positions"),
        ({"positions": [0, 2, 1]}, SpecError, "increasing"),
        ({"positions": [0, 1]}, SpecError, "2 entries, but 'dose' has 7 levels"),
        ({"positions": "labels", "bins": [3]}, DataError, "finite intervals"),
        ({"positions": "labels", "levels": DOSES[::-1]}, DataError, "increasing"),
    ],
)
def test_positions_that_do_not_fit_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        Model("y", [Ordinal("dose", **options)]).fit(DATA, lam=1)
