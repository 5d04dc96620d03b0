"""The compiled integrator of the paper's model against scipy's stiff integrators."""

import math
from dataclasses import replace

import numpy as np
import pytest

from agent.dynamics.batch import Ramps, no_ramps
from agent.dynamics.rotor_state import joined
from agent.dynamics.swing import SwingDynamics
from agent.grid.topology import BranchIndex
from agent.models.actuators import Actuator
from agent.models.swing import SwingModel
from tests.support.effects import effects
from tests.support.swing_reference import drift_rad, integrate

ACTUATORS = (
    Actuator("generator", "generator", -99, 99, 0, 0.1, effects("generator", 0.01, 0)),
    Actuator("load", "load", -99, 99, 0, 0, effects("load", 0.01, 4)),
    Actuator("hvdc", "hvdc", -99, 99, 0, 0.02, effects("hvdc", 0.01, 1, 5)),
    Actuator("tcsc", "tcsc", -9, 9, 0, 0.05, effects("tcsc", 1.0, 2)),
    Actuator("pst", "pst", -30, 30, 0, 0.2, effects("pst", -math.pi / 180, 4)),
)
MOVES = [(0, -0.04, -50), (1, 0.01, -40), (2, 0.1, 60), (3, 0.1, 2), (4, 0.2, 12), (1, 0.5, 40)]
NODES = 10


def ring(seed):
    """Four machines and six loads on a ring with two chords and a double circuit."""
    rng = np.random.default_rng(seed)
    from_node = np.array([*range(NODES), 0, 7, 1])
    to_node = np.array([*range(1, NODES), 0, 5, 2, 0])
    injection = rng.uniform(-1, 1, NODES)
    return SwingModel(
        base_mva=100,
        frequency_hz=60,
        names=tuple(map(str, range(NODES))),
        voltage_pu=rng.uniform(0.95, 1.05, NODES),
        injection_pu=injection - injection.mean(),
        inertia=rng.uniform(0.02, 0.1, NODES) * (np.arange(NODES) < 4),
        damping=rng.uniform(0.03, 0.08, NODES),
        from_node=from_node,
        to_node=to_node,
        susceptance_pu=rng.uniform(3, 8, len(from_node)),
        shift_rad=rng.uniform(-0.05, 0.05, len(from_node)),
        branch_index=BranchIndex(()),
    )


def disturbed(model, seed, size):
    rng = np.random.default_rng(seed)
    angle = model.rest_rad + size * rng.normal(size=NODES)
    return angle, 10 * size * rng.normal(size=NODES) * (model.inertia > 0)


def lane(moves):
    actuator, start_s, change = np.array(moves, float).T
    return Ramps(actuator.astype(np.int64), start_s[:, None], change[:, None])


@pytest.mark.parametrize(("method", "opened"), [("Radau", ()), ("BDF", (10,)), ("LSODA", (2,))])
def test_a_trace_with_every_kind_of_actuator_matches_scipy(method, opened):
    model = ring(len(method))
    state = disturbed(model, 1, 0.3)
    ours = SwingDynamics(model, ACTUATORS).simulator(opened).trace(joined(*state), lane(MOVES), 1.0)
    _, angle, speed = integrate(model.opened(opened), ACTUATORS, *state, MOVES, 1.0, method, 1e-9)
    assert ours.time_s[-1] == 1.0
    assert {0.01, 0.1, 0.2, 0.5} <= set(ours.time_s)
    assert ours.angle_rad[-1] == pytest.approx(angle[-1], abs=1e-6)
    assert ours.speed_rad_s[-1] == pytest.approx(speed[-1], abs=1e-5)


def test_the_method_is_of_order_five():
    model = ring(0)
    model = replace(model, inertia=np.linspace(0.003, 0.006, NODES))  # quick, but not stiff
    state, moves = disturbed(model, 1, 0.3), [(0, 0.0, -50), (4, 0.0, 12)]
    exact = integrate(model, ACTUATORS, *state, moves, 0.1, "Radau", 1e-13)[1][-1]
    simulator = SwingDynamics(model, ACTUATORS).simulator()

    def error_rad(steps):
        now, ramps, step_s = joined(*state), lane(moves), 0.1 / steps
        for k in range(steps):  # each is shorter than a first step, and so is taken whole
            ahead = replace(ramps, start_s=ramps.start_s - k * step_s)
            now = simulator.trace(now, ahead, step_s, precise=False).end_state
        return np.abs(now[:NODES] - exact).max()

    assert math.log2(error_rad(50) / error_rad(100)) == pytest.approx(5, abs=0.3)


