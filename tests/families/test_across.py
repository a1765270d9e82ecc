"""`Fuse(joint=True)`, and a penalty in `proportional=`."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from catpen import (
    Custom,
    Fuse,
    Lasso,
    Model,
    Multinomial,
    Nominal,
    Numeric,
    Ordinal,
    Ridge,
    Select,
    Smooth,
    SpecError,
    Unpenalized,
    atoms,
    load,
)
from tests.families.cases import model, rows

LOSSES = {"adjacent": atoms.adjacent_category_loss, "stopping": atoms.stopping_ratio_loss}


def literal(name, data, penalty):
    """The least objective, where `penalty` takes the coefficients of a, by level and column."""
    y, codes = data["grade"].to_numpy(), data["a"].to_numpy()
    beta = cp.Variable((5, 4 if name == "multinomial" else 3))
    if name == "multinomial":
        loss, held = atoms.multinomial_loss(y, beta[codes]), []
    else:
        loss, held = LOSSES[name](y, cp.Variable(3), beta[codes]), [beta[0] == 0]
    return cp.Problem(cp.Minimize(loss + penalty(beta)), held).solve(solver="CLARABEL")


@pytest.mark.parametrize("name", ["multinomial", *LOSSES])
def test_joint_fusion_is_a_norm_of_each_difference(name):
    term = Ordinal("a", Fuse("equal", joint=True), proportional=name == "multinomial")
    own, data = model(name, [term]), rows(n=300)
    fit = own.fit(data, lam=5)
    # With a free column for every class, the least norm is the centred one.
    expected = literal(name, data, lambda b: 5 * cp.sum(cp.norm(cp.diff(b), 2, axis=1)))
    assert fit.certificate.exact
    assert fit.objective == pytest.approx(expected, rel=1e-7)
    assert own.formulate(data).problem(lam=5).solve() == pytest.approx(expected, rel=1e-6)
    assert "a across the" in own.formulate(data).explain()
    steps = fit.coef["a"].unstack().diff().iloc[1:, -3:] == 0
    assert (steps.all(axis=1) == steps.any(axis=1)).all()
    assert 1 < len(fit.groups["a"]) == 5 - steps.all(axis=1).sum() < 5
    plain = model(name, [Nominal("a", Unpenalized(), proportional=term.proportional)])
    merged, refit = plain.fit(fit.transform(data)), fit.refit()
    assert (refit.loss, refit.df) == pytest.approx((merged.loss, merged.df))


@pytest.mark.parametrize("adaptive", [False, True])
def test_no_class_is_special_under_joint_fusion(adaptive):
    data, penalty, paths = rows(n=300), Fuse(joint=True, adaptive=adaptive), []
    for order in ([0, 1, 2, 3], [2, 0, 3, 1]):
        own = Model("grade", ["b", Ordinal("a")], family=Multinomial(order), penalty=penalty)
        paths.append(own.path(data, fractions=[0, 0.3, 0.8]))
    for one, other in zip(*paths, strict=True):
        assert one.certificate.exact and other.certificate.exact
        assert one.groups == other.groups
        assert_allclose(one.predict(data)[:, [2, 0, 3, 1]], other.predict(data), atol=1e-8)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("seed", [0, 12, 15, 19, 23])
def test_joint_fusion_starts_from_the_intercepts_alone(seed, adaptive):
    # All pairs of levels give dependent rows, and norms that open together.
    own = model("multinomial", ["b", Nominal("a")], penalty=Fuse(joint=True, adaptive=adaptive))
    first = own.path(rows(seed, n=300), n_points=2)[0]
    assert first.certificate.exact
    assert first.groups == {"b": [list("pqrs")], "a": [list(range(5))]}
    assert first.df == pytest.approx(3)


def test_a_given_pilot_s_groups_stay_fused():
    data = rows(n=300)
    pilot = model("multinomial", [Ordinal("a", Fuse(joint=True))]).fit(data, lam=8)
    again = model("multinomial", [Ordinal("a", Fuse(joint=True, adaptive=pilot))])
    assert len(pilot.groups["a"]) < 5
    assert again.fit(data, lam=1e-3).groups == pilot.groups


def test_joint_fusion_of_one_set_of_coefficients_is_plain_fusion():
    one, other = (
        model("adjacent", penalty=Fuse(joint=j)).fit(rows(), lam=2) for j in (True, False)
    )
    assert one.objective == other.objective


def steps(beta):
    return cp.diff(beta, axis=1)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize(
    ("penalty", "stated"),
    [
        (Fuse(), lambda b: cp.sum(cp.abs(steps(b)))),
        (Lasso([1, 3]), lambda b: cp.sum(cp.abs(steps(b)) @ [1, 3])),
        (
            Ridge() + Smooth(order=2),
            lambda b: (cp.sum_squares(steps(b)) + cp.sum_squares(steps(steps(b)))) / 2,
        ),
        (Select(), lambda b: np.sqrt(8) * cp.norm(steps(b), "fro")),
        (
            Custom(lambda b, g: cp.sum(cp.pos(g.differences(b)))),
            lambda b: cp.sum(cp.pos(-steps(b))),
        ),
    ],
)
def test_a_penalty_in_proportional_acts_between_adjacent_thresholds(name, penalty, stated):
    own, data = model(name, [Ordinal("a", Fuse("equal"), proportional=penalty)]), rows()
    fit = own.fit(data, lam=0.4)
    expected = literal(name, data, lambda b: 0.4 * (stated(b) + cp.sum(cp.abs(cp.diff(b)))))
    assert fit.certificate.exact
    assert fit.objective == pytest.approx(expected, rel=1e-7)
    parts = own.formulate(data)
    assert parts.problem(lam=0.4).solve() == pytest.approx(expected, rel=1e-6)
    assert "a across the thresholds" in parts.explain()


@pytest.mark.parametrize("penalty", [Fuse(), Fuse(adaptive=True), Select()])
@pytest.mark.parametrize("name", ["cumulative_probit", "stopping"])
def test_its_path_runs_from_proportional_odds_to_free_ones(name, penalty):
    def own(proportional):
        terms = [Nominal("b", proportional=proportional), Numeric("x", proportional=proportional)]
        return model(name, terms, penalty=None)

    data = rows(n=300)
    path = own(penalty).path(data, fractions=[0, 0.3, 1])
    for fit, end in [(path[0], own(True).fit(data)), (path[2], own(False).fit(data))]:
        assert (fit.loss, fit.df) == pytest.approx((end.loss, end.df))
    refit = path[1].refit()
    assert refit.certificate.exact
    assert path[0].loss > path[1].loss > refit.loss
    assert path[0].df < refit.df <= path[2].df


def test_what_has_no_meaning():
    with pytest.raises(SpecError, match="family of ordered classes"):
        model("multinomial", [Ordinal("a", proportional=Fuse())])
    with pytest.raises(SpecError, match="has no meaning"):
        model("adjacent", [Ordinal("a", proportional=Smooth(toward="linear"))])
    with pytest.raises(SpecError, match="joint must be"):
        Fuse(joint="yes")


def test_a_loaded_fit_names_its_penalty_across_thresholds(tmp_path):
    fit = model("adjacent", [Ordinal("a", proportional=Smooth())]).fit(rows(), lam=2)
    fit.save(tmp_path / "fit.json")
    assert "proportional=Smooth()" in str(fit.summary())
    assert str(load(tmp_path / "fit.json").summary()) == str(fit.summary())
