"""Compiled: the network's currents, for a vector of lanes at once.

A complex value v takes rows 2v and 2v + 1 of a `Vectors` array.
"""

from typing import Any, NamedTuple

import numpy as np

from agent.dynamics.network_program import Program
from agent.dynamics.simd import (
    IS_ONE_REGISTER,
    Vector,
    Vectors,
    inlined,
    load,
    sincos,
    splat,
    store,
)
from agent.dynamics.sources import SOURCE_CONTROLS

Phasor = tuple[Vector, Vector]
_Sums = tuple[Vector, Vector, Vector, Vector]


class Ports(NamedTuple):
    """A change of admittance D among a few buses adds scatter·(1 + D·Z)⁻¹·D·gather·e to G·e.

    The first ports are for switching, which all lanes share: their `gather` holds the whole
    product. The rest are for actuators, and `impedance` is their Z.
    """

    gather: Any  # ports by machines, complex
    scatter: Any  # machines by ports
    impedance: Any
    branch_ports: Any  # controlled branches by (from, to), counted among the actuators' ports
    branch_values: Any  # the same by (conductance, -susceptance, ratio, shift)
    term_places: Any  # all that is linear in an offset, by (row of `control`, entry of D)
    term_factors: Any
    control_rows: int


@inlined
def read(values: Vectors, index: Any) -> Phasor:
    return load(values, 2 * index), load(values, 2 * index + 1)


@inlined
def write(values: Vectors, index: Any, value: Phasor) -> None:
    store(values, 2 * index, value[0])
    store(values, 2 * index + 1, value[1])


@inlined
def _add_product(total: Phasor, a: Phasor, b: Phasor) -> Phasor:
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@inlined
def _accumulate(values: Vectors, index: Any, real: Vector, imaginary: Vector) -> None:
    old = read(values, index)
    write(values, index, (old[0] + real, old[1] + imaginary))


@inlined
def _add_term(sums: _Sums, value: Phasor, real: Vector, imaginary: Vector) -> _Sums:
    return (
        sums[0] + value[0] * real,
        sums[1] + value[1] * imaginary,
        sums[2] + value[0] * imaginary,
        sums[3] + value[1] * real,
    )


@inlined
def _total(sums: _Sums) -> Phasor:
    return sums[0] - sums[1], sums[2] + sums[3]


@inlined
def _add_to_row(sums: _Sums, value: Phasor, real: Vector, imaginary: Vector) -> _Sums:
    """Eight multiply-adds can be under way at once, so a pair of rows keeps eight registers of
    sums. Where a vector takes two, that is half as many sums: more would spill, at twice the time.
    """
    if IS_ONE_REGISTER:
        return _add_term(sums, value, real, imaginary)
    total = _add_product((sums[0], sums[2]), value, (real, imaginary))
    return total[0], sums[1], total[1], sums[3]


@inlined
def _row_total(sums: _Sums) -> Phasor:
    return _total(sums) if IS_ONE_REGISTER else (sums[0], sums[2])


@inlined
def run_program(program: Program, values: Vectors) -> None:
    zero, factor = splat(values, 0.0), program.factor
    start = np.uint32(0)
    for pair in range(len(program.end)):
        one = other = zero, zero, zero, zero
        end = program.end[pair]
        for term in range(start, end):
            value = read(values, program.source[term])
            one = _add_to_row(one, value, factor[term, 0], factor[term, 1])
            other = _add_to_row(other, value, factor[term, 2], factor[term, 3])
        write(values, program.target[2 * pair], _row_total(one))
        write(values, program.target[2 * pair + 1], _row_total(other))
        start = end


