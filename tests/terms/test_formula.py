import pytest

from catpen import (
    Fuse,
    Graph,
    Interaction,
    Model,
    Nested,
    Nominal,
    Numeric,
    Ordinal,
    Ridge,
    Smooth,
    SpecError,
)
from tests.terms.cases import model, rows

A, B = Nominal("a"), Ordinal("b", bins=10)


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("Nominal(a) + Ordinal(b, bins=10) + c + a:b", [A, B, "c", Interaction("a", "b")]),
        ("Nominal(a) * Ordinal('b', bins=10)", [A, B, Interaction(A, B)]),
        ("a * b - b", ["a", Interaction("a", "b")]),
        ("1", []),
        ("`floor area` + `a:b` + `2` + x.y", ["floor area", "a:b", "2", "x.y"]),
        ("Nominal(`my zone`, reference='a b')", [Nominal("my zone", reference="a b")]),
        ("Numeric(column=Lot.Area, penalty=Ridge())", [Numeric("Lot.Area", Ridge())]),
        ("Nested([`a b`, c], name='n')", [Nested(["a b", "c"], name="n")]),
        ("Interaction(Nominal(a), c, Smooth())", [Interaction(A, "c", Smooth())]),
        ("Graph(a, edges={'n': ['e']})", [Graph("a", edges=[("n", "e")])]),
        (
            "Ordinal(a, Fuse('equal') / 2 + 0.1 * Smooth().fixed(3), bins=[-1, 2.5], cyclic=True)",
            [
                Ordinal(
                    "a", Fuse("equal") / 2 + 0.1 * Smooth().fixed(3), bins=[-1, 2.5], cyclic=True
                )
            ],
        ),
    ],
)
def test_a_formula_is_the_model_that_one_would_write(right, terms):
    found = Model.from_formula(f"`the y` ~ {right}", family="poisson")
    assert found == Model("the y", terms, family="poisson")


@pytest.mark.parametrize("formula", ["y ~ a - 1", "y ~ 0 + a"])
def test_the_intercept_can_be_removed(formula):
    assert Model.from_formula(formula) == Model("y", ["a"], intercept=False)
    with pytest.raises(SpecError, match="removes the intercept"):
        Model.from_formula(formula, intercept=Ridge())


def test_it_fits_as_its_terms_do():
    formula = "y ~ Ordinal(age, bins=[30, 45, 60]) * Nominal(zone, reference='s')"
    fits = [m.fit(rows(), lam=2) for m in (Model.from_formula(formula), model("with main effects"))]
    assert fits[0].to_frame().equals(fits[1].to_frame())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ log(x)", "not log"),
        ("y ~ Ordnal(x)", "nearest is Ordinal"),
        ("y ~ np.log(x)", "literals or catpen's own names"),
        ("y ~ {x + 1}", "literals or catpen's own names"),
        ("y ~ Ordinal(x, bins=cuts)", "cuts is neither"),
        ("y ~ Ordinal(x, bins=[k for k in (1, 2)])", "is neither"),
        ("y ~ Ordinal(x, bins=print(1))", "not print"),
        ("y ~ Ordinal(x, bin=3)", "not valid"),
        ("y ~ Ordinal(x, bins=1)", "bins"),
        ("y ~ Fuse()", "neither a column's name nor a term"),
        ("y ~ 2:a", "neither a column's name nor a term"),
        ("y ~ a * b * c", "more than two parts"),
        ("y ~ Nominal(a", "cannot be read"),
        ("y ~ Nominal(a b)", "cannot be read"),
        ("y ~ `1`", "column named 1"),
        ("y ~ .", "cannot be read"),
        ("y ~ a | b", "has the form"),
        ("a + b", "has the form"),
        ("y + z ~ a", "left side"),
        ("log(y) ~ a", "left side"),
        (None, "is text"),
    ],
)
def test_anything_else_is_a_spec_error(formula, message):
    with pytest.raises(SpecError, match=message):
        Model.from_formula(formula)
