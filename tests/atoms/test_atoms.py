"""The atoms, used as they would be in anyone's own cvxpy problem."""

import pickle
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import pdist, squareform
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from catpen import DataError, SpecError, atoms

BETA = np.array([0.3, -1.0, 2.0, 2.5, -0.7])
EDGES = [(0, 1), (3, 1), (2, 4)]
GAPS = np.array([BETA[i] - BETA[j] for i, j in EDGES])
CUTS = np.array([-1.0, 0.2, 1.5])
CLASSES = np.array([0, 3, 1, 2, 1])
SHARES = np.array([0, 1, 0.25, 1, 0.5])
COUNTS = np.array([0.0, 3, 1, 0, 12])


def class_probabilities(y, cuts, eta):
    below = expit(cuts - eta.reshape(len(y), -1))
    return np.diff(below, prepend=0, append=1)[np.arange(len(y)), y]


def half_deviances(family, y):
    return family.resid_dev(y, family.fitted(BETA)) ** 2 / 2


FAMILIES = {
    "gaussian": (atoms.gaussian_loss, sm.families.Gaussian(), COUNTS - 2),
    "logistic": (atoms.logistic_loss, sm.families.Binomial(), SHARES),
    "poisson": (atoms.poisson_loss, sm.families.Poisson(), COUNTS),
    "gamma": (atoms.gamma_loss, sm.families.Gamma(sm.families.links.Log()), COUNTS + 0.5),
    "tweedie": (
        lambda y, eta, weights=None: atoms.tweedie_loss(y, eta, 1.3, weights),
        sm.families.Tweedie(var_power=1.3),
        COUNTS,
    ),
}

# Each atom as a function of (beta, weights), and the terms that its weights multiply at BETA.
ATOMS = {
    "adjacent_quadratic": (atoms.adjacent_quadratic, np.diff(BETA) ** 2),
    "adjacent_quadratic, order 2": (
        lambda b, w: atoms.adjacent_quadratic(b, w, order=2),
        np.diff(BETA, 2) ** 2,
    ),
    "adjacent_l1": (atoms.adjacent_l1, np.abs(np.diff(BETA))),
    "adjacent_l1, order 3": (
        lambda b, w: atoms.adjacent_l1(b, w, order=3),
        np.abs(np.diff(BETA, 3)),
    ),
    "pairwise_l1": (atoms.pairwise_l1, pdist(BETA[:, None])),
    "neighborhood_l1": (lambda b, w: atoms.neighborhood_l1(b, EDGES, w), np.abs(GAPS)),
    "neighborhood_quadratic": (lambda b, w: atoms.neighborhood_quadratic(b, EDGES, w), GAPS**2),
    "neighborhood_l2": (lambda b, w: atoms.neighborhood_l2(b, EDGES, w), GAPS**2),
    "split_lasso": (atoms.split_lasso, np.abs(BETA)),
    "cumulative": (
        lambda b, w: atoms.cumulative_logit_loss(CLASSES, CUTS, b, w),
        -np.log(class_probabilities(CLASSES, CUTS, BETA)),
    ),
} | {
    name: (lambda b, w, loss=loss, y=y: loss(y, b, w), half_deviances(family, y))
    for name, (loss, family, y) in FAMILIES.items()
}


def solve(objective):
    problem = cp.Problem(cp.Minimize(objective))
    problem.solve(solver="CLARABEL")
    assert problem.status == cp.OPTIMAL
    return problem.value


def draw_weights(shape, seed=0):
    return np.random.default_rng(seed).uniform(0.2, 2, shape)


@pytest.mark.parametrize("name", ATOMS)
@pytest.mark.parametrize("weighted", [False, True])
def test_value_and_curvature(name, weighted):
    atom, terms = ATOMS[name]
    weights = np.r_[0, draw_weights(len(terms) - 1)] if weighted else None
    total = weights @ terms if weighted else terms.sum()
    expected = np.sqrt(total) if name == "neighborhood_l2" else total
    expression = atom(cp.Variable(5, value=BETA), weights)
    assert expression.shape == ()
    assert expression.is_convex()
    assert expression.value == pytest.approx(expected)
    assert atom(BETA.tolist(), weights).value == pytest.approx(expected)


