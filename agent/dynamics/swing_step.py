"""Compiled: one step of the structure-preserving model, for a vector of lanes.

Every stage of the method solves one symmetric system, (m/g² + d/g + L) x = r, where L is the
Laplacian of the lines' stiffness and g is `GAMMA` of the step.

The model's parameters are one vector: P by node, then a by line, then φ by line.
"""

import math
from typing import NamedTuple

import numpy as np

from agent.arrays import Bools, Floats
from agent.dynamics import swing_method as method
from agent.dynamics.simd import Vector, Vectors, inlined, load, splat, store
from agent.dynamics.swing_sparse import Indices, Pattern, Sweep

# Of sin(x)/x in x², up to a quarter turn. Chebyshev's series needs two terms fewer than Taylor's.
_SINE = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda square: np.sinc(np.sqrt(square) / math.pi), 6, [0, math.pi**2 / 4]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)
_SPEED_WEIGHT_S = 0.03  # turns an error in speed into the error in angle that it leads to
_ROUNDER = 1.5 * 2.0**52  # a sum with this has no fraction


class Network(NamedTuple):
    from_node: Indices
    to_node: Indices
    inertia: Floats
    damping: Floats
    parameters: Floats  # with no offsets
    rest_rad: Floats  # before the event
    pattern: Pattern
    moves: Indices  # actuators by effects: the parameters that an offset changes,
    gain: Floats  # and by how much
    is_steered: Bools  # by line: whether an offset can change it
    rest_barrier: float  # a proven V_min about `rest_rad` with no offsets, or 0


class Work(NamedTuple):
    """Scratch space, so that the kernels allocate nothing."""

    angle: Vectors  # by node, as are the next seven
    speed: Vectors
    trial_angle: Vectors
    trial_speed: Vectors
    force: Vectors
    force_rate: Vectors
    diagonal: Vectors
    well: Vectors  # the equilibrium that the last ramp leaves
    stages: Vectors  # by node and stage: the increment of its angle
    line: Vectors  # by line, as are the next three
    sine: Vectors
    well_line: Vectors
    well_sine: Vectors
    parameters: Vectors
    rates: Vectors
    factor: Vectors


@inlined
def size(value: Vector) -> Vector:
    return max(value, 0.0 - value)


@inlined
def sin(angle: Vector) -> Vector:
    """Good to 1e-13, for half the work of a sine with its cosine."""
    turned = angle - (angle * (1 / math.tau) + _ROUNDER - _ROUNDER) * math.tau
    small = max(min(turned, math.pi - turned), -math.pi - turned)
    square = small * small
    series = square * _SINE[0] + _SINE[1]
    for term in _SINE[2:]:
        series = series * square + term
    return small * series


@inlined
def cos(angle: Vector) -> Vector:
    return sin(angle + math.pi / 2)


@inlined
def add(rows: Vectors, row: int, value: Vector) -> None:
    store(rows, row, load(rows, row) + value)


@inlined
def across(net: Network, angle: Vectors, line: int) -> Vector:
    return load(angle, net.from_node[line]) - load(angle, net.to_node[line])


@inlined
def _parameter(work: Work, row: int, ahead_s: Vector) -> Vector:
    return load(work.parameters, row) + ahead_s * load(work.rates, row)


@inlined
def forces(net: Network, work: Work, angle: Vectors, ahead_s: Vector) -> None:
    """P less the outflow, by node, with the parameters `ahead_s` along their rates."""
    for k in range(len(angle)):
        store(work.force, k, _parameter(work, k, ahead_s))
    _less_outflows(net, work, angle, ahead_s, True)


@inlined
def _line(net: Network, work: Work, k: int, ahead_s: Vector) -> tuple[Vector, Vector]:
    """Its coupling and its shift. Most are the same in all lanes, and far less to read."""
    coupling, shift = len(work.angle) + k, len(work.angle) + len(work.line) + k
    if net.is_steered[k]:
        return _parameter(work, coupling, ahead_s), _parameter(work, shift, ahead_s)
    return splat(work.line, net.parameters[coupling]), splat(work.line, net.parameters[shift])


@inlined
def _less_outflows(net: Network, work: Work, angle: Vectors, ahead_s: Vector, keep: bool) -> None:
    """With `keep`, each line's angle and sine stay in `work`."""
    for k in range(len(work.line)):
        coupling, shift_rad = _line(net, work, k, ahead_s)
        one, other = net.from_node[k], net.to_node[k]
        line_rad = load(angle, one) - load(angle, other) - shift_rad
        sine = sin(line_rad)
        if keep:
            store(work.line, k, line_rad)
            store(work.sine, k, sine)
        flow = coupling * sine
        add(work.force, one, 0.0 - flow)
        add(work.force, other, flow)