def test_verdicts_match_scipy_although_lanes_end_early():
    model = ring(0)
    states = [disturbed(model, seed, 0.9) for seed in range(24)]
    ends = [integrate(model, (), *state, [], 8.0, tolerance=1e-7)[1][-1] for state in states]
    lost = np.abs(drift_rad(model, np.array(ends))).max(axis=1) > math.pi
    assert 4 < lost.sum() < 20
    simulator = SwingDynamics(model, (), None).simulator()
    angle, speed = np.transpose(states, (1, 2, 0))
    for precise in (True, False):
        outcomes = simulator.run(joined(angle, speed), no_ramps(len(states)), 8.0, precise=precise)
        assert list(np.isfinite(outcomes.lost_at_s)) == list(lost)


def test_a_calm_lane_is_followed_to_a_late_command_that_loses_it():
    model = ring(0)
    state = model.rest_rad[:, None], np.zeros((NODES, 1))
    simulator = SwingDynamics(model, ACTUATORS, None).simulator()
    outcomes = simulator.run(joined(*state), lane([(2, 3.0, 5000)]), 10.0, precise=True)
    assert 3.0 < outcomes.lost_at_s[0] < 3.2


def test_lowest_frequency_matches_scipy_and_a_limit_is_not_missed():
    model, moves = ring(2), [(0, 0.5, -30)]
    state = disturbed(model, 3, 0.05)
    _, _, speed = integrate(model, ACTUATORS, *state, moves, 10.0, tolerance=1e-8)
    lowest_hz = (speed @ model.inertia).min() / model.inertia.sum() / math.tau

    def ours(limit_hz):
        simulator = SwingDynamics(model, ACTUATORS, limit_hz).simulator()
        columns = (values[:, None] for values in state)
        return simulator.run(joined(*columns), lane(moves), 10.0, precise=True).lowest_hz[0]

    assert ours(0.0) == pytest.approx(lowest_hz, abs=3e-4)
    assert ours(-0.95 * lowest_hz) < 0.95 * lowest_hz < ours(None)


def test_a_state_that_is_not_a_number_is_lost():
    model = ring(0)
    angle = np.full((NODES, 1), np.nan)
    simulator = SwingDynamics(model, ()).simulator()
    assert simulator.run(joined(angle, 0 * angle), no_ramps(1), 1.0, precise=True).lost_at_s[0] == 0


def test_sensitivity_matches_finite_differences():
    model = ring(0)
    speed = np.zeros(NODES)
    speed[3] = 45.0
    simulator = SwingDynamics(model, ACTUATORS).simulator()
    time_s, gain = simulator.sensitivity(joined(model.rest_rad, speed), no_ramps(1), 5.0)
    assert time_s[-1] < 1.0
    sudden = [replace(actuator, ramp_s=0) for actuator in ACTUATORS]

    def slip(index, change):
        moves = [(index, time_s[10], change)]
        _, angle, _ = integrate(model, sudden, model.rest_rad, speed, moves, time_s[-1])
        return np.abs(drift_rad(model, angle[-1])).max()

    expected = [(slip(k, 1e-3) - slip(k, -1e-3)) / 2e-3 for k in range(len(ACTUATORS))]
    assert np.trapezoid(gain[10:], time_s[10:], axis=0) == pytest.approx(expected, rel=0.05)


def test_a_lane_ends_alike_alone_in_a_batch_and_on_other_cores():
    model = ring(0)
    states = np.column_stack([joined(*disturbed(model, seed, 0.7)) for seed in range(19)])
    one, late_s = lane(MOVES), np.linspace(0, 0.3, 19)
    ramps = Ramps(one.actuator, one.start_s + late_s, one.change.repeat(19, axis=1))
    alone, threaded = (SwingDynamics(model, ACTUATORS, cores=n).simulator() for n in (1, 3))
    batch = alone.run(states, ramps, 5.0, precise=True)
    assert 0 < np.isinf(batch.lost_at_s).sum() < 19
    np.testing.assert_equal(vars(threaded.run(states, ramps, 5.0, precise=True)), vars(batch))
    for k in range(19):
        own = Ramps(one.actuator, one.start_s + late_s[k], one.change)
        found = alone.run(states[:, [k]], own, 5.0, precise=True)
        assert (found.lost_at_s[0], found.swing_rad[0]) == (batch.lost_at_s[k], batch.swing_rad[k])


def test_a_bound_at_rest_ends_no_run_with_an_offset_or_an_open_line():
    model = ring(0)
    rest = joined(model.rest_rad, np.zeros(NODES))[:, None]
    bounded, plain = (SwingDynamics(model, ACTUATORS, None, v_min=v) for v in (1e9, 0.0))
    for opened, ramps in ((), lane([(2, 0.0, 400)])), ((0, 12), no_ramps(1)):
        ours, exact = (
            vars(one.simulator(opened).run(rest, ramps, 5.0, precise=True))
            for one in (bounded, plain)
        )
        np.testing.assert_equal(ours, exact)
    kicked = joined(model.rest_rad, disturbed(model, 1, 2.0)[1])[:, None]
    ours, exact = (
        one.simulator().run(kicked, no_ramps(1), 5.0, precise=True) for one in (bounded, plain)
    )
    assert ours.swing_rad[0] < 1e-9 < exact.swing_rad[0]
