"""The semidefinite program that proposes members of the family. Nothing it says is trusted."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from agent.arrays import Floats
from agent.certify.certificate import NoCertificateError
from agent.certify.family import Family, Member

# How far inside each constraint a solution must lie, so that it survives the solver's error.
_DECAY_MARGIN = 1e-3  # of the interior member's decay
_CONVEXITY_MARGIN = 1e-4
_LEAST_WEIGHT = 1e-4  # of γ and each K, in the family's coordinates

_SETTINGS = {
    "max_threads": 1,
    "chordal_decomposition_merge_method": "parent_child",
    # With these four at their defaults of 1e-8, Clarabel stalls on one random grid in ten.
    "static_regularization_constant": 1e-6,
    "tol_feas": 1e-6,
    "tol_gap_abs": 1e-5,
    "tol_gap_rel": 1e-5,
}
_FAILURES = {
    cp.INFEASIBLE: "the solver found the program infeasible",
    cp.OPTIMAL_INACCURATE: "the solver's answer was inaccurate",
    cp.USER_LIMIT: "the solver reached its limit of time or steps",
}


class Proposal(NamedTuple):
    coordinates: Floats
    margin: float  # the least of the cuts there


class Program:
    """With a node, the members are convex on its polytope Q."""

    def __init__(self, family: Family, node: int | None, time_limit_s: float) -> None:
        self._until_s = time.monotonic() + time_limit_s
        self._coordinates = x = cp.Variable(family.size)
        interior, weights = family.interior(), 1 + len(family.lines)
        inside = family.member(interior)
        units = [family.member(unit) for unit in np.eye(family.size)]
        decays = np.array([family.decay(unit) for unit in units])
        self._constraints = [
            _at_least(decays, family.decay(inside), x, _DECAY_MARGIN),
            x[:weights] >= _LEAST_WEIGHT,
            # A multiple of a member certifies the same states, so one scale is enough.
            (interior != 0) @ x == interior.sum(),
        ]
        self._convexity: Callable[[Any], Any] | None = None
        if node is not None:
            bare = Member(inside.gamma, 0 * inside.line_weights, inside.speed_weights)
            curvatures = np.array([family.convexity(unit, node) for unit in units])
            self._convexity = partial(_at_least, curvatures, family.convexity(bare, node), x)

    def propose(self, cuts: Floats) -> Proposal:
        """Maximises the least of `cuts @ coordinates`. Raises NoCertificateError."""
        margin = cp.Variable()
        if self._convexity:
            # An empty family is common. Asked this way it is an optimum, not a solver's failure.
            if self._maximise(margin, self._convexity(margin)) < 2 * _CONVEXITY_MARGIN:
                raise NoCertificateError("the family has no convex member")
            self._constraints.append(self._convexity(_CONVEXITY_MARGIN))
            self._convexity = None
        best = self._maximise(margin, cuts @ self._coordinates >= margin)
        return Proposal(np.array(self._coordinates.value), best)

    def _maximise(self, margin: Any, constraint: Any) -> float:
        if (left_s := self._until_s - time.monotonic()) <= 0:
            raise NoCertificateError("the time ran out")
        problem = cp.Problem(cp.Maximize(margin), [*self._constraints, constraint])
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(cp.CLARABEL, time_limit=left_s, **_SETTINGS)
        except cp.SolverError:
            raise NoCertificateError("the solver failed") from None
        if problem.status != cp.OPTIMAL:
            raise NoCertificateError(_FAILURES.get(problem.status, "the solver failed"))
        return float(problem.value)


def _whitening(matrices: Floats, positive: Floats) -> Floats:
    """W with W·positive·Wᵀ = 1, in an order of elimination that keeps W·matrices·Wᵀ sparse.

    A grid with little damping at its loads spreads the LMI's eigenvalues over seven decades, and
    Clarabel fails on it unscaled. Sparsity lets it split the cone, which is several times quicker.
    """
    identity = np.eye(len(positive))
    pattern = csc_array(matrices.any(axis=0) + len(positive) * identity)
    order = np.argsort(splu(pattern, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)
    factor = np.linalg.cholesky(positive[np.ix_(order, order)])
    return np.asarray(solve_triangular(factor, identity[order], lower=True))


def _at_least(matrices: Floats, positive: Floats, coordinates: Any, share: Any) -> Any:
    """The constraint Σ coordinate·matrix ⪰ share·positive."""
    whitening, side = _whitening(matrices, positive), len(positive)
    entries = csc_array((whitening @ matrices @ whitening.T).reshape(len(matrices), -1).T)
    return cp.reshape(entries @ coordinates, (side, side), "C") >> share * np.eye(side)