@inlined
def factorise(net: Network, work: Work, ahead_s: Vector) -> Vector:
    """Factors `diagonal` + L where `forces` last was, and finds the forces' rate of change.

    Returns the least pivot. Unless that is positive, the step would damp a mode that really grows.
    """
    nodes, lines = len(work.angle), len(work.line)
    pattern, factor = net.pattern, work.factor
    for k in range(nodes, len(factor)):
        store(factor, k, 0.0)
    for k in range(nodes):
        store(factor, k, load(work.diagonal, k))
        store(work.force_rate, k, load(work.rates, k))
    for k in range(lines):
        stiffness = _line(net, work, k, ahead_s)[0] * cos(load(work.line, k))
        add(factor, net.from_node[k], stiffness)
        add(factor, net.to_node[k], stiffness)
        add(factor, pattern.line_slot[k], 0.0 - stiffness)
        if net.is_steered[k]:
            flow_rate = load(work.rates, nodes + k) * load(work.sine, k)
            flow_rate = flow_rate - stiffness * load(work.rates, nodes + lines + k)
            add(work.force_rate, net.from_node[k], 0.0 - flow_rate)
            add(work.force_rate, net.to_node[k], flow_rate)
    first, pair, least = 0, 0, splat(factor, np.inf)
    for position, node in enumerate(pattern.order):
        least, inverse = min(load(factor, node), least), 1.0 / load(factor, node)
        store(factor, node, inverse)
        end = int(np.int64(pattern.column_end[position]))
        for entry in range(first, end):
            below = load(factor, nodes + entry)
            scaled = 0.0 - below * inverse
            add(factor, pattern.row[entry], scaled * below)
            for other in range(entry + 1, end):
                add(factor, pattern.target[pair], scaled * load(factor, nodes + other))
                pair += 1
            store(factor, nodes + entry, scaled)
        first = end
    return least


@inlined
def _sweep(sweep: Sweep, factor: Vectors, x: Vectors, is_scaled: bool) -> None:
    first = np.uint32(0)
    for row in range(len(sweep.node)):
        node, end = sweep.node[row], sweep.end[row]
        total = load(x, node) * load(factor, node) if is_scaled else load(x, node)
        for term in range(first, end):
            total = total + load(factor, sweep.slot[term]) * load(x, sweep.source[term])
        store(x, node, total)
        first = end


@inlined
def solve(pattern: Pattern, factor: Vectors, x: Vectors) -> None:
    """The factor has the inverse of each pivot, and then the negative of each entry."""
    _sweep(pattern.forward, factor, x, False)
    _sweep(pattern.backward, factor, x, True)


@inlined
def set_diagonal(net: Network, work: Work, per_g: Vector) -> None:
    for k in range(len(work.diagonal)):
        store(work.diagonal, k, (per_g * net.inertia[k] + net.damping[k]) * per_g)


@inlined
def _begin_stage(net: Network, work: Work, stage: int, at_s: Vector, step_s: Vector) -> None:
    """Keeps the last stage's x, which is in `force`. This one's angles go to `trial_angle`, and its
    right-hand side, but for the flows, to `force`.
    """
    zero, per_step, rate_s = splat(work.angle, 0.0), 1.0 / step_s, step_s * method.RATE[stage]
    for k in range(len(work.angle)):
        angle, damped, inertial = load(work.angle, k), zero, zero
        force, first = _parameter(work, k, at_s), k * (method.STAGES - 1)
        if stage:
            store(work.stages, first + stage - 1, load(work.force, k))
            force = force + load(work.force_rate, k) * rate_s
        for before in range(method.STAGES - 1):  # a fixed count, so that it is unrolled
            if before == stage:
                break
            x = load(work.stages, first + before)
            angle = angle + x * method.ANGLE[stage, before]
            damped = damped + x * method.DAMPED[stage, before]
            inertial = inertial + x * method.INERTIAL[stage, before]
        inertial = inertial * per_step + load(work.speed, k) * method.INERTIAL[stage, -1]
        force = force + (inertial * net.inertia[k] + damped * net.damping[k]) * per_step
        store(work.trial_angle, k, angle)
        store(work.force, k, force)


@inlined
def _of_speed(work: Work, k: int, weights: Floats, per_step: Vector) -> Vector:
    total = load(work.force, k) * weights[method.STAGES - 1]
    for stage in range(method.STAGES - 1):
        total = total + load(work.stages, k * (method.STAGES - 1) + stage) * weights[stage]
    return total * per_step + load(work.speed, k) * weights[method.STAGES]


@inlined
def step(net: Network, work: Work, ahead_s: Vector, step_s: Vector) -> tuple[Vector, Vector]:
    """Puts the state after one step in `trial_*`. Returns its estimated error, which is NaN where
    the state is not finite, and the least pivot.
    """
    nodes, zero, per_step = len(work.angle), splat(work.angle, 0.0), 1.0 / step_s
    error = total = pivot = zero
    set_diagonal(net, work, per_step * (1 / method.GAMMA))
    for stage in range(method.STAGES):
        at_s = ahead_s + step_s * method.TIME[stage]
        _begin_stage(net, work, stage, at_s, step_s)
        _less_outflows(net, work, work.trial_angle, at_s, stage == 0)
        if stage == 0:
            pivot = factorise(net, work, ahead_s)
            for k in range(nodes):
                add(work.force, k, load(work.force_rate, k) * (step_s * method.RATE[0]))
        solve(net.pattern, work.factor, work.force)
    for k in range(nodes):
        add(work.trial_angle, k, load(work.force, k))
        error, speed = max(error, size(load(work.force, k))), load(work.speed, k)
        if net.inertia[k]:
            speed = speed + _of_speed(work, k, method.SPEED_CHANGE, per_step)
            speed_error = size(_of_speed(work, k, method.SPEED_ERROR, per_step))
            error = max(error, speed_error * _SPEED_WEIGHT_S)
        store(work.trial_speed, k, speed)
        total = total + load(work.trial_angle, k)
    return error + total * 0.0, pivot
