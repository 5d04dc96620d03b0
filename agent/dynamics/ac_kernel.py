"""Compiled: leapfrog integration of the AC model, and its adjoint.

Angles are kept at whole steps and speeds at half steps. The element type of the program's
factors sets the precision, and so the number of lanes that advance together.

A run of the fourth order is Numerov's method in Gauss and Jackson's summed form: the angles lead
the leapfrog's by h²/12 times the acceleration, which is foreseen from the last three. So it too
solves the network once a step.
"""

from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Floats
from agent.dynamics.ac_network import Ports, add_ports, read, run_program, solve_ports, write
from agent.dynamics.lanes import (
    Controls,
    Progress,
    fill,
    move_ramps,
    new_outcomes,
    new_progress,
    note_outcomes,
    start_ramps,
)
from agent.dynamics.network_program import Program
from agent.dynamics.simd import (
    Vector,
    Vectors,
    inlined,
    kernel,
    load,
    sincos,
    splat,
    store,
    vectors,
)
from agent.dynamics.sources import ACTIVE, OUTAGE, SOURCE_CONTROLS

# On the surplus power now and at the last three steps: how much the angles' lead changes.
_LEAD = (2.5, -4.5, 2.5, -0.5)
_KEPT = len(_LEAD) - 1


class Machines(NamedTuple):
    """Both powers are less the constant one that the program leaves out."""

    rest_rad: Any
    mechanical_pu: Any
    inverse_inertia: Any
    decay_per_s: Any  # d/m
    inertia_share: Any
    own_pu: Any  # the power that its own EMF drives into a terminal at no voltage


class Run(NamedTuple):
    angle_rad: Floats  # machines by lanes
    speed_rad_s: Floats
    step_s: float
    steps: int
    is_fourth_order: bool
    limit_rad: float  # the swing at which a lane is lost
    to_first_loss: bool  # one lost lane ends its whole vector
    trips: Any  # the machines that may lose units
    record: Floats  # unless empty, gets the first lane: steps by (angle, speed) by machines


class _Block(NamedTuple):
    """Working memory for one vector of lanes."""

    angle: Vectors
    speed: Vectors
    values: Vectors  # the program's
    control: Vectors
    ramps: Progress
    transfer: Vectors  # these three are the ports'
    matrix: Vectors
    scratch: Vectors
    kick: Any  # by machine: the factors on speed and on surplus power, and that of the lead
    past: Vectors  # by machine: its surplus power at the last steps, the newest first
    watch: Vectors  # the swing, and the speed of the centre of inertia; then the last two swings


@inlined
def _set_kick(block: _Block, machines: Machines, kick_s: float) -> None:
    for k in range(len(block.angle)):
        loss = machines.decay_per_s[k] * kick_s / 2
        block.kick[k, 0] = (1 - loss) / (1 + loss)
        block.kick[k, 1] = kick_s * machines.inverse_inertia[k] / (1 + loss)


@inlined
def _currents(
    program: Program, ports: Ports, transfer: Vectors, values: Vectors, scratch: Vectors
) -> None:
    run_program(program, values)
    if len(ports.gather):
        add_ports(ports, transfer, values, scratch)


@inlined
def _with_trips(block: _Block, machines: Machines, trips: Any, is_solved: bool) -> None:
    """The network gets the units that are left, and each gives what it would at that voltage."""
    values, count = block.values, len(block.angle)
    for k in trips:
        off = load(block.control, OUTAGE * count + k)
        sin, cos = sincos(load(block.angle, k))
        if is_solved:
            real, imaginary = read(values, count + k)
            own = off * machines.own_pu[k]
            write(values, count + k, (real + own * cos, imaginary + own * sin))
            write(values, k, (cos, sin))
        else:
            write(values, k, (cos - cos * off, sin - sin * off))


@inlined
def _watch_what_is_left(block: _Block, machines: Machines, step_s: float) -> None:
    angle, count, zero = block.angle, len(block.angle), splat(block.angle, 0.0)
    ahead, behind, momentum, inertia = zero - np.inf, zero + np.inf, zero, zero + 1e-20
    for k in range(count):
        in_service, speed = 1.0 - load(block.control, OUTAGE * count + k), load(block.speed, k)
        drift = load(angle, k) - speed * step_s - machines.rest_rad[k]
        away = max(0.001 - in_service, 0.0) * 1e12  # a plant that is off may run as it likes
        ahead, behind = max(ahead, drift - away), min(behind, drift + away)
        weight = in_service * machines.inertia_share[k]
        momentum, inertia = momentum + speed * weight, inertia + weight
    store(block.watch, 0, ahead - behind + momentum * 0.0)
    store(block.watch, 1, momentum / inertia)


