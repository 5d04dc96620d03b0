"""The network's program against a dense solve by numpy."""

import numpy as np
import pytest
from numba import njit
from scipy.sparse import csr_array

from agent.dynamics.ac_network import run_program
from agent.dynamics.ac_ports import Network, Terminals
from agent.dynamics.network_program import compile_for_power, compile_network
from agent.dynamics.simd import vectors


@njit
def run(program, values):
    run_program(program, values)


def outputs(program, inputs):
    count = len(inputs)
    values = vectors(2 * (count + len(program.target)), program.factor)
    values[2 * count :] = np.nan  # shows a value that is read before it is set
    values[: 2 * count, 0] = inputs.view(float)
    run(program, values)
    return values[2 * count : 4 * count, 0].copy().view(complex)


@pytest.mark.parametrize(("buses", "count"), [(2, 1), (3, 2), (12, 7), (60, 61), (300, 85)])
def test_a_program_gives_the_outputs_and_the_powers_of_a_random_network(buses, count):
    rng = np.random.default_rng(buses)

    def numbers(size):
        return rng.uniform(0.5, 1, size) - 1j * rng.uniform(1, 5, size)

    admittance = np.diag(numbers(buses))
    chords = (rng.choice(buses, 2, replace=False) for _ in range(buses // 2))
    for ends in [*((k, rng.integers(k)) for k in range(1, buses)), *chords]:
        shift = np.exp(1j * rng.uniform(-0.1, 0.1))
        admittance[np.ix_(ends, ends)] += numbers(1) * np.array([[1, -shift], [-1 / shift, 1]])
    bus, (inject, readout, direct) = rng.integers(buses, size=count), numbers((3, count))
    terminals = Terminals(csr_array(admittance), bus, inject, readout, direct)
    factors, inputs = Network(terminals, ()).factors, np.exp(1j * rng.uniform(-3, 3, count))
    impedance = np.linalg.inv(admittance)[np.ix_(bus, bus)]
    expected = readout * (impedance @ (inject * inputs)) + direct * inputs

    assert outputs(compile_network(terminals, factors), inputs) == pytest.approx(
        expected, abs=1e-11
    )
    program, constant = compile_for_power(terminals, factors)
    power = (inputs.conj() * outputs(program, inputs)).real + constant
    assert power == pytest.approx((inputs.conj() * expected).real, abs=1e-11)
