"""Compiled: integration of the detailed model, with one solution of the network a step.

Each unit foresees its Norton current at the middle of the step, the network gives the voltages,
and the units then cross the step. For the rotors, that is the leapfrog method.
"""

from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Floats
from agent.dynamics.ac_network import Ports, add_ports, run_program, solve_ports
from agent.dynamics.lanes import (
    Controls,
    Progress,
    fill,
    move_ramps,
    note_outcomes,
    start_ramps,
)
from agent.dynamics.network_program import Program
from agent.dynamics.simd import Vector, Vectors, called, inlined, kernel, load, splat, store
from agent.dynamics.sources import OUTAGE, SOURCE_CONTROLS
from agent.dynamics.unit_calls import (
    ADVANCE,
    OBSERVE,
    PREPARE,
    SOURCE,
    Memory,
    Units,
    call_units,
)

_MOST_ITERATIONS, _UNDAMPED_ITERATIONS = 40, 6
# The current and the voltage that the last iteration took, and the voltages of earlier steps.
_CURRENT, _VOLTAGE, _OLD, _OLDER, ITERATED_ROWS = range(5)
_CALM_S = 2.5  # longer than the slowest swing between areas
_LOW_SPEED_PU = -0.002


class Rotors(NamedTuple):
    angle_rows: Any
    speed_rows: Any
    rest_rad: Any
    inertia: Any
    order: Any  # the machines that are watched, island by island
    island_ends: Any


class Iterated(NamedTuple):
    """The units whose Norton current depends on their voltage."""

    rows: Any  # of `values`: the real and the imaginary part of each one's current
    impedance_pu: Any  # by row: the size of the network's, from its bus


class Run(NamedTuple):
    states: Floats  # rows by lanes
    step_s: float
    steps: int
    limit_rad: float  # the swing at which a lane is lost
    to_first_loss: bool  # one lost lane ends its whole vector
    tolerance_pu: float  # of the voltages, where a Norton current depends on them
    safe_rad: float  # a run whose swings have died down to this ends early
    # Each of these is filled unless it is empty. The last two are of the first lane.
    ends: Floats  # the states after the last step
    rotors: Floats  # steps by (angle, speed) by machines
    observed: Floats  # even times, from the start to the end, by units by (source, outputs)


class Work(NamedTuple):
    """For one vector of lanes."""

    memory: Memory
    ramps: Progress
    transfer: Vectors  # these three are the ports'
    matrix: Vectors
    scratch: Vectors
    iterated: Vectors  # `ITERATED_ROWS` for each row of `Iterated`
    watch: Vectors  # the swing, and the speed of the centre of inertia


@inlined
def _is_settled(watch: Vectors, square: Vector, tolerance_pu: float, lost_at_s: Floats) -> bool:
    """A lane that is lost runs on unread, and would take the most iterations."""
    store(watch, 0, square)
    for lane in range(min(watch.shape[1], len(lost_at_s))):
        if watch[0, lane] >= tolerance_pu * tolerance_pu and lost_at_s[lane] == np.inf:
            return False
    return True


@called
def _solve(
    units: Units,
    program: Program,
    ports: Ports,
    iterated: Iterated,
    work: Work,
    function: int,
    tolerance_pu: float,
    lost_at_s: Floats,
) -> None:
    """The voltages, from the Norton currents that this function of each unit gives."""
    values, kept, rows = work.memory.values, work.iterated, 2 * len(units.numbers)
    call_units(units, work.memory, function, False)
    for iteration in range(_MOST_ITERATIONS):
        for k, row in enumerate(iterated.rows):
            store(kept, ITERATED_ROWS * k + _CURRENT, load(values, row))
            store(kept, ITERATED_ROWS * k + _VOLTAGE, load(values, rows + row))
        run_program(program, values)
        if len(ports.gather):
            add_ports(ports, work.transfer, values, work.scratch)
        # An inverter on a weak grid overshoots, and half steps tame that.
        share, moved = 1.0 if iteration < _UNDAMPED_ITERATIONS else 0.5, splat(values, 0.0)
        for k, row in enumerate(iterated.rows):
            taken = load(kept, ITERATED_ROWS * k + _VOLTAGE)
            change = load(values, rows + row) - taken
            store(values, rows + row, taken + change * share)
            moved = max(change * change, moved)
        if not len(iterated.rows) or _is_settled(work.watch, moved, tolerance_pu, lost_at_s):
            return
        # The new currents tell how far one more solution would move the voltages, without it.
        call_units(units, work.memory, function, True)
        to_move = splat(values, 0.0)
        for k, row in enumerate(iterated.rows):
            more = load(values, row) - load(kept, ITERATED_ROWS * k + _CURRENT)
            to_move = to_move + more * more * iterated.impedance_pu[k] ** 2
        if share == 1.0 and _is_settled(work.watch, to_move, tolerance_pu, lost_at_s):
            return


@inlined
def _foresee_voltages(iterated: Iterated, work: Work, rows: int, step: int) -> None:
    """On the parabola through the last three, or as many as there are."""
    values, kept = work.memory.values, work.iterated
    for k, row in enumerate(iterated.rows):
        now, first = load(values, rows + row), ITERATED_ROWS * k
        old = load(kept, first + _OLD) if step > 1 else now
        older = load(kept, first + _OLDER) if step > 2 else old + old - now
        store(values, rows + row, (now - old) * 3.0 + older)
        store(kept, first + _OLD, now)
        store(kept, first + _OLDER, old)


