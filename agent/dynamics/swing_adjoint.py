"""Compiled: the adjoint of the structure-preserving model."""

import math

from agent.arrays import Floats
from agent.dynamics.simd import Vectors, inlined, kernel, load, splat, store
from agent.dynamics.swing_lanes import (
    Schedule,
    set_parameters,
)
from agent.dynamics.swing_step import (
    Network,
    Work,
    add,
    factorise,
    forces,
    set_diagonal,
    solve,
)


@inlined
def _implicit_euler(net: Network, work: Work, angle: Vectors, speed: Vectors, per_g: float) -> None:
    """One step of the linearised, unforced model, in place."""
    for k in range(len(angle)):
        momentum = load(speed, k) * (net.inertia[k] * per_g)
        store(work.force, k, load(work.diagonal, k) * load(angle, k) + momentum)
    solve(net.pattern, work.factor, work.force)
    for k in range(len(angle)):
        store(speed, k, (load(work.force, k) - load(angle, k)) * per_g)
        store(angle, k, load(work.force, k))


@inlined
def _offset_gains(net: Network, work: Work, gains: Floats) -> None:
    """The adjoint in `angle`, times the force that a unit of each offset exerts."""
    nodes, lines = len(work.angle), len(work.line)
    for actuator in range(len(gains)):
        gains[actuator] = 0.0
        for k in range(net.moves.shape[1]):
            moved = int(net.moves[actuator, k])
            if moved < nodes:
                effect = work.angle[moved, 0]
            else:
                line = (moved - nodes) % lines
                effect = work.angle[net.from_node[line], 0] - work.angle[net.to_node[line], 0]
                stiffness = work.parameters[nodes + line, 0] * math.cos(work.line[line, 0])
                effect *= -work.sine[line, 0] if moved < nodes + lines else stiffness
            gains[actuator] += net.gain[actuator, k] * effect


@kernel
def adjoint(net: Network, plan: Schedule, path: Floats, work: Work, gains: Floats) -> None:
    """Carries the adjoint in the first lane of `work.angle` and `work.speed` back along the path.

    The linearised model is its own adjoint in reversed time. Each step is the transpose of a
    two-stage L-stable step with the stiffness frozen at its midpoint.
    """
    nodes, zero = len(work.angle), splat(work.angle, 0.0)
    gamma = 1 - math.sqrt(0.5)
    for point in range(len(path) - 1, -1, -1):
        set_parameters(net, plan, 0, 0, path[point, 0], math.inf, work)
        for k in range(nodes):
            store(work.well, k, path[point, 1 + k])
        forces(net, work, work.well, zero)
        _offset_gains(net, work, gains[point])
        if point == 0:
            break
        step_s = path[point, 0] - path[point - 1, 0]
        for k in range(nodes):
            store(work.well, k, 0.5 * (path[point, 1 + k] + path[point - 1, 1 + k]))
            store(work.trial_angle, k, load(work.angle, k))
            store(work.trial_speed, k, load(work.speed, k))
        set_parameters(net, plan, 0, 0, path[point, 0] - step_s / 2, math.inf, work)
        forces(net, work, work.well, zero)
        per_g = 1 / (gamma * step_s)
        set_diagonal(net, work, zero + per_g)
        store(work.force, 0, factorise(net, work, zero))
        if not work.force[0, 0] > 0.0:
            continue
        _implicit_euler(net, work, work.trial_angle, work.trial_speed, per_g)
        for k in range(nodes):
            add(work.angle, k, (load(work.trial_angle, k) - load(work.angle, k)) * (1 / gamma - 1))
            add(work.speed, k, (load(work.trial_speed, k) - load(work.speed, k)) * (1 / gamma - 1))
        _implicit_euler(net, work, work.angle, work.speed, per_g)
