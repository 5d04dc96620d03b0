"""Polytopes P and Q, and a lower bound of a family member on all their faces.

With the speeds minimised out, V is at least a convex function Φ of the angles: on P each u gives
way to its convex envelope, and on Q the member is convex as it is. Φ lies above its tangent plane
at any point of a face. Newton's method levels that plane, and whatever tilt it leaves is charged
at the furthest that a node can move, so the bound holds wherever the iteration stops.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.arrays import Floats
from agent.certify.envelope import tangent_points_rad
from agent.certify.family import Family, Member
from agent.certify.lines import Lines

_NEWTON_STEPS = 60
_LEVEL = 1e-7  # the charge, as a share of the value, at which a face is done
_STEP_SHARES = 0.4 ** np.arange(14)[:, None, None]


@dataclass(frozen=True, eq=False)
class Polytope:
    lines: Lines
    node: int | None  # whose lines may pass π/2 in polytope Q; None for polytope P
    ends_rad: Floats  # the lowest and the highest swing of each line, as two rows
    curved_rad: Floats  # the swings between which Φ follows u; beyond them it goes straight

    @property
    def name(self) -> str:
        if self.node is None:
            return "polytope P"
        return f"polytope Q of node {self.lines.model.names[self.node]}"

    def contains(self, swing_rad: Floats) -> bool:
        return bool(((self.ends_rad[0] < swing_rad) & (swing_rad < self.ends_rad[1])).all())

    def potential(self, swing_rad: Floats) -> Floats:
        """What stands for u in Φ. In the polytope it is never more than u."""
        curved_rad = np.clip(swing_rad, *self.curved_rad)
        straight = self.lines.pull(curved_rad) * (swing_rad - curved_rad)
        return np.asarray(self.lines.potential(curved_rad) + straight)


def polytope_p(lines: Lines) -> Polytope:
    return Polytope(lines, None, lines.ends_rad, tangent_points_rad(lines))


def polytope_q(lines: Lines, node: int) -> Polytope:
    """The node's lines as in P, and every other within ±π/2."""
    near = (lines.from_node == node) | (lines.to_node == node)
    sides = np.array([[-1.0], [1.0]])
    square_rad = sides * np.pi / 2 - lines.rest_rad
    ends_rad = np.where(near, lines.ends_rad, square_rad)
    return Polytope(lines, node, ends_rad, np.where(near, sides * np.inf, square_rad))


class Faces(NamedTuple):
    bounds: Floats  # of V on each face
    lowest: Floats  # the state at which Φ is least on each


def face_bounds(family: Family, member: Member, polytope: Polytope) -> Faces:
    """Sound for a member that has passed the audit for this polytope."""
    lines, angles, weights = family.lines, family.angles, member.line_weights
    q = family.quadratic(member)
    best_speeds = -np.linalg.solve(q[angles:, angles:], q[angles:, :angles])
    bowl = q[:angles, :angles] + q[:angles, angles:] @ best_speeds
    incidence = family.incidence[:, 1:]
    normals, ends_rad = np.vstack([incidence, incidence]), polytope.ends_rad.ravel()

    def phi(points: Floats) -> Floats:
        potential = polytope.potential(points @ incidence.T)
        return np.asarray(((points @ bowl) * points).sum(axis=-1) / 2 + potential @ weights)

    at_rest = bowl + incidence.T * (weights * lines.rest_cos) @ incidence
    points = np.asarray(np.linalg.solve(at_rest, normals.T).T, float)
    points *= (ends_rad / (points * normals).sum(axis=1))[:, None]
    bounds = np.zeros(len(points))
    busy = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        point, normal = points[busy], normals[busy]
        swing_rad = point @ incidence.T
        curved_rad = np.clip(swing_rad, *polytope.curved_rad)
        gradient = point @ bowl + (lines.pull(curved_rad) * weights) @ incidence
        across = (gradient * normal).sum(axis=1) / (normal * normal).sum(axis=1)
        tilt = gradient - across[:, None] * normal
        charge = (np.abs(tilt) * (lines.reach_rad + np.abs(point))).sum(axis=1)
        charge += np.abs(across * ((point * normal).sum(axis=1) - ends_rad[busy]))
        value = phi(point)
        bounds[busy] = np.fmax(bounds[busy], value - charge)
        again = charge > _LEVEL * value
        if not again.any():
            break
        curvature = np.cos(lines.rest_rad + curved_rad) * (curved_rad == swing_rad) * weights
        hessian = bowl + (incidence.T * curvature[again, None]) @ incidence
        busy, point = busy[again], point[again]
        trials = point + _STEP_SHARES * _step_in_face(hessian, tilt[again], normal[again])
        # Close to the minimum only rounding tells the trials apart, and the full step is right.
        values = phi(trials)
        values[0] -= 1e-12 * value[again]
        points[busy] = trials[values.argmin(axis=0), np.arange(len(busy))]
    return Faces(bounds, np.hstack([points, points @ best_speeds.T]))


def _step_in_face(hessian: Floats, tilt: Floats, normal: Floats) -> Floats:
    """Newton's step at right angles to the normal. Each argument has a row for each face."""
    free, unit = np.moveaxis(np.linalg.solve(hessian, np.stack([-tilt, normal], axis=-1)), -1, 0)
    share = (free * normal).sum(axis=1) / (unit * normal).sum(axis=1)
    step = free - share[:, None] * unit
    astray = (step * normal).sum(axis=1) / (normal * normal).sum(axis=1)
    return np.asarray(step - astray[:, None] * normal)
