"""Checks a solver's answer against the whole LMI, built afresh from the grid's equations.

Nothing here shares the reduction in `family`, which is what the solver was given.
"""

import numpy as np

from agent.arrays import Floats
from agent.certify.lines import Lines

# Of a matrix with a unit diagonal: well above what rounding does to its eigenvalues.
_DEFINITE = 1e-11
_ROUNDING = 1e-12  # of the terms that cancel in a row that is zero by construction


def state_space(lines: Lines) -> tuple[Floats, Floats, Floats]:
    """A, B and C of ẋ = Ax − BF(Cx), with the angles relative to node 0's, then the speeds."""
    model = lines.model
    heavy = model.inertia > 0
    nodes, machines = len(heavy), int(heavy.sum())
    incidence = lines.incidence.toarray()
    outflow = incidence.T * lines.coupling_pu
    relative = np.eye(nodes)[1:] - np.eye(nodes)[0]
    braking = np.diag(-model.damping[heavy] / model.inertia[heavy])
    by_speed = np.vstack([relative[:, heavy], braking])
    a = np.hstack([np.zeros((len(by_speed), nodes - 1)), by_speed])
    load_rates = outflow * (~heavy / model.damping)[:, None]
    b = np.vstack([relative @ load_rates, outflow[heavy] / model.inertia[heavy, None]])
    c = np.hstack([incidence[:, 1:], np.zeros((len(lines), machines))])
    return a, b, c


def why_unsound(lines: Lines, q: Floats, k: Floats, h: Floats, node: int | None) -> str | None:
    """None if V falls throughout P and, where a node is given, is convex on its polytope Q."""
    if not all(np.isfinite(part).all() for part in (q, k, h)):
        return "it is not finite"
    if k.min() < 0 or h.min() < 0:
        return "K or H has a negative entry"
    if not _is_positive(q):
        return "Q is not positive definite"
    a, b, c = state_space(lines)
    kcb = k[:, None] * (c @ b)
    side = q @ b - c.T * h - (c @ a).T * k
    lmi = np.block([[a.T @ q + q @ a, side], [side.T, -2 * np.diag(h) - kcb - kcb.T]])
    angles = len(lines.model.names) - 1
    terms = np.abs(q[:angles]) @ np.abs(np.hstack([a, b]))
    if not (np.abs(lmi[:angles]) <= _ROUNDING * terms.max(axis=0)).all():
        return "the LMI's rows for the angles are not zero"
    if not _is_positive(-lmi[angles:, angles:]):
        return "the LMI does not hold strictly"
    if node is not None:
        near = (lines.from_node == node) | (lines.to_node == node)
        if not _is_positive(q - c.T * (k * near) @ c):
            return "the function is not convex"
    return None


def _is_positive(matrix: Floats) -> bool:
    diagonal = np.diag(matrix)
    if not (diagonal > 0).all():
        return False
    scaled = (matrix + matrix.T) / 2 / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.linalg.eigvalsh(scaled)[0] > _DEFINITE)