def assert_follows_its_parameter(atom, parameter, values):
    beta = cp.Variable(5)
    anchor = cp.sum_squares(beta - BETA)
    problem = cp.Problem(cp.Minimize(anchor + atom(beta, parameter)))
    for value in values:
        parameter.value = value
        problem.solve(solver="CLARABEL", enforce_dpp=True)
        assert problem.value == pytest.approx(solve(anchor + atom(beta, value)), rel=1e-6)


@pytest.mark.parametrize("name", ATOMS)
@pytest.mark.parametrize("nonneg", [False, True])
def test_weights_may_be_a_parameter(name, nonneg):
    atom, terms = ATOMS[name]
    values = [draw_weights(len(terms)), np.r_[0, draw_weights(len(terms) - 1, seed=1)]]
    assert_follows_its_parameter(atom, cp.Parameter(len(terms), nonneg=nonneg), values)


@pytest.mark.parametrize("attributes", [{}, {"nonneg": True}, {"symmetric": True}])
def test_pairwise_weights_may_be_a_matrix_parameter(attributes):
    values = [squareform(draw_weights(10, seed)) for seed in range(2)]
    assert_follows_its_parameter(atoms.pairwise_l1, cp.Parameter((5, 5), **attributes), values)


@pytest.mark.parametrize("name", ATOMS)
def test_a_multiplier_may_be_a_parameter(name):
    atom, _ = ATOMS[name]
    lam = cp.Parameter(nonneg=True)
    assert_follows_its_parameter(lambda b, lam: lam * atom(b, None), lam, [0.5, 2.0])


@pytest.mark.parametrize("name", ATOMS)
def test_a_negative_parameter_is_refused_at_the_solve(name):
    atom, terms = ATOMS[name]
    weights = cp.Parameter(len(terms), value=-np.ones(len(terms)))
    with pytest.raises(SpecError, match="negative"):
        solve(atom(cp.Variable(5), weights))


@pytest.mark.parametrize("nonneg", [False, True])
def test_an_asymmetric_matrix_parameter_is_refused_at_the_solve(nonneg):
    weights = cp.Parameter((5, 5), nonneg=nonneg, value=np.tril(np.ones((5, 5))))
    with pytest.raises(SpecError, match="symmetric"):
        solve(atoms.pairwise_l1(cp.Variable(5), weights))


def test_pairwise_matrix_is_in_pdist_order():
    weights = draw_weights(10)
    expected = weights @ pdist(BETA[:, None])
    assert atoms.pairwise_l1(BETA, squareform(weights)).value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("penalty", "differences"),
    [
        (lambda b: atoms.adjacent_quadratic(b, order=2), np.diff(np.eye(5), 2, axis=0)),
        (
            lambda b: atoms.neighborhood_quadratic(b, EDGES),
            np.array([np.eye(5)[i] - np.eye(5)[j] for i, j in EDGES]),
        ),
    ],
)
def test_smoothing_solves_its_linear_system(penalty, differences):
    beta = cp.Variable(5)
    solve(atoms.gaussian_loss(BETA, beta) + 3 * penalty(beta) / 2)
    expected = np.linalg.solve(np.eye(5) + 3 * differences.T @ differences, BETA)
    assert_allclose(beta.value, expected, atol=1e-6)


@pytest.mark.parametrize(
    "penalty", [atoms.pairwise_l1, lambda b: atoms.neighborhood_l1(b, combinations(range(5), 2))]
)
@pytest.mark.parametrize("lam", [0.05, 0.3, 2])
def test_fusing_all_pairs_is_an_isotonic_regression(penalty, lam):
    # The order of the levels is kept, and on that order the penalty is linear.
    beta, order = cp.Variable(5), np.argsort(BETA)
    solve(atoms.gaussian_loss(BETA, beta) + lam * penalty(beta))
    expected = isotonic_regression(BETA[order] - lam * np.arange(-4, 5, 2)).x
    assert_allclose(beta.value[order], expected, atol=1e-5)


@pytest.mark.parametrize(
    "penalty", [atoms.adjacent_l1, lambda b: atoms.neighborhood_l2(b, [(0, 1)])]
)
@pytest.mark.parametrize(("lam", "expected"), [(0.5, [0.5, 2.5]), (2, [1.5, 1.5])])
def test_two_levels_approach_until_they_merge(penalty, lam, expected):
    beta = cp.Variable(2)
    solve(atoms.gaussian_loss([0, 3], beta) + lam * penalty(beta))
    assert_allclose(beta.value, expected, atol=1e-4)


