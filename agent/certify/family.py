"""The Lyapunov function family, with the directions in which its LMI is an equality removed.

With ẋ = Ax − BF(Cx), the members V = xᵀQx/2 + Σ K·u(y) are the solutions of

    [ AᵀQ + QA    QB − CᵀH − (KCA)ᵀ  ]
    [    ⋆        −2H − KCB − (KCB)ᵀ ]  ⪯ 0.

A state with angles but no speeds has Ax = 0, so those rows must vanish. On a connected grid
that forces H = γ·diag(a) and fixes all of Q but one block, which leaves

    V = γ/2·Σ d (ξ − mean ξ)² + ωᵀRω/2 + Σ K·u(y),      ξ = δ − δ* + m ω / d,

the mean being weighted by d. What remains of the LMI is in ω and F alone, and has a strict
interior. The energy function is γ = 0, R = diag(m), K = a.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.arrays import Floats
from agent.certify.lines import Lines


@dataclass(frozen=True, eq=False)
class Member:
    gamma: float
    line_weights: Floats  # K
    speed_weights: Floats  # R


class Family:
    """A state is the angles' moves from rest, relative to node 0's, then the machines' slips.

    A member's coordinates are γ, K and R's upper triangle, each scaled to be of order one. All
    that is linear in the member is also given as coefficients of these.
    """

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        model = lines.model
        self.machines = np.flatnonzero(model.inertia)
        self.angles = len(model.names) - 1
        self.incidence: Floats = lines.incidence.toarray()
        self._inertia, self._damping = model.inertia[self.machines], model.damping[self.machines]
        self._gamma_unit = float(min(self._damping / self._inertia, default=1.0))
        self._speed_units = np.sqrt(np.outer(self._inertia, self._inertia))
        self._upper = np.triu_indices(len(self.machines))
        self.size = 1 + len(lines) + len(self._upper[0])

    def state(self, angle_rad: Floats, speed_rad_s: Floats) -> Floats:
        model = self.lines.model
        moved_rad = angle_rad - model.rest_rad
        slip_rad_s = speed_rad_s[self.machines] - model.drift_rad_s
        return np.concatenate([moved_rad[1:] - moved_rad[0], slip_rad_s])

    def member(self, coordinates: Floats) -> Member:
        gamma, by_line, triangle = np.split(coordinates, [1, 1 + len(self.lines)])
        speed = np.zeros_like(self._speed_units)
        speed[self._upper] = speed.T[self._upper] = triangle
        return Member(
            float(gamma[0]) * self._gamma_unit,
            by_line * self.lines.coupling_pu,
            speed * self._speed_units,
        )

    def interior(self, share: float = 0.5) -> Floats:
        """Coordinates that meet the LMI strictly for 0 < share < 1. At 0 they are the energy's."""
        speed = np.diag(1 - share * self._gamma_unit * self._inertia / self._damping)
        return np.concatenate([[share], np.ones(len(self.lines)), speed[self._upper]])

    @cached_property
    def _spread(self) -> Floats:
        """The matrix of Σ d (ξ − mean ξ)² in the state."""
        damping = self.lines.model.damping
        to_xi = np.eye(len(damping), self.angles + len(self.machines), -1)
        to_xi[self.machines, self.angles :] = np.diag(self._inertia / self._damping)
        to_xi -= damping @ to_xi / damping.sum()
        return np.asarray(to_xi.T * damping @ to_xi)

    def quadratic(self, member: Member) -> Floats:
        """Q."""
        matrix = member.gamma * self._spread
        matrix[self.angles :, self.angles :] += member.speed_weights
        return matrix

    def swing_rad(self, state: Floats) -> Floats:
        return np.asarray(state[..., : self.angles] @ self.incidence[:, 1:].T)

    def value(self, member: Member, state: Floats) -> float:
        potential = self.lines.potential(self.swing_rad(state))
        return float(state @ self.quadratic(member) @ state / 2 + potential @ member.line_weights)

    def coefficients(self, states: Floats, potentials: Floats) -> Floats:
        """Of V, with a row for each state. `potentials` stands for u on each line."""
        spread = ((states @ self._spread) * states).sum(axis=1) * self._gamma_unit / 2
        scaled = states[:, self.angles :] * np.sqrt(self._inertia)
        one, other = self._upper
        speeds = scaled[:, one] * scaled[:, other] * np.where(one == other, 0.5, 1.0)
        return np.column_stack([spread, potentials * self.lines.coupling_pu, speeds])

    def decay(self, member: Member) -> Floats:
        """The matrix in (ω, F) of a lower bound of −dV/dt in P. A member's is positive."""
        model, coupling_pu = self.lines.model, self.lines.coupling_pu
        at_machines = self.incidence[:, self.machines]
        at_loads = self.incidence * (model.inertia == 0)
        inertial = member.speed_weights / self._inertia
        inertial_and_spread = inertial + np.diag(member.gamma * self._inertia / self._damping)
        cross = inertial_and_spread @ at_machines.T * coupling_pu
        cross -= at_machines.T * member.line_weights
        through_loads = (at_loads / model.damping) @ at_loads.T
        flows = np.outer(member.line_weights, coupling_pu) * through_loads
        flows += np.diag(member.gamma * coupling_pu)
        matrix = np.block([[inertial * self._damping, cross], [np.zeros_like(cross.T), flows]])
        return np.asarray((matrix + matrix.T) / 2)

    def convexity(self, member: Member, node: int) -> Floats:
        """Positive when Q ⪰ Σ K·cᵀc over the node's lines, which makes V convex on polytope Q.

        Only the ξ that are cheapest for their swings on those lines matter, so the matrix has a
        row for each neighbour and each machine.
        """
        near = np.flatnonzero(self.incidence[:, node])
        rows = self.incidence[near]
        neighbours = np.unique(rows * rows[:, [node]], axis=0)
        cheapest = (neighbours / self.lines.model.damping).T
        by_speed = -rows[:, self.machines] * self._inertia / self._damping
        swings = np.hstack([rows @ cheapest, by_speed])
        matrix = -swings.T * member.line_weights[near] @ swings
        count = len(neighbours)
        matrix[:count, :count] += member.gamma * neighbours @ cheapest
        matrix[count:, count:] += member.speed_weights
        return np.asarray(matrix)