@inlined
def _watch(work: Work, rotors: Rotors, first_tripped: int) -> None:
    """The widest swing within any island, and the speed of the slowest."""
    state, zero, first = work.memory.state, splat(work.watch, 0.0), 0
    swing, slowest, total = zero, zero + np.inf, zero
    for end in rotors.island_ends:
        ahead, behind, momentum, inertia = zero - np.inf, zero + np.inf, zero, zero + 1e-20
        for k in rotors.order[first:end]:
            in_service = 1.0 - load(work.memory.control, first_tripped + k)
            drift = load(state, rotors.angle_rows[k]) - rotors.rest_rad[k]
            away = max(0.001 - in_service, 0.0) * 1e12  # a plant that is off may run as it likes
            ahead, behind = max(ahead, drift - away), min(behind, drift + away)
            weight = in_service * rotors.inertia[k]
            momentum, inertia = (
                momentum + load(state, rotors.speed_rows[k]) * weight,
                inertia + weight,
            )
        swing, slowest = max(ahead - behind, swing), min(momentum / inertia, slowest)
        total, first = total + momentum, end
    # The momentum is NaN if any machine's speed is, and a NaN swing counts as lost.
    store(work.watch, 0, swing + total * 0.0)
    store(work.watch, 1, slowest)


@inlined
def _is_calm(watch: Vectors, first: int, safe_rad: float, outcomes: Floats) -> bool:
    """Whether each lane that is not lost swings little, and has no frequency that still falls."""
    for lane in range(min(watch.shape[1], outcomes.shape[1] - first)):
        is_falling = watch[1, lane] <= min(outcomes[2, first + lane], _LOW_SPEED_PU)
        if outcomes[0, first + lane] == np.inf and (watch[0, lane] > safe_rad or is_falling):
            return False
    return True


@inlined
def _note_trend(watch: Vectors, first: int, quarter: int, outcomes: Floats) -> None:
    """Two more rows have the centre's least speed in the run's third quarter, and in its last."""
    for lane in range(min(watch.shape[1], outcomes.shape[1] - first) if quarter > 1 else 0):
        at = first + lane
        outcomes[quarter + 1, at] = min(outcomes[quarter + 1, at], watch[1, lane])


@inlined
def _record(work: Work, rotors: Rotors, record: Floats, step: int) -> None:
    for k in range(record.shape[2]):
        record[step, 0, k] = work.memory.state[rotors.angle_rows[k], 0]
        record[step, 1, k] = work.memory.state[rotors.speed_rows[k], 0]


@inlined
def _keep_observed(memory: Memory, observed: Floats, row: int) -> None:
    outputs = observed.shape[2] - 2
    for k in range(observed.shape[1]):
        for part in range(2):
            observed[row, k, part] = memory.values[2 * k + part, 0]
        for part in range(outputs):
            observed[row, k, 2 + part] = memory.outputs[outputs * k + part, 0]


@kernel
def integrate(
    units: Units,
    rotors: Rotors,
    program: Program,
    ports: Ports,
    iterated: Iterated,
    controls: Controls,
    run: Run,
    work: Work,
    outcomes: Floats,
) -> None:
    memory, count, step_s = work.memory, len(units.numbers), run.step_s
    between = max(run.steps // max(len(run.observed) - 1, 1), 1)
    for first in range(0, run.states.shape[1], memory.state.shape[1]):
        fill(memory.state, run.states, first)
        for row in range(len(memory.control)):
            store(memory.control, row, 0.0)
        for row in range(4 * count):
            store(memory.values, row, 0.0)
        ramps_end_s = start_ramps(work.ramps, controls, first, step_s)
        call_units(units, memory, PREPARE, False)
        stirred_s, lost_at_s, tolerance_pu = ramps_end_s, outcomes[0, first:], run.tolerance_pu
        # Step −1 is step 0 on trial: it tells each flux how fast it is changing.
        for step in range(-1, run.steps + 1):
            middle_s = (max(step, 0) + 0.5) * step_s
            moved = -1
            if middle_s <= ramps_end_s:
                moved = move_ramps(work.ramps, controls, memory.control, middle_s)
            if moved >= SOURCE_CONTROLS * count or step < 0:
                solve_ports(ports, memory.control, work.transfer, work.matrix)
            if step == 0:
                fill(memory.state, run.states, first)
            if step >= 0:
                _record(work, rotors, run.rotors, step)
                if len(run.observed) and step % between == 0:
                    _solve(units, program, ports, iterated, work, OBSERVE, tolerance_pu, lost_at_s)
                    call_units(units, memory, OBSERVE, False)
                    _keep_observed(memory, run.observed, step // between)
                _watch(work, rotors, OUTAGE * count)
                limit_rad, to_first = run.limit_rad, run.to_first_loss
                goes_on = note_outcomes(
                    work.watch, first, step * step_s, limit_rad, to_first, outcomes
                )
                _note_trend(work.watch, first, 4 * step // (run.steps + 1), outcomes)
                if not _is_calm(work.watch, first, run.safe_rad, outcomes):
                    stirred_s = max(stirred_s, middle_s)
                if step == run.steps or not goes_on or middle_s > stirred_s + _CALM_S:
                    break
            _foresee_voltages(iterated, work, 2 * count, step)
            _solve(units, program, ports, iterated, work, SOURCE, tolerance_pu, lost_at_s)
            call_units(units, memory, ADVANCE, False)
        for row in range(len(run.ends)):
            for lane in range(min(memory.state.shape[1], run.ends.shape[1] - first)):
                run.ends[row, first + lane] = memory.state[row, lane]