def test_split_coding_gives_the_fused_fit():
    rng = np.random.default_rng(0)
    codes, weights = rng.integers(5, size=60), draw_weights(4)
    y = rng.normal(BETA[codes])
    beta, intercept, delta = cp.Variable(5), cp.Variable(), cp.Variable(4)
    solve(atoms.gaussian_loss(y, beta[codes]) + 4 * atoms.adjacent_l1(beta, weights))
    eta = intercept + atoms.split_design(codes, 5) @ delta
    solve(atoms.gaussian_loss(y, eta) + 4 * atoms.split_lasso(delta, weights))
    assert_allclose(intercept.value + atoms.from_splits(delta).value, beta.value, atol=1e-5)


@pytest.mark.parametrize("name", FAMILIES)
def test_losses_give_the_maximum_likelihood_fit(name):
    loss, family, responses = FAMILIES[name]
    rng = np.random.default_rng(0)
    x, y = sm.add_constant(rng.normal(size=(40, 2))), rng.choice(responses, 40)
    weights, coef = draw_weights(40), cp.Variable(3)
    value = solve(loss(y, x @ coef, weights))
    expected = sm.GLM(y, x, family, var_weights=weights).fit(tol=1e-12)
    assert_allclose(coef.value, expected.params, atol=1e-4)
    assert value == pytest.approx(expected.deviance / 2)


@pytest.mark.parametrize(("power", "name"), [(1, "poisson"), (2, "gamma")])
def test_tweedie_ends_at_poisson_and_gamma(power, name):
    _, family, y = FAMILIES[name]
    expected = half_deviances(family, y).sum()
    assert atoms.tweedie_loss(y, BETA, power).value == pytest.approx(expected)


def test_cumulative_loss_gives_the_proportional_odds_fit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 2))
    y = np.digitize(x @ [1, -0.5] + rng.logistic(size=80), CUTS)
    cuts, coef = cp.Variable(3), cp.Variable(2)
    value = solve(atoms.cumulative_logit_loss(y, cuts, x @ coef))
    expected = OrderedModel(y, x, distr="logit").fit(method="newton", disp=False)
    assert_allclose(coef.value, expected.params[:2], atol=1e-3)
    assert value == pytest.approx(-expected.llf)


def test_cumulative_loss_takes_a_column_per_threshold():
    eta = BETA[:, None] + draw_weights((5, 3)) / 2
    loss = atoms.cumulative_logit_loss(
        CLASSES, cp.Variable(3, value=CUTS), cp.Variable((5, 3), value=eta)
    )
    assert loss.is_convex()
    assert loss.value == pytest.approx(-np.log(class_probabilities(CLASSES, CUTS, eta)).sum())


def test_two_classes_are_the_logistic_loss():
    y = [0, 1, 1, 0, 1]
    expected = atoms.logistic_loss(y, BETA - 0.4).value
    assert atoms.cumulative_logit_loss(y, 0.4, BETA).value == pytest.approx(expected)


def test_one_number_predicts_every_row():
    eta = cp.Variable()
    solve(atoms.poisson_loss(COUNTS, eta))
    assert eta.value == pytest.approx(np.log(COUNTS.mean()), abs=1e-4)


@pytest.mark.parametrize(
    "penalty",
    [
        atoms.adjacent_quadratic,
        atoms.adjacent_l1,
        lambda b: atoms.adjacent_l1(b, [], order=3),
        atoms.pairwise_l1,
        lambda b: atoms.pairwise_l1(b, [[0]]),
        lambda b: atoms.pairwise_l1(b, cp.Parameter((1, 1))),
        lambda b: atoms.neighborhood_l1(b, []),
        lambda b: atoms.neighborhood_quadratic(b, [], []),
        lambda b: atoms.neighborhood_l2(b, np.empty((0, 2))),
        lambda b: atoms.split_lasso([]),
    ],
)
def test_one_level_has_no_penalty(penalty):
    beta = cp.Variable(1)
    assert solve(atoms.gaussian_loss([2], beta) + penalty(beta)) == pytest.approx(0, abs=1e-8)


def test_one_level_has_no_steps():
    assert atoms.split_design([0, 0], 1).shape == (2, 0)
    assert_array_equal(atoms.from_splits([]).value, [0])


