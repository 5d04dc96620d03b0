"""Compiled: integration of the structure-preserving model, and its adjoint.

The lanes of a vector step together, but each has its own time and chooses its own steps. Between
two corners of the ramps the parameters are linear in time, and no step crosses a corner.

numba's cache does not see the files that this imports: delete the `__pycache__` after a change.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Floats, Ints
from agent.dynamics.lanes import fill
from agent.dynamics.simd import Vector, Vectors, called, inlined, kernel, load, splat, store
from agent.dynamics.swing_method import ERROR_ORDER
from agent.dynamics.swing_step import (
    Network,
    Work,
    across,
    add,
    cos,
    factorise,
    forces,
    set_diagonal,
    size,
    solve,
    step,
)

_FIRST_STEP_S = 2e-3
_LEAST_STEP_S = 1e-12
_FREQUENCY_SLACK_RAD_S = 1e-3
_SETTLED_PU = 1e-7
_ROUNDING = 1e-13  # what offsets that add up to nothing leave of a parameter

# What is known of each lane. The first four are its outcome.
LANE = np.dtype(
    [
        *((name, float) for name in ("lost_at_s", "swing_rad", "lowest_rad_s")),
        ("points", np.int64),
        *((name, float) for name in ("now_s", "since_s", "corner_s", "step_s", "last_step_s")),
        *((name, float) for name in ("older_rad_s", "old_rad_s", "barrier", "drift_rad_s")),
        *((name, bool) for name in ("is_live", "has_moved", "has_well", "lands")),
    ],
    align=True,
)
# Rows of `figures`, by which a lane's own arithmetic meets the vector's.
_SWING, _COMMON, _ENERGY, _DRIFT, _MISMATCH, _PIVOT, _AHEAD, _TAKEN, _ERROR, FIGURES = range(10)


class Schedule(NamedTuple):
    actuator: Ints
    start_s: Floats  # rows by lanes
    change: Floats
    ramp_s: Floats  # by row


class Control(NamedTuple):
    until_s: float
    tolerance_rad: float
    longest_step_s: float
    slip_rad: float  # a lane ends when a line has drifted this far
    floor_rad_s: float  # a trapped lane ends once it cannot fall below this; NaN: it never ends


@inlined
def _set_parameters(
    net: Network, plan: Schedule, column: int, lane: int, now_s: float, until_s: float, work: Work
) -> float:
    """Sets the parameters and their rates just after `now_s`. Returns the next corner, if any."""
    for k in range(len(net.parameters)):
        work.parameters[k, lane] = net.parameters[k]
        work.rates[k, lane] = 0.0
    corner_s = math.inf
    for row, actuator in enumerate(plan.actuator):
        start_s, change = plan.start_s[row, column], plan.change[row, column]
        if change == 0.0 or start_s >= until_s:
            continue
        if start_s > now_s:
            corner_s = min(corner_s, start_s)
            continue
        rate, end_s = 0.0, start_s + plan.ramp_s[row]
        if end_s > now_s:
            corner_s = min(corner_s, end_s)
            rate = change / plan.ramp_s[row]
            change = rate * (now_s - start_s)
        for k in range(net.moves.shape[1]):
            work.parameters[net.moves[actuator, k], lane] += change * net.gain[actuator, k]
            work.rates[net.moves[actuator, k], lane] += rate * net.gain[actuator, k]
    return corner_s


@inlined
def _rest_rad(net: Network, line: int) -> float:
    return float(net.rest_rad[net.from_node[line]] - net.rest_rad[net.to_node[line]])


@inlined
def _measure(net: Network, work: Work, figures: Vectors) -> None:
    """The widest drift of a line, and the speed of the centre of inertia."""
    swing = momentum = splat(figures, 0.0)
    for k in range(len(work.line)):
        swing = max(size(across(net, work.angle, k) - _rest_rad(net, k)), swing)
    inertia = 1e-300
    for k in range(len(work.speed)):
        momentum = momentum + load(work.speed, k) * net.inertia[k]
        inertia += net.inertia[k]
    store(figures, _SWING, swing)
    store(figures, _COMMON, momentum / inertia)


@called
def _find_wells(net: Network, work: Work, figures: Vectors, lanes: Any) -> None:
    """Finds the equilibrium of the present parameters by Newton's method.

    Each lane that has one gets its common speed, and a lower bound on the energy at the boundary
    of its polytope. There no line's potential is negative, so one line's is a bound.
    """
    nodes, zero = len(work.well), splat(figures, 0.0)
    surplus, damping = zero, 0.0
    for k in range(nodes):
        store(work.well, k, net.rest_rad[k])
        store(work.diagonal, k, 1e-7)  # pins the common angle
        surplus, damping = surplus + load(work.parameters, k), damping + net.damping[k]
    store(figures, _DRIFT, surplus / damping)
    store(figures, _PIVOT, 1.0)
    for _ in range(12):
        forces(net, work, work.well, zero)
        mismatch, goes_on = zero, False
        for k in range(nodes):
            add(work.force, k, load(figures, _DRIFT) * -net.damping[k])
            mismatch = mismatch + size(load(work.force, k))
        store(figures, _MISMATCH, mismatch)
        for lane, own in enumerate(lanes):
            own.has_well &= figures[_PIVOT, lane] > 0.0
            goes_on |= own.has_well and figures[_MISMATCH, lane] >= _SETTLED_PU
        if not goes_on:
            break
        store(figures, _PIVOT, factorise(net, work, zero))
        solve(net.pattern, work.factor, work.force)
        for k in range(nodes):
            add(work.well, k, load(work.force, k))
    for k in range(len(work.line)):
        store(work.well_line, k, load(work.line, k))
        store(work.well_sine, k, load(work.sine, k))
    for lane, own in enumerate(lanes):
        own.has_well &= figures[_MISMATCH, lane] < _SETTLED_PU
        # The rest covers the integration's error.
        own.barrier = 0.98 * _barrier(net, work, lane) if own.has_well else 0.0
        own.drift_rad_s = figures[_DRIFT, lane]


@inlined
def _barrier(net: Network, work: Work, lane: int) -> float:
    moved = 0.0
    for k, parameter in enumerate(net.parameters):
        moved = max(moved, abs(work.parameters[k, lane] - parameter))
    if net.rest_barrier and moved < _ROUNDING:
        return net.rest_barrier
    barrier = math.inf
    for k in range(len(work.line)):
        angle, coupling = abs(work.well_line[k, lane]), work.parameters[len(work.angle) + k, lane]
        if coupling != 0.0:
            height = 2 * math.cos(angle) - (math.pi - 2 * angle) * abs(work.well_sine[k, lane])
            is_sound = coupling > 0.0 and angle < math.pi / 2
            barrier = min(barrier, coupling * height if is_sound else 0.0)
    return barrier


@inlined
def _energy(net: Network, work: Work, drift_rad_s: Vector) -> Vector:
    """About the well; above any barrier outside its polytope."""
    nodes, lines = len(work.angle), len(work.line)
    energy = outside = splat(work.angle, 0.0)
    for k in range(nodes):
        slip_rad_s = load(work.speed, k) - drift_rad_s
        energy = energy + slip_rad_s * slip_rad_s * (0.5 * net.inertia[k])
    for k in range(lines):
        coupling, rest = load(work.parameters, nodes + k), load(work.well_line, k)
        angle = across(net, work.angle, k) - load(work.parameters, nodes + lines + k)
        outside = max((size(angle + rest) - math.pi) * size(coupling), outside)
        potential = cos(rest) - cos(angle) - (angle - rest) * load(work.well_sine, k)
        energy = energy + coupling * potential
    return max(0.0, energy) + outside * 1e300


@inlined
def _record(path: Floats, count: int, now_s: float, work: Work) -> None:
    if count < len(path):
        nodes = len(work.angle)
        path[count, 0] = now_s
        for k in range(nodes):
            path[count, 1 + k] = work.angle[k, 0]
            path[count, 1 + nodes + k] = work.speed[k, 0]


@inlined
def _dip(older: float, old: float, new: float, old_step_s: float, step_s: float) -> float:
    """The least value on the parabola through three samples, or else the newest of them."""
    if not older > old <= new or old_step_s == 0.0:
        return new
    before, after = (old - older) / old_step_s, (new - old) / step_s
    curvature = (after - before) / (old_step_s + step_s)
    return old - (before + curvature * old_step_s) ** 2 / (4 * curvature)


@inlined
def _arrive(
    net: Network, control: Control, work: Work, figures: Vectors, lane: int, own: Any
) -> None:
    """Takes note of a lane's new state, which may end it."""
    new = figures[_COMMON, lane]
    own.lowest_rad_s = min(own.lowest_rad_s, new)
    if own.points > 0:
        taken_s = figures[_TAKEN, lane]
        dip = _dip(own.older_rad_s, own.old_rad_s, new, own.last_step_s, taken_s)
        own.lowest_rad_s, own.last_step_s = min(own.lowest_rad_s, dip), taken_s
    own.older_rad_s, own.old_rad_s = own.old_rad_s, new
    own.swing_rad = max(own.swing_rad, figures[_SWING, lane])
    own.points += 1
    if own.swing_rad >= control.slip_rad:
        own.is_live, own.lost_at_s = False, own.now_s
    elif own.now_s >= control.until_s:
        own.is_live = False
        for k in range(len(work.line)):
            apart_rad = work.angle[net.from_node[k], lane] - work.angle[net.to_node[k], lane]
            is_closed = net.parameters[len(work.angle) + k] != 0.0
            if is_closed and abs(apart_rad - _rest_rad(net, k)) >= math.pi:
                own.lost_at_s = own.now_s


