"""Each prototype runs, and solves the problem that plain cvxpy states on the rows."""

from itertools import combinations, pairwise

import cvxpy as cp
import numpy as np
import pytest

from tests.datasets import ROOT
from tests.manual.test_lessons import run_headless


def run(name):
    return run_headless(ROOT / "examples" / "prototyping" / f"{name}.py")[0]


def least(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(solver="CLARABEL")
    assert problem.status == cp.OPTIMAL
    return problem.value


def half_rss(y, fitted):
    return cp.sum_squares(y.to_numpy(dtype=float) - fitted) / 2


def frequency_weights(codes):
    counts = np.bincount(codes)
    return np.sqrt((counts[1:] + counts[:-1]) / counts.sum())


def assert_solves(fit, data, objective, fitted, constraints=()):
    assert fit.objective == pytest.approx(least(objective, constraints), rel=1e-6)
    np.testing.assert_allclose(fit.predict(data), fitted.value, atol=1e-3 * fitted.value.std())


def test_huber_fusion_and_trend_filtering():
    ran = run("huber_and_trend")
    data, mean = ran["data"], cp.Variable(len(ran["steps"]))
    fitted = mean[data["step"].to_numpy()]
    penalties = {
        "Huber": cp.sum(cp.huber(mean[1:] - mean[:-1], 20)),
        "trend": cp.sum(cp.abs(mean[2:] - 2 * mean[1:-1] + mean[:-2])),
    }
    for name, penalty in penalties.items():
        fit = ran["tunings"][name].best
        assert_solves(fit, data, half_rss(data["accel"], fitted) + fit.lam * penalty, fitted)


def test_a_penalty_with_its_own_variables():
    ran = run("own_variables")
    data, fit = ran["data"], ran["tunings"]["both"].best
    jumps, drift = cp.Variable(30), cp.Variable(30)
    fitted = (jumps + drift)[data["week"].to_numpy()]
    penalty = cp.tv(jumps) + 20 * cp.sum_squares(drift[2:] - 2 * drift[1:-1] + drift[:-2])
    objective = half_rss(data["reading"], fitted) + fit.lam * penalty
    assert_solves(fit, data, objective, fitted, [drift[0] == 0])


def test_a_joint_penalty():
    ran = run("joint_penalty")
    data, effects = ran["data"], cp.Variable((9, 2))
    fitted = effects[data["start"].to_numpy(), 0] + effects[data["end"].to_numpy(), 1]
    penalty = sum(cp.norm2(effects[i] - effects[j]) for i, j in combinations(range(9), 2))
    for fit in (ran["tunings"]["joint"].best, ran["fit"]):
        objective = half_rss(data["fare"], fitted) + fit.lam * penalty
        assert_solves(fit, data, objective, fitted, [effects[0, 1] == 0])


def test_a_penalty_class():
    ran = run("penalty_class")
    data, fit, mean = ran["data"], ran["tunings"]["MostlyRising"].best, cp.Variable(25)
    fitted, falls = mean[data["grade"].to_numpy()], cp.sum(cp.maximum(mean[:-1] - mean[1:], 0))
    assert_solves(fit, data, half_rss(data["pay"], fitted) + fit.lam * falls, fitted)


def test_a_quantile_loss():
    ran = run("quantile_loss")
    data, level = ran["data"], cp.Variable(12)
    hour, lams = data["hour"].to_numpy(), [20.0, 2.0]
    residuals = data["wait"].to_numpy() - level[hour]
    for tau in (0.5, 0.9):
        loss = tau * cp.sum(cp.pos(residuals)) + (1 - tau) * cp.sum(cp.neg(residuals))
        for lam, fit in zip(lams, ran["quantile_fits"](data, tau, lams), strict=True):
            # A linear program may have many solutions, so compare the objectives.
            objective = loss + lam * frequency_weights(hour) @ cp.abs(cp.diff(level))
            optimum = least(objective)
            level.value = fit.intercept + fit.coef["hour"].to_numpy()
            assert objective.value == pytest.approx(optimum, rel=1e-6)
            assert fit.lam == lam


def test_each_reweighted_fit_is_the_tangent_problem():
    ran = run("reweighting")
    data, mean = ran["data"], cp.Variable(24)
    fitted, weights = mean[data["x"].to_numpy()], frequency_weights(data["x"])
    assert len(ran["fits"]) == 4
    for before, fit in pairwise(ran["fits"]):
        steps = np.abs(np.diff(before.coef["x"]))
        apart = steps > 0
        penalty = (weights[apart] / steps[apart]) @ cp.abs(cp.diff(mean)[apart])
        objective = half_rss(data["y"], fitted) + fit.lam * penalty
        assert_solves(fit, data, objective, fitted, [cp.diff(mean)[~apart] == 0])
