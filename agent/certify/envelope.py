"""A lower bound of the potential energy on the faces of polytope P.

On the face where line e has swing b, take any flow f over the other lines that carries t from
one end of e to the other. Then Σ f·y = t·b for all angles, so

    Σ a·u(y)  ≥  a_e·u(b) + t·b + Σ_{l≠e} min_y (a_l·u(y) − f_l·y).

Each minimum has a closed form, and `flow_bound` evaluates it for whatever flow it is given. The
best flow is the dual solution of the problem with each u replaced by its convex envelope. The
Newton iteration that looks for it decides only how tight the bound is.
"""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from agent.arrays import Floats
from agent.certify.lines import Lines

_GAP = 1e-4  # a face is done when its bound is within this share of the relaxation's value
_STEPS_PER_FACE = 40
_MOST_STEPS = 2000  # over all faces; the bound is sound wherever the search stops
_FLAT_CURVATURE = 1e-3  # stands in for the envelope's straight parts, to keep Newton regular
_STEP_SHARES = 0.5 ** np.arange(10)[:, None]
_FLOW_SHARES = 0.7 ** np.arange(8)[:, None]


def one_line_bounds(lines: Lines) -> Floats:
    """For each face, by side and line, the energy in that line alone."""
    return np.asarray(lines.coupling_pu * lines.potential(lines.ends_rad))


def least_tilted(lines: Lines, slope: Floats, ends_rad: Floats) -> Floats:
    """The least of u(y) − slope·y between the ends, which lie in P and at or beyond ±π/2."""
    # The only local minimum between ±3π/2 is the arcsine.
    dip_rad = np.arcsin(np.clip(lines.rest_sin + slope, -1, 1)) - lines.rest_rad
    low, high, dip = (lines.potential(y) - slope * y for y in (*ends_rad, dip_rad))
    return np.asarray(np.minimum(np.minimum(low, high), dip))


def flow_bound(lines: Lines, side: int, line: int, flow_pu: Floats) -> float:
    """A bound on one face from the best of several flows, one in each row.

    A flow is meant to be a circulation, which returns through the face's own line. What it
    leaves unbalanced is charged at the furthest that a node can move.
    """
    least = lines.coupling_pu * least_tilted(lines, flow_pu / lines.coupling_pu, lines.ends_rad)
    end_rad = lines.ends_rad[side, line]
    own = lines.coupling_pu[line] * lines.potential(lines.ends_rad[side])[line]
    least[:, line] = own - flow_pu[:, line] * end_rad
    unbalanced_pu = np.abs(flow_pu @ lines.incidence).sum(axis=1)
    return float((least.sum(axis=1) - unbalanced_pu * lines.reach_rad).max())


def envelope_bound(lines: Lines) -> float:
    """Always works on the face with the lowest bound, so most faces are never touched."""
    relaxation = _Relaxation(lines)
    cheap = one_line_bounds(lines)
    faces = [(bound, *divmod(k, len(lines))) for k, bound in enumerate(cheap.ravel().tolist())]
    heapq.heapify(faces)
    searches: dict[tuple[int, int], Iterator[float]] = {}
    for _ in range(_MOST_STEPS):
        bound, side, line = faces[0]
        if (side, line) not in searches:
            searches[side, line] = relaxation.bounds(side, line)
        found = next(searches[side, line], None)
        if found is None:
            break
        if found > bound:
            heapq.heapreplace(faces, (found, side, line))
    return float(faces[0][0])


class _Relaxation:
    """The convex envelopes, continued straight beyond P."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._touch_rad = tangent_points_rad(lines)
        self._at_rest = self._factor(lines.coupling_pu * lines.rest_cos)

    def _factor(self, stiffness: Floats) -> Any:
        one, other = self._lines.from_node, self._lines.to_node
        rows, columns = np.r_[one, other, one, other, 0], np.r_[one, other, other, one, 0]
        # The last entry ties node 0 to ground. Balanced injections send nothing through it.
        values = np.r_[stiffness, stiffness, -stiffness, -stiffness, stiffness.max()]
        laplacian = csc_array((values, (rows, columns)))
        return splu(laplacian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def _energy(self, swing_rad: Floats) -> Floats:
        lines = self._lines
        curved_rad = np.clip(swing_rad, *self._touch_rad)
        envelope = lines.potential(curved_rad) + lines.pull(curved_rad) * (swing_rad - curved_rad)
        return np.asarray(envelope @ lines.coupling_pu)

    def bounds(self, side: int, line: int) -> Iterator[float]:
        """One for each Newton step. Every step's linearised flows are a circulation."""
        lines = self._lines
        through = np.zeros(len(lines.model.names))
        through[[lines.from_node[line], lines.to_node[line]]] = 1, -1
        swing_rad = lines.incidence @ self._at_rest.solve(through)
        swing_rad *= lines.ends_rad[side, line] / swing_rad[line]
        flow_pu = lines.coupling_pu * lines.rest_cos * swing_rad
        flow_pu[line] -= (flow_pu @ lines.incidence)[lines.from_node[line]]
        bound = max(
            flow_bound(lines, side, line, _FLOW_SHARES * flow_pu),
            flow_bound(lines, side, line, np.zeros((1, len(lines)))),
        )
        yield bound
        energy = float(self._energy(swing_rad))
        for _ in range(_STEPS_PER_FACE):
            if energy - bound <= _GAP * energy:
                return
            curved_rad = np.clip(swing_rad, *self._touch_rad)
            curvature = np.cos(lines.rest_rad + curved_rad) * (curved_rad == swing_rad)
            stiffness = lines.coupling_pu * np.maximum(curvature, _FLAT_CURVATURE)
            flow_pu = lines.coupling_pu * lines.pull(curved_rad)
            pushes = np.column_stack([-flow_pu @ lines.incidence, through])
            free_rad, unit_rad = (lines.incidence @ self._factor(stiffness).solve(pushes)).T
            carried_pu = -free_rad[line] / unit_rad[line]
            step_rad = free_rad + carried_pu * unit_rad
            flow_pu += stiffness * step_rad
            flow_pu[line] -= carried_pu
            bound = max(bound, flow_bound(lines, side, line, flow_pu[None]))
            yield bound
            trials_rad = swing_rad + _STEP_SHARES * step_rad
            energies = self._energy(trials_rad)
            swing_rad, energy = trials_rad[energies.argmin()], float(energies.min())


def tangent_points_rad(lines: Lines) -> Floats:
    """The swings at which the envelope leaves u for a straight line to each end of P."""
    ends_rad = lines.ends_rad
    at_ends = lines.potential(ends_rad)
    inner_rad = np.zeros_like(ends_rad)
    width_rad = np.array([[-np.pi / 2], [np.pi / 2]]) - lines.rest_rad
    for _ in range(24):
        width_rad /= 2
        middle_rad = inner_rad + width_rad
        reached = lines.potential(middle_rad) + lines.pull(middle_rad) * (ends_rad - middle_rad)
        inner_rad = np.where(reached < at_ends, middle_rad, inner_rad)
    return inner_rad