@pytest.mark.parametrize("name", ATOMS)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda size: np.ones(size + 1), "entries"),
        (lambda size: cp.Parameter(size + 1), "entries"),
        (lambda size: -np.ones(size), "negative"),
        (lambda size: np.full(size, np.nan), "finite"),
        (lambda size: ["heavy"] * size, "numbers"),
        (lambda size: cp.Variable(size), "not a variable"),
        (lambda size: cp.Variable(size, nonneg=True), "not a variable"),
    ],
)
def test_bad_weights_are_named(name, weights, message):
    atom, terms = ATOMS[name]
    with pytest.raises(SpecError, match=message):
        atom(cp.Variable(5), weights(len(terms)))


@pytest.mark.parametrize(
    ("atom", "arguments", "message"),
    [
        (atoms.adjacent_l1, (cp.Variable((2, 2)),), "vector"),
        (atoms.adjacent_l1, ([0, np.inf],), "finite"),
        (lambda b: atoms.adjacent_l1(b, order=0), (BETA,), "order"),
        (lambda b: atoms.adjacent_quadratic(b, order=1.5), (BETA,), "order"),
        (atoms.pairwise_l1, (BETA, np.triu(np.ones((5, 5)))), "symmetric"),
        (atoms.pairwise_l1, (BETA, 1e-12 * np.tril(np.ones((5, 5)))), "symmetric"),
        (atoms.pairwise_l1, (BETA, np.ones((4, 4))), "5 by 5"),
        (atoms.neighborhood_l1, (BETA, [(0, 5)]), "from 0 to 4"),
        (atoms.neighborhood_l1, (BETA, [(-1, 2)]), "from 0 to 4"),
        (atoms.neighborhood_l2, (BETA, [(0, 1.5)]), "whole numbers"),
        (atoms.neighborhood_quadratic, (BETA, [(0, 1, 2)]), "pairs"),
        (atoms.split_lasso, ([], [1.0]), "0 entries"),
        (atoms.split_design, ([0, 3], 3), "from 0 to 2"),
        (atoms.split_design, ([0], 0), "n_levels"),
        (atoms.gaussian_loss, ([1, 2], BETA), "one entry per row"),
        (atoms.gaussian_loss, (cp.Parameter((5, 1)), BETA), "vector"),
        (atoms.tweedie_loss, (COUNTS, BETA, 2.5), "between 1 and 2"),
        (atoms.tweedie_loss, (COUNTS, BETA, "1.5"), "between 1 and 2"),
        (atoms.cumulative_logit_loss, (CLASSES, CUTS, np.zeros((5, 2))), "eta"),
    ],
)
def test_bad_arguments_are_named(atom, arguments, message):
    with pytest.raises(SpecError, match=message):
        atom(*arguments)


@pytest.mark.parametrize(
    ("loss", "y", "message"),
    [
        (atoms.gaussian_loss, [1, np.nan], "finite"),
        (atoms.gaussian_loss, [[1], [2]], "vector"),
        (atoms.gaussian_loss, [], "vector"),
        (atoms.logistic_loss, [0, 2], "row 1 holds 2"),
        (atoms.logistic_loss, ["no", "yes"], "numbers"),
        (atoms.poisson_loss, [-1, 0], "row 0 holds -1"),
        (atoms.gamma_loss, [1, 0], "above 0"),
        (lambda y, eta: atoms.tweedie_loss(y, eta, 1.5), [1, -1], "0 or more"),
        (lambda y, eta: atoms.cumulative_logit_loss(y, CUTS, eta), [0, 4], "from 0 to 3"),
    ],
)
def test_bad_responses_are_named(loss, y, message):
    with pytest.raises(DataError, match=message):
        loss(y, cp.Variable(2))


def test_levels_may_be_listed_with_a_zero_for_the_reference():
    free = cp.Variable(2, value=np.array([1.0, 4.0]))
    assert atoms.adjacent_l1([0, free[0], free[1]]).value == 4


def test_a_problem_with_parameters_as_weights_pickles():
    weights = cp.Parameter(2, nonneg=True, value=np.array([1.0, 4.0]))
    total = pickle.loads(pickle.dumps(atoms.adjacent_quadratic([0, 1, 3], weights)))
    assert total.value == pytest.approx(17)
