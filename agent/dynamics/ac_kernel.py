"""Compiled: leapfrog integration of the AC model, and its adjoint.

Angles are kept at whole steps and speeds at half steps. The element type of the program's
factors sets the precision, and so the number of lanes that advance together.
"""

from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Floats
from agent.dynamics.ac_network import Ports, add_ports, read, run_program, solve_ports, write
from agent.dynamics.network_program import Program
from agent.dynamics.simd import Vectors, inlined, kernel, load, sincos, splat, store, vectors


class Machines(NamedTuple):
    rest_rad: Any
    mechanical_pu: Any
    inverse_inertia: Any
    decay_per_s: Any  # d/m
    inertia_share: Any


class Controls(NamedTuple):
    """Ramps in the model's units. A channel is a row of the kernel's `control` array."""

    channel: Any
    duration_s: Any
    start_s: Any  # rows by lanes
    change: Any


@inlined
def _fill(block: Vectors, columns: Floats, first: int) -> None:
    """Spare lanes repeat the last one, so that they never keep a block running."""
    for row in range(len(columns)):
        for lane in range(block.shape[1]):
            block[row, lane] = columns[row, min(first + lane, columns.shape[1] - 1)]


@inlined
def _active_spans(
    controls: Controls, start_s: Vectors, change: Vectors, step_s: float, spans_s: Floats
) -> float:
    """Finds when each row is moving in some lane, and returns when the last one stops.

    A ramp shorter than a step is stretched to one about its middle, which keeps its impulse.
    """
    end_s = 0.0
    for row in range(len(controls.channel)):
        duration_s = max(controls.duration_s[row], step_s)
        first_s, last_s = np.inf, -np.inf
        for lane in range(start_s.shape[1]):
            start_s[row, lane] -= (duration_s - controls.duration_s[row]) / 2
            if change[row, lane] != 0:
                first_s = min(first_s, start_s[row, lane])
                last_s = max(last_s, start_s[row, lane] + duration_s, 0.0)
        spans_s[row, 0], spans_s[row, 1], spans_s[row, 2] = first_s, last_s + step_s, 1 / duration_s
        end_s = max(end_s, last_s + step_s)
    return end_s


@inlined
def _currents(
    program: Program, ports: Ports, transfer: Vectors, values: Vectors, scratch: Vectors
) -> None:
    run_program(program, values)
    if len(ports.gather):
        add_ports(ports, transfer, values, scratch)


