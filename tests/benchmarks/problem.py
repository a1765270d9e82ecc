"""A workload as arrays, and its objective. Nothing here comes from catpen."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

# catpen's answers are exact, so they may trail a peer's by rounding alone. The peers stop at their
# default tolerances, and one that is further off than this has solved another problem.
CATPEN_MAY_TRAIL = 1e-9
PEER_MAY_TRAIL = 1e-4


class Disagreement(Exception):
    """Two contenders did not reach the same optimum."""


@dataclass(frozen=True)
class Problem:
    """Minimize loss(design @ coef) + lam · weights @ |differences @ coef|.

    `coef` holds the intercept, each factor's levels but the first, and the slopes.
    """

    family: str
    design: sparse.csr_array
    y: np.ndarray
    frequency: np.ndarray
    differences: sparse.csr_array
    weights: np.ndarray

    @classmethod
    def of(cls, workload):
        data = workload.data
        frequency = data[workload.frequency] if workload.frequency else np.ones(len(data))
        frequency, y = np.asarray(frequency, float), data.y.to_numpy(float)
        columns, blocks, weights = [np.ones((len(data), 1))], [sparse.csr_array((0, 1))], []
        for factor in workload.factors:
            size, level, (a, b) = len(factor.levels), codes(data, factor), factor.edges().T
            dummies = sparse.eye_array(size, format="csr")[:, 1:]
            columns.append(dummies[level])
            blocks.append(dummies[a] - dummies[b])
            shares = np.bincount(level, frequency, size) / frequency.sum()
            weights.append(np.sqrt(shares[a] + shares[b]) * (size - 1) / len(a))
        for column in workload.numerics:
            columns.append(data[[column]].to_numpy(float))
            blocks.append(sparse.csr_array((0, 1)))
        design = sparse.hstack([sparse.csr_array(column) for column in columns], format="csr")
        differences, weights = sparse.block_diag(blocks, format="csr"), np.concatenate(weights)
        problem = cls(workload.family, design, y, frequency, differences, weights)
        if workload.adaptive:  # the adaptive workloads are Gaussian
            gram, moment = problem.normal_equations()
            pilot = np.linalg.solve(gram.toarray(), moment)
            return replace(problem, weights=weights / np.abs(differences @ pilot))
        return problem

    def normal_equations(self):
        weighted = self.design.T @ sparse.diags_array(self.frequency)
        return weighted @ self.design, weighted @ self.y

    def objective(self, coef, lam):
        eta = self.design @ coef
        if self.family == "gaussian":
            losses = (self.y - eta) ** 2 / 2
        else:
            losses = np.logaddexp(0, eta) - self.y * eta
        return self.frequency @ losses + lam * self.weights @ np.abs(self.differences @ coef)


def codes(data, factor):
    return pd.Index(factor.levels).get_indexer(data[factor.column])


def compare(workload, ours, theirs, *, peer_may_trail=PEER_MAY_TRAIL):
    """catpen's objective and the peer's, at the peer's lam where they differ most."""
    problem, pairs = Problem.of(workload), []
    for lam, coef in zip(theirs.lams, theirs.coefs, strict=True):
        nearest = np.argmin(np.abs(ours.lams - lam))
        if not np.isclose(ours.lams[nearest], lam, rtol=1e-9, atol=0):
            raise Disagreement(f"catpen has no fit at the peer's lam = {lam:.12g}")
        mine, other = problem.objective(ours.coefs[nearest], lam), problem.objective(coef, lam)
        values = f"at lam = {lam:.6g}: catpen has {mine:.12g} and the peer {other:.12g}"
        if not mine <= other * (1 + CATPEN_MAY_TRAIL):
            raise Disagreement(f"catpen's objective is worse {values}")
        if not other <= mine * (1 + peer_may_trail):
            raise Disagreement(f"the peer's objective is far off {values}")
        pairs.append((mine, other))
    return max(pairs, key=lambda pair: abs(pair[1] / pair[0] - 1))