@inlined
def add_ports(ports: Ports, transfer: Vectors, values: Vectors, scratch: Vectors) -> None:
    """`transfer` is (1 + D·Z)⁻¹·D, from `solve_ports`."""
    count, machines = ports.gather.shape
    controlled = len(ports.impedance)
    shared = count - controlled
    zero = splat(values, 0.0)
    for port in range(count):
        sums = zero, zero, zero, zero
        for k in range(machines):
            factor = ports.gather[port, k]
            sums = _add_term(sums, read(values, k), factor.real, factor.imag)
        write(scratch, port if port < shared else controlled + port, _total(sums))
    for port in range(controlled):
        sums = zero, zero, zero, zero
        for k in range(controlled):
            real, imaginary = read(transfer, port * controlled + k)
            sums = _add_term(sums, read(scratch, count + k), real, imaginary)
        write(scratch, shared + port, _total(sums))
    for k in range(machines):
        real, imaginary = read(values, machines + k)
        sums = real, zero, imaginary, zero
        for port in range(count):
            factor = ports.scatter[k, port]
            sums = _add_term(sums, read(scratch, port), factor.real, factor.imag)
        write(values, machines + k, _total(sums))


@inlined
def _admittance_change(ports: Ports, control: Vectors, change: Vectors) -> None:
    """D. After the sources' rows, `control` has each branch's susceptance and shift."""
    count, first = len(ports.impedance), SOURCE_CONTROLS * ports.gather.shape[1]
    for row in range(2 * count * count):
        store(change, row, 0.0)
    for term in range(len(ports.term_factors)):
        offset, factor = load(control, ports.term_places[term, 0]), ports.term_factors[term]
        _accumulate(change, ports.term_places[term, 1], offset * factor.real, offset * factor.imag)
    for branch in range(len(ports.branch_ports)):
        f, t = ports.branch_ports[branch, 0], ports.branch_ports[branch, 1]
        g, b = ports.branch_values[branch, 0], ports.branch_values[branch, 1]
        inverse, shift_rad = 1 / ports.branch_values[branch, 2], ports.branch_values[branch, 3]
        more_b, more_rad = load(control, first + 2 * branch), load(control, first + 2 * branch + 1)
        old_sin, old_cos = sincos(splat(control, shift_rad))
        sin, cos = sincos(more_rad + shift_rad)
        g_cos, g_sin = (cos - old_cos) * (g * inverse), (sin - old_sin) * (g * inverse)
        b_cos = ((b - more_b) * cos - b * old_cos) * inverse
        b_sin = ((b - more_b) * sin - b * old_sin) * inverse
        _accumulate(change, f * count + f, 0.0, more_b * -(inverse * inverse))
        _accumulate(change, t * count + t, 0.0, more_b * -1.0)
        _accumulate(change, f * count + t, b_sin - g_cos, 0.0 - g_sin - b_cos)
        _accumulate(change, t * count + f, 0.0 - b_sin - g_cos, g_sin - b_cos)


@inlined
def solve_ports(ports: Ports, control: Vectors, transfer: Vectors, matrix: Vectors) -> None:
    """Gauss-Jordan with no pivoting, as lanes would pivot differently. The matrix is near the
    identity; a vanishing pivot gives NaN, and the lane then counts as lost.
    """
    count = len(ports.impedance)
    zero = splat(control, 0.0)
    _admittance_change(ports, control, transfer)
    for i in range(count):
        for j in range(count):
            total = splat(control, 1.0 if i == j else 0.0), zero
            for k in range(count):
                z = ports.impedance[k, j]
                total = _add_product(total, read(transfer, i * count + k), (z.real, z.imag))
            write(matrix, i * count + j, total)
    for k in range(count):
        real, imaginary = read(matrix, k * count + k)
        size = real * real + imaginary * imaginary
        inverse = real / size, (zero - imaginary) / size
        for j in range(k * count, (k + 1) * count):
            write(matrix, j, _add_product((zero, zero), read(matrix, j), inverse))
            write(transfer, j, _add_product((zero, zero), read(transfer, j), inverse))
        for i in range(count):
            if i == k:
                continue
            real, imaginary = read(matrix, i * count + k)
            factor = zero - real, zero - imaginary
            for j in range(count):
                at, by = i * count + j, k * count + j
                write(matrix, at, _add_product(read(matrix, at), factor, read(matrix, by)))
                write(transfer, at, _add_product(read(transfer, at), factor, read(transfer, by)))
