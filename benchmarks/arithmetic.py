"""This machine's peak arithmetic, and where a step of the detailed model spends its time."""

import time
import timeit
from collections.abc import Callable

import numpy as np
from numba import njit

from agent.dynamics.ac_network import run_program
from agent.dynamics.detailed import DetailedDynamics
from agent.dynamics.detailed_simulator import Precision
from agent.dynamics.simd import load, store, vectors
from agent.dynamics.unit_calls import ADVANCE, OUTPUT_ROWS, PREPARE, SOURCE, Memory, call_units
from agent.dynamics.unit_kernels import kernels_of
from benchmarks.common import Row

_CHAINS, _TURNS = 12, 200_000


def cpu_s(call: Callable[[], object], repeat: int) -> float:
    call()  # compiles
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat))


@njit
def _multiply_add(rows, turns):
    """Twelve sums that stay in registers, and never wait for each other."""
    a, b, c, d = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)
    e, f, g, h = load(rows, 4), load(rows, 5), load(rows, 6), load(rows, 7)
    i, j, k, m = load(rows, 8), load(rows, 9), load(rows, 10), load(rows, 11)
    x = load(rows, _CHAINS)
    for _ in range(turns):
        a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
        e, f, g, h = e * x + x, f * x + x, g * x + x, h * x + x
        i, j, k, m = i * x + x, j * x + x, k * x + x, m * x + x
    store(rows, 0, a * b * c * d * e * f * g * h * i * j * k * m * 0.0)


def peak_flops(real: type) -> float:
    """Of one core, as measured. A multiply-add is two operations."""
    rows = vectors(_CHAINS + 1, np.empty(0, real))
    rows[:] = 0.5
    return 2 * _CHAINS * _TURNS * rows.shape[1] / cpu_s(lambda: _multiply_add(rows, _TURNS), 30)


def step_operations(dynamics: DetailedDynamics, precision: Precision) -> int:
    """The additions and multiplications in one lane's step, with one solution of the network."""
    kernels = ((kernels_of(g.design, precision.real), len(g.units)) for g in dynamics.model.groups)
    in_units = sum(count * (k.operations(SOURCE) + k.operations(ADVANCE)) for k, count in kernels)
    is_term = precision.program.factor.reshape(-1, 2).any(axis=1)  # the rest only fill a pair
    return in_units + 8 * int(is_term.sum())


@njit
def _network(program, values, turns):
    for _ in range(turns):
        run_program(program, values)


@njit
def _units(units, memory, function, turns):
    for _ in range(turns):
        call_units(units, memory, function, False)


def step_profile_s(dynamics: DetailedDynamics, precision: Precision) -> dict[str, float]:
    """Each part of one vector's step, timed alone, at rest."""
    units, program, turns = precision.units, precision.program, 50
    count, like = len(units.numbers), units.scalars.copy()
    sizes = units.scratch_rows, 2 * (count + len(program.target)), 3 * count, OUTPUT_ROWS * count
    state, step_s = vectors(len(dynamics.model.rest), like), np.full(1, 1e-4, like.dtype)
    memory = Memory(like, state, *(vectors(size, like) for size in sizes), step_s)
    state[:] = dynamics.model.rest[:, None]
    voltage_pu = dynamics.model.classical.voltage_pu[dynamics.model.terminal]
    memory.values[2 * count : 4 * count] = voltage_pu.view(float)[:, None]
    _units(units, memory, PREPARE, 1)
    parts = {
        "sources": lambda: _units(units, memory, SOURCE, turns),
        "network": lambda: _network(program, memory.values, turns),
        "units": lambda: _units(units, memory, ADVANCE, turns),
    }
    return {name: cpu_s(part, 20) / turns for name, part in parts.items()}


def profile_row(name: str, dynamics: DetailedDynamics, precision: Precision) -> Row:
    parts_s = step_profile_s(dynamics, precision)
    ours = ", ".join(f"{part} {part_s * 1e6:.2f}" for part, part_s in parts_s.items())
    return Row(f"{name}: µs in a {np.dtype(precision.real)} vector's step", ours)