@inlined
def _solve(block: _Block, program: Program, machines: Machines, ports: Ports, run: Run) -> None:
    for k in range(len(block.angle)):
        sin, cos = sincos(load(block.angle, k))
        write(block.values, k, (cos, sin))
    _with_trips(block, machines, run.trips, False)
    _currents(program, ports, block.transfer, block.values, block.scratch)
    _with_trips(block, machines, run.trips, True)


@inlined
def _surplus(block: _Block, k: int) -> Vector:
    count = len(block.angle)
    cos, sin = read(block.values, k)
    real, imaginary = read(block.values, count + k)
    return load(block.control, ACTIVE * count + k) - cos * real - sin * imaginary


@inlined
def _invent_past(block: _Block, machines: Machines, step_s: float) -> None:
    """A straight line through the surplus now and that of the trial, a step before."""
    for k in range(len(block.angle)):
        surplus = _surplus(block, k)
        rise = surplus - load(block.past, _KEPT * k)
        for age in range(_KEPT):
            store(block.past, _KEPT * k + age, surplus - rise * (age + 1.0))
        block.kick[k, 2] = step_s * step_s / 12 * machines.inverse_inertia[k]
        store(block.speed, k, load(block.speed, k) + rise * (block.kick[k, 2] / step_s))


@inlined
def _advance(block: _Block, machines: Machines, run: Run) -> None:
    angle, speed, past, step_s = block.angle, block.speed, block.past, run.step_s
    ahead, behind, centre = splat(angle, -np.inf), splat(angle, np.inf), splat(angle, 0.0)
    for k in range(len(angle)):
        now, surplus = load(angle, k), _surplus(block, k)
        drift = now - machines.rest_rad[k]
        ahead, behind = max(ahead, drift), min(behind, drift)
        new = load(speed, k) * block.kick[k, 0] + surplus * block.kick[k, 1]
        if run.is_fourth_order:
            lead = surplus * _LEAD[0]
            for age in range(_KEPT):
                older = load(past, _KEPT * k + age)
                store(past, _KEPT * k + age, surplus)
                lead, surplus = lead + older * _LEAD[age + 1], older
            now = now + lead * block.kick[k, 2]
        store(speed, k, new)
        store(angle, k, now + new * step_s)
        centre = centre + new * machines.inertia_share[k]
    # The centre's speed is NaN if any machine's is, and a NaN swing counts as lost.
    store(block.watch, 0, ahead - behind + centre * 0.0)
    store(block.watch, 1, centre)
    if len(run.trips):
        _watch_what_is_left(block, machines, step_s)


@inlined
def _find_peaks(watch: Vectors, step: int) -> None:
    """Long steps would pass over a swing's peak, so it is taken from a parabola through three."""
    for lane in range(watch.shape[1]):
        new, old, older = watch[0, lane], watch[2, lane], watch[3, lane]
        watch[2, lane], watch[3, lane] = new, old
        if step > 1 and older < old >= new:
            watch[0, lane] = old + (new - older) ** 2 / (8 * (2 * old - new - older))


