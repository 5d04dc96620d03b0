"""Compiled: integration of the structure-preserving model.

The lanes of a vector step together, but each has its own time and chooses its own steps. Between
two corners of the ramps the parameters are linear in time, and no step crosses a corner.
"""

import math
from typing import Any

from agent.arrays import Floats
from agent.dynamics.lanes import fill
from agent.dynamics.simd import Vectors, inlined, kernel, load, splat, store
from agent.dynamics.swing_lanes import (
    AHEAD,
    COMMON,
    ERROR,
    PIVOT,
    SWING,
    TAKEN,
    Control,
    Schedule,
    set_parameters,
)
from agent.dynamics.swing_method import ERROR_ORDER
from agent.dynamics.swing_step import (
    Network,
    Work,
    across,
    size,
    step,
)
from agent.dynamics.swing_wells import end_the_trapped, find_wells

_FIRST_STEP_S = 2e-3
_LEAST_STEP_S = 1e-12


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
    store(figures, SWING, swing)
    store(figures, COMMON, momentum / inertia)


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
    new = figures[COMMON, lane]
    own.lowest_rad_s = min(own.lowest_rad_s, new)
    if own.points > 0:
        taken_s = figures[TAKEN, lane]
        dip = _dip(own.older_rad_s, own.old_rad_s, new, own.last_step_s, taken_s)
        own.lowest_rad_s, own.last_step_s = min(own.lowest_rad_s, dip), taken_s
    own.older_rad_s, own.old_rad_s = own.old_rad_s, new
    own.swing_rad = max(own.swing_rad, figures[SWING, lane])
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
def _accept_or_retry(control: Control, work: Work, figures: Vectors, lane: int, own: Any) -> None:
    taken_s, error = figures[TAKEN, lane], figures[ERROR, lane] / control.tolerance_rad
    if not (figures[PIVOT, lane] > 0.0 and error < math.inf):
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
    store(figures, TAKEN, _FIRST_STEP_S)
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
                own.corner_s = set_parameters(
                    net, plan, first + lane, lane, own.now_s, until_s, work
                )
                own.since_s, own.last_step_s = own.now_s, 0.0
                own.step_s = min(own.step_s, 4 * _FIRST_STEP_S)
                own.has_well = own.corner_s == math.inf and not math.isnan(control.floor_rad_s)
                wants_well |= own.has_well
            may_be_trapped |= own.is_live and own.barrier > 0.0
        if wants_well:
            find_wells(net, work, figures, lanes)
        if wants_well or may_be_trapped:
            end_the_trapped(net, control, work, figures, lanes)
        for lane, own in enumerate(lanes):
            if own.is_live:
                left_s, goes_on = min(own.corner_s, control.until_s) - own.now_s, True
                own.lands = 1.05 * own.step_s >= left_s
                figures[TAKEN, lane] = left_s if own.lands else own.step_s
                figures[AHEAD, lane] = own.now_s - own.since_s
        if not goes_on:
            return
        error, pivot = step(net, work, load(figures, AHEAD), load(figures, TAKEN))
        store(figures, ERROR, error)
        store(figures, PIVOT, pivot)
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