@inlined
def _end_the_trapped(
    net: Network, control: Control, work: Work, figures: Vectors, lanes: Any
) -> None:
    store(figures, _ENERGY, _energy(net, work, load(figures, _DRIFT)))
    inertia = 1e-300
    for k in range(len(net.inertia)):
        inertia += net.inertia[k]
    for lane, own in enumerate(lanes):
        energy = figures[_ENERGY, lane]
        if own.is_live and energy < own.barrier:
            reach = own.drift_rad_s - math.sqrt(2 * energy / inertia)
            floor_rad_s = min(own.lowest_rad_s, control.floor_rad_s)
            own.is_live = not reach >= floor_rad_s - _FREQUENCY_SLACK_RAD_S


@inlined
def _accept_or_retry(control: Control, work: Work, figures: Vectors, lane: int, own: Any) -> None:
    taken_s, error = figures[_TAKEN, lane], figures[_ERROR, lane] / control.tolerance_rad
    if not (figures[_PIVOT, lane] > 0.0 and error < math.inf):
        error = math.inf
    step_s = taken_s * min(max(0.9 * (error + 1e-12) ** (-1 / ERROR_ORDER), 0.25), 6.0)
    own.has_moved = error <= 1.0
    if own.has_moved:
        own.step_s = min(max(step_s, own.step_s if own.lands else 0.0), control.longest_step_s)
        own.now_s = min(own.corner_s, control.until_s) if own.lands else own.now_s + taken_s
        return
    own.step_s = step_s
    if step_s < _LEAST_STEP_S:  # what cannot be followed is not known to hold
        own.is_live, own.lost_at_s = False, own.now_s
    for k in range(len(work.angle)):
        work.trial_angle[k, lane] = work.angle[k, lane]
        work.trial_speed[k, lane] = work.speed[k, lane]