@inlined
def _run_block(
    block: _Block,
    program: Program,
    machines: Machines,
    ports: Ports,
    controls: Controls,
    run: Run,
    first: int,
    outcomes: Floats,
) -> None:
    step_s, record = run.step_s, run.record
    recorded = len(block.angle) if len(record) else 0
    for row in range(len(block.control)):
        store(block.control, row, 0.0)
    for k in range(len(block.angle)):
        store(block.control, ACTIVE * len(block.angle) + k, machines.mechanical_pu[k])
    ramps_end_s = start_ramps(block.ramps, controls, first, step_s)
    if run.is_fourth_order:  # step −1 is a trial, which tells how fast the surplus is changing
        for k in range(len(block.angle)):
            store(block.angle, k, load(block.angle, k) - load(block.speed, k) * step_s)
    for step in range(-int(run.is_fourth_order), run.steps + 1):
        time_s = max(step, 0) * step_s
        moved = -1
        if time_s <= ramps_end_s:
            moved = move_ramps(block.ramps, controls, block.control, time_s)
        if moved >= SOURCE_CONTROLS * len(block.angle) or step <= 0:
            solve_ports(ports, block.control, block.transfer, block.matrix)
        _solve(block, program, machines, ports, run)
        if step < 0:
            for k in range(len(block.angle)):
                store(block.past, _KEPT * k, _surplus(block, k))
            fill(block.angle, run.angle_rad, first)
            continue
        if step < 2:
            # The first kick is half as long, as speeds start at a whole step.
            _set_kick(block, machines, step_s if step else step_s / 2)
        for k in range(recorded):
            record[step, 0, k], record[step, 1, k] = block.angle[k, 0], block.speed[k, 0]
        if run.is_fourth_order and step == 0:
            _invent_past(block, machines, step_s)
        _advance(block, machines, run)
        if run.is_fourth_order:
            _find_peaks(block.watch, step)
        for k in range(recorded if step else 0):
            record[step, 1, k] = (record[step, 1, k] + block.speed[k, 0]) / 2
        if not note_outcomes(
            block.watch, first, time_s, run.limit_rad, run.to_first_loss, outcomes
        ):
            break


@kernel
def integrate(
    program: Program, machines: Machines, ports: Ports, controls: Controls, run: Run
) -> Floats:
    """Returns each lane's time of loss, largest swing and least speed of the centre of inertia."""
    like = program.factor
    count, lanes = run.angle_rad.shape
    rows, controlled = len(controls.channel), len(ports.impedance)
    block = _Block(
        angle=vectors(count, like),
        speed=vectors(count, like),
        values=vectors(2 * (count + len(program.target)), like),
        control=vectors(ports.control_rows, like),
        ramps=new_progress(rows, like),
        transfer=vectors(2 * controlled**2, like),
        matrix=vectors(2 * controlled**2, like),
        scratch=vectors(4 * len(ports.gather), like),
        kick=np.empty((count, 3), like.dtype),
        past=vectors(_KEPT * count * run.is_fourth_order, like),
        watch=vectors(4, like),
    )
    outcomes = new_outcomes(lanes, 3)
    for first in range(0, lanes, block.angle.shape[1]):
        fill(block.angle, run.angle_rad, first)
        fill(block.speed, run.speed_rad_s, first)
        _run_block(block, program, machines, ports, controls, run, first, outcomes)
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
    # Lane 0 takes the machines' phasors through the network, and lane 1 their adjoints.
    values = vectors(2 * (count + len(program.target)), like)
    scratch = vectors(4 * len(ports.gather), like)
    by_angle, by_speed = weights.copy(), np.zeros(count)
    by_power = np.zeros((times, count))
    # The sines of a vector of machines at once, where the network takes each machine in turn.
    width = values.shape[1]
    rows = -(-count // width)
    turns = vectors(3 * rows, like)
    flat = turns.reshape(3, rows * width)
    for step in range(times - 2, -1, -1):
        for k in range(count):
            by_speed[k] += step_s * (by_angle[k] - machines.decay_per_s[k] * by_speed[k])
            by_power[step, k] = by_speed[k] * machines.inverse_inertia[k]
            flat[0, k] = angle_rad[step, k]
        for row in range(rows):
            sin, cos = sincos(load(turns, row))
            store(turns, rows + row, cos)
            store(turns, 2 * rows + row, sin)
        for k in range(count):
            values[2 * k, 0], values[2 * k + 1, 0] = flat[1, k], flat[2, k]
            values[2 * k, 1] = flat[1, k] * by_power[step, k]
            values[2 * k + 1, 1] = flat[2, k] * -by_power[step, k]
        _currents(program, ports, scratch, values, scratch)
        for k in range(count):
            cos, sin, out = flat[1, k], flat[2, k], 2 * (count + k)
            own = by_power[step, k] * (cos * values[out + 1, 0] - sin * values[out, 0])
            others = -(cos * values[out + 1, 1] + sin * values[out, 1])
            by_angle[k] -= step_s * (own + others)
    return by_power