@kernel
def integrate(
    program: Program,
    machines: Machines,
    ports: Ports,
    controls: Controls,
    angle_rad: Floats,
    speed_rad_s: Floats,
    step_s: float,
    steps: int,
    limit_rad: float,
    record: Floats,
) -> Floats:
    """Returns each lane's time of loss, largest swing and least speed of the centre of inertia.

    Unless `record` (steps by angle or speed by machines) is empty, it gets the first lane.
    """
    like = program.factor
    count, lanes = angle_rad.shape
    rows, controlled = len(controls.channel), len(ports.impedance)
    values = vectors(2 * (count + len(program.target)), like)
    scratch = vectors(4 * len(ports.gather), like)
    transfer, matrix = vectors(2 * controlled**2, like), vectors(2 * controlled**2, like)
    control = vectors(count + controlled + 2 * len(ports.branch_ports), like)
    start_s, change, done = vectors(rows, like), vectors(rows, like), vectors(rows, like)
    angle, speed, watch = vectors(count, like), vectors(count, like), vectors(2, like)
    spans_s = np.empty((rows, 3))
    keep, gain = np.empty(count, like.dtype), np.empty(count, like.dtype)
    outcomes = np.zeros((3, lanes))

    for first in range(0, lanes, angle.shape[1]):
        _fill(angle, angle_rad, first)
        _fill(speed, speed_rad_s, first)
        _fill(start_s, controls.start_s, first)
        _fill(change, controls.change, first)
        for row in range(len(control)):
            store(control, row, machines.mechanical_pu[row] if row < count else 0.0)
        for row in range(rows):
            store(done, row, 0.0)
        ramps_end_s = _active_spans(controls, start_s, change, step_s, spans_s)
        live = used = min(angle.shape[1], lanes - first)
        for lane in range(first, first + used):
            outcomes[0, lane], outcomes[2, lane] = np.inf, np.inf

        for step in range(steps + 1):
            time_s = step * step_s
            network_moved = step == 0
            for row in range(rows if time_s <= ramps_end_s else 0):
                if spans_s[row, 0] <= time_s <= spans_s[row, 1]:
                    part = min(max((time_s - load(start_s, row)) * spans_s[row, 2], 0.0), 1.0)
                    channel = controls.channel[row]
                    more = (part - load(done, row)) * load(change, row)
                    store(control, channel, load(control, channel) + more)
                    store(done, row, part)
                    network_moved |= channel >= count
            if network_moved:
                solve_ports(ports, control, transfer, matrix)

            ahead, behind = splat(angle, -np.inf), splat(angle, np.inf)
            for k in range(count):
                sin, cos = sincos(load(angle, k))
                write(values, k, (cos, sin))
                drift = load(angle, k) - machines.rest_rad[k]
                ahead, behind = max(ahead, drift), min(behind, drift)
            _currents(program, ports, transfer, values, scratch)

            if step < 2:
                # The first kick is half as long, as speeds start at a whole step.
                kick_s = step_s if step else step_s / 2
                for k in range(count):
                    loss = machines.decay_per_s[k] * kick_s / 2
                    keep[k] = (1 - loss) / (1 + loss)
                    gain[k] = kick_s * machines.inverse_inertia[k] / (1 + loss)
            for k in range(count if len(record) else 0):
                record[step, 0, k], record[step, 1, k] = angle[k, 0], speed[k, 0]
            centre = splat(angle, 0.0)
            for k in range(count):
                cos, sin = read(values, k)
                real, imaginary = read(values, count + k)
                surplus = load(control, k) - cos * real - sin * imaginary
                new = load(speed, k) * keep[k] + surplus * gain[k]
                store(speed, k, new)
                store(angle, k, load(angle, k) + new * step_s)
                centre = centre + new * machines.inertia_share[k]
            for k in range(count if len(record) and step else 0):
                record[step, 1, k] = (record[step, 1, k] + speed[k, 0]) / 2

            # The centre's speed is NaN if any machine's is, and a NaN swing counts as lost.
            store(watch, 0, ahead - behind + centre * 0.0)
            store(watch, 1, centre)
            for lane in range(used):
                at = first + lane
                if outcomes[0, at] == np.inf:
                    outcomes[1, at] = max(outcomes[1, at], watch[0, lane])
                    outcomes[2, at] = min(outcomes[2, at], watch[1, lane])
                    if not watch[0, lane] < limit_rad:
                        outcomes[0, at] = time_s
                        live -= 1
            if live == 0:
                break
    return outcomes


@kernel
def adjoint(
    program: Program,
    machines: Machines,
    ports: Ports,
    angle_rad: Floats,
    weights: Floats,
    step_s: float,
) -> Floats:
    """How `weights`·δ at the last of the times answers to each machine's power at each time.

    It takes G as symmetric, which phase shifters make a little untrue. That only steers a search.
    """
    like = program.factor
    times, count = angle_rad.shape
    forward = vectors(2 * (count + len(program.target)), like)
    backward = vectors(len(forward), like)
    scratch = vectors(4 * len(ports.gather), like)
    by_angle, by_speed = weights.copy(), np.zeros(count)
    by_power = np.zeros((times, count))
    for step in range(times - 2, -1, -1):
        for k in range(count):
            by_speed[k] += step_s * (by_angle[k] - machines.decay_per_s[k] * by_speed[k])
            by_power[step, k] = by_speed[k] * machines.inverse_inertia[k]
            sin, cos = sincos(splat(forward, angle_rad[step, k]))
            write(forward, k, (cos, sin))
            write(backward, k, (cos * by_power[step, k], sin * -by_power[step, k]))
        _currents(program, ports, scratch, forward, scratch)
        _currents(program, ports, scratch, backward, scratch)
        for k in range(count):
            cos, sin, out = forward[2 * k, 0], forward[2 * k + 1, 0], 2 * (count + k)
            own = by_power[step, k] * (cos * forward[out + 1, 0] - sin * forward[out, 0])
            others = -(cos * backward[out + 1, 0] + sin * backward[out, 0])
            by_angle[k] -= step_s * (own + others)
    return by_power