@inlined
def _follow(
    net: Network,
    plan: Schedule,
    first: int,
    control: Control,
    work: Work,
    figures: Vectors,
    lanes: Any,
    path: Floats,
) -> None:
    """Integrates one vector from the state in `work`. A lane that has ended runs on, unread."""
    store(figures, _TAKEN, _FIRST_STEP_S)
    for own in lanes:
        own.lost_at_s, own.lowest_rad_s, own.step_s = math.inf, math.inf, _FIRST_STEP_S
        own.is_live = own.has_moved = True
    while True:
        _measure(net, work, figures)
        wants_well = may_be_trapped = goes_on = False
        for lane, own in enumerate(lanes):
            if own.is_live and own.has_moved:
                _record(path, own.points, own.now_s, work)
                _arrive(net, control, work, figures, lane, own)
            if own.is_live and own.now_s >= own.corner_s:
                until_s = control.until_s
                own.corner_s = _set_parameters(
                    net, plan, first + lane, lane, own.now_s, until_s, work
                )
                own.since_s, own.last_step_s = own.now_s, 0.0
                own.step_s = min(own.step_s, 4 * _FIRST_STEP_S)
                own.has_well = own.corner_s == math.inf and not math.isnan(control.floor_rad_s)
                wants_well |= own.has_well
            may_be_trapped |= own.is_live and own.barrier > 0.0
        if wants_well:
            _find_wells(net, work, figures, lanes)
        if wants_well or may_be_trapped:
            _end_the_trapped(net, control, work, figures, lanes)
        for lane, own in enumerate(lanes):
            if own.is_live:
                left_s, goes_on = min(own.corner_s, control.until_s) - own.now_s, True
                own.lands = 1.05 * own.step_s >= left_s
                figures[_TAKEN, lane] = left_s if own.lands else own.step_s
                figures[_AHEAD, lane] = own.now_s - own.since_s
        if not goes_on:
            return
        error, pivot = step(net, work, load(figures, _AHEAD), load(figures, _TAKEN))
        store(figures, _ERROR, error)
        store(figures, _PIVOT, pivot)
        for lane, own in enumerate(lanes):
            if own.is_live:
                _accept_or_retry(control, work, figures, lane, own)
        for k in range(len(work.angle)):
            store(work.angle, k, load(work.trial_angle, k))
            store(work.speed, k, load(work.trial_speed, k))


@kernel
def integrate(
    net: Network,
    plan: Schedule,
    control: Control,
    angle: Floats,
    speed: Floats,
    work: Work,
    figures: Vectors,
    lanes: Any,
    path: Floats,
) -> None:
    """Fills in `lanes`, which start as zeros. For a batch of one lane, `path` gets its times and
    states as far as it has rows.
    """
    width = figures.shape[1]
    for first in range(0, len(lanes), width):
        fill(work.angle, angle, first)
        fill(work.speed, speed, first)
        for k in range(len(angle)):
            if not net.inertia[k]:
                store(work.speed, k, 0.0)
        _follow(net, plan, first, control, work, figures, lanes[first : first + width], path)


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
        _set_parameters(net, plan, 0, 0, path[point, 0], math.inf, work)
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
        _set_parameters(net, plan, 0, 0, path[point, 0] - step_s / 2, math.inf, work)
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
