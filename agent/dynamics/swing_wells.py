"""Compiled: a lane of the structure-preserving model ends once its energy traps it in a well."""

import math
from typing import Any

from agent.dynamics.simd import Vector, Vectors, called, inlined, load, splat, store
from agent.dynamics.swing_lanes import (
    DRIFT,
    ENERGY,
    MISMATCH,
    PIVOT,
    Control,
)
from agent.dynamics.swing_step import (
    Network,
    Work,
    across,
    add,
    cos,
    factorise,
    forces,
    size,
    solve,
)

_FREQUENCY_SLACK_RAD_S = 1e-3
_SETTLED_PU = 1e-7
_ROUNDING = 1e-13  # what offsets that add up to nothing leave of a parameter


@called
def find_wells(net: Network, work: Work, figures: Vectors, lanes: Any) -> None:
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
    store(figures, DRIFT, surplus / damping)
    store(figures, PIVOT, 1.0)
    for _ in range(12):
        forces(net, work, work.well, zero)
        mismatch, goes_on = zero, False
        for k in range(nodes):
            add(work.force, k, load(figures, DRIFT) * -net.damping[k])
            mismatch = mismatch + size(load(work.force, k))
        store(figures, MISMATCH, mismatch)
        for lane, own in enumerate(lanes):
            own.has_well &= figures[PIVOT, lane] > 0.0
            goes_on |= own.has_well and figures[MISMATCH, lane] >= _SETTLED_PU
        if not goes_on:
            break
        store(figures, PIVOT, factorise(net, work, zero))
        solve(net.pattern, work.factor, work.force)
        for k in range(nodes):
            add(work.well, k, load(work.force, k))
    for k in range(len(work.line)):
        store(work.well_line, k, load(work.line, k))
        store(work.well_sine, k, load(work.sine, k))
    for lane, own in enumerate(lanes):
        own.has_well &= figures[MISMATCH, lane] < _SETTLED_PU
        # The rest covers the integration's error.
        own.barrier = 0.98 * _barrier(net, work, lane) if own.has_well else 0.0
        own.drift_rad_s = figures[DRIFT, lane]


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
def end_the_trapped(
    net: Network, control: Control, work: Work, figures: Vectors, lanes: Any
) -> None:
    store(figures, ENERGY, _energy(net, work, load(figures, DRIFT)))
    inertia = 1e-300
    for k in range(len(net.inertia)):
        inertia += net.inertia[k]
    for lane, own in enumerate(lanes):
        energy = figures[ENERGY, lane]
        if own.is_live and energy < own.barrier:
            reach = own.drift_rad_s - math.sqrt(2 * energy / inertia)
            floor_rad_s = min(own.lowest_rad_s, control.floor_rad_s)
            own.is_live = not reach >= floor_rad_s - _FREQUENCY_SLACK_RAD_S
