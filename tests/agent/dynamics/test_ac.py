from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from agent.design.fleet import Fleet
from agent.design.plan import Step
from agent.dynamics import ac
from agent.dynamics.ac import AcDynamics
from agent.dynamics.batch import Ramps, no_ramps
from agent.dynamics.faults import simulate_fault
from agent.dynamics.rotor_state import joined
from agent.errors import InputError
from agent.grid.topology import BranchName
from agent.site.reader import load_site
from agent.site.snapshot import read_snapshots
from tests.support.ieee39 import actuator, ieee39_site

MW = {"down_mw": 300, "up_mw": 300, "delay_ms": 30, "ramp_ms": 100}
LINE = "{ from = 26, to = 29 }"
ACTUATORS = (
    actuator("gen", "generator", bus=38, **MW)
    + actuator("load", "load", bus=28, down_mw=150, up_mw=150, delay_ms=12)
    + actuator("hvdc", "hvdc", from_=29, to=4, **MW)
    + actuator("tcsc", "tcsc", branch=LINE, down_pu=5, up_pu=10, ramp_ms=50)
    + actuator("pst", "pst", branch=LINE, down_deg=10, up_deg=10, ramp_ms=200)
    + actuator("pst-back", "pst", branch="{ from = 38, to = 29 }", down_deg=20, up_deg=20)
)
OFFSETS = {"gen": -200, "load": 120, "hvdc": 250, "tcsc": 8, "pst": -6, "pst-back": 4}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return ieee39_site(tmp_path_factory.mktemp("ac"), ACTUATORS)


@pytest.fixture(scope="module")
def dynamics(site):
    return AcDynamics(site.model, site.actuators)


def reference(site, state, steps, until_s, opened=(), fault_bus=None):
    """scipy, solving the whole network afresh at every evaluation."""
    model, case = site.model, site.model.case
    intact = model.admittance_pu.toarray()
    count = len(model.names)

    def offset(device, time_s):
        value = 0.0
        for step in steps:
            if device.id in step.offsets:
                since_s = time_s - step.at_s - device.delay_s
                part = np.clip(since_s / max(device.ramp_s, 1e-9), 0, 1)
                value += (step.offsets[device.id] - value) * part
        return value

    def derivative(time_s, x):
        admittance, mechanical = intact.copy(), model.mechanical_pu.copy()
        branches = {k: replace(case.branches[k], impedance_pu=1e30, charging_pu=0) for k in opened}
        for device in site.actuators:
            u, (effect, *others) = offset(device, time_s), device.effects
            k, u = effect.index, u * effect.scale
            if device.kind == "generator":
                mechanical[k] += u
            elif device.kind in ("load", "hvdc"):
                for bus, sign in (k, 1), *((other.index, -1) for other in others):
                    admittance[bus, bus] += sign * u / abs(model.voltage_pu[bus]) ** 2
            elif k not in opened:
                b = branches.get(k, case.branches[k])
                branches[k] = (
                    replace(b, shift_rad=b.shift_rad + u)
                    if device.kind == "pst"
                    else replace(b, impedance_pu=1 / (1 / b.impedance_pu - 1j * u))
                )
        for k, b in branches.items():
            ends = [model.bus_index[b.from_bus], model.bus_index[b.to_bus]]
            admittance[np.ix_(ends, ends)] += b.admittance_pu() - case.branches[k].admittance_pu()
        if fault_bus is not None:
            admittance[fault_bus, fault_bus] += 1 / 1e-4j
        emf = model.emf_pu * np.exp(1j * x[:count])
        injected = np.zeros(len(admittance), complex)
        np.add.at(injected, model.terminal, emf * model.machine_admittance_pu)
        terminal = np.linalg.solve(admittance, injected)[model.terminal]
        electrical = (emf * np.conj((emf - terminal) * model.machine_admittance_pu)).real
        surplus = mechanical - electrical - model.damping * x[count:]
        return np.concatenate([x[count:], surplus / model.inertia])

    end = solve_ivp(derivative, (0, until_s), state, rtol=1e-7, atol=1e-8).y[:, -1]
    return end[:count], end[count:]


def pulse(names):
    return [Step(0.021, {n: OFFSETS[n] for n in names}), Step(0.5, dict.fromkeys(names, 0.0))]


@pytest.mark.parametrize("opened", [None, (26, 28), (26, 29)])
@pytest.mark.parametrize("names", [*([name] for name in OFFSETS), list(OFFSETS)], ids="+".join)
def test_each_kind_of_actuator_agrees_with_scipy(site, dynamics, names, opened):
    opened = (site.model.branch_index.find(BranchName(*opened)),) if opened else ()
    state = dynamics.cleared(17, [0.04])[:, 0]
    ramps = Fleet(site.actuators).ramps(pulse(names))
    path = dynamics.simulator(opened).trace(state, ramps, 0.8)
    angle_rad, speed_rad_s = reference(site, state, pulse(names), path.time_s[-1], opened)
    np.testing.assert_allclose(path.angle_rad[-1], angle_rad, atol=1e-3)
    np.testing.assert_allclose(path.speed_rad_s[-1], speed_rad_s, atol=6e-3)


def test_fault_states_agree_with_scipy(site):
    model = site.model
    snapshot = simulate_fault(site, 16, 0.1337)
    rest = joined(model.rest_rad, np.zeros(10))
    angle_rad, speed_rad_s = reference(site, rest, [], 0.1337, fault_bus=model.bus_index[16])
    np.testing.assert_allclose(snapshot.angle_rad, angle_rad, atol=2e-5)
    np.testing.assert_allclose(snapshot.speed_rad_s, speed_rad_s, atol=1e-3)


@pytest.mark.parametrize(
    ("bus", "time_s", "opened", "cause"),
    [
        (99, 0.1, [], "no bus 99"),
        (16, float("nan"), [], "must be above 0"),
        (16, 0.1, [{"from": 1, "to": 16}], "no branch between"),
    ],
)
def test_a_bad_fault_is_refused(site, bus, time_s, opened, cause):
    with pytest.raises(InputError, match=cause):
        simulate_fault(site, bus, time_s, opened)


@pytest.mark.parametrize("name", OFFSETS)
def test_the_adjoint_agrees_with_finite_differences(site, dynamics, name):
    state = dynamics.cleared(29, [0.1])[:, 0]
    simulator, fleet = dynamics.simulator(()), Fleet(site.actuators)
    time_s, gain = simulator.sensitivity(state, no_ramps(1), 0.4)
    k, size = fleet.index[name], OFFSETS[name] / 100
    ramps = fleet.ramps([Step(0.05, {name: size})])

    def lead_rad(ramps):
        angle_rad = simulator.trace(state, ramps, time_s[-1]).angle_rad[-1]
        others = np.array(site.model.names) != "38-1"
        return angle_rad[~others][0] - np.average(angle_rad, weights=site.model.inertia * others)

    since_s = time_s - ramps.start_s[0, 0]
    ramp_s = max(fleet.ramp_s[k], time_s[1])
    shape = np.clip((since_s + (ramp_s - fleet.ramp_s[k]) / 2) / ramp_s, 0, 1)
    expected = (lead_rad(ramps) - lead_rad(replace(ramps, change=-ramps.change))) / 2
    assert np.trapezoid(gain[:, k] * shape * size, time_s) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("precise", [False, True])
def test_lanes_do_not_affect_each_other(site, dynamics, precise):
    lanes = 37
    states = dynamics.cleared(29, np.linspace(0.02, 0.3, lanes))
    random = np.random.default_rng(0)
    sizes = np.array(list(OFFSETS.values()))[:, None] * random.random((6, lanes))
    ramps = Ramps(np.arange(6), random.random((6, lanes)), sizes)
    simulator = dynamics.simulator(())
    together = simulator.run(states, ramps, 2.0, precise=precise)
    assert 5 < np.isinf(together.lost_at_s).sum() < lanes - 5
    for k in range(lanes):
        one = Ramps(ramps.actuator, ramps.start_s[:, [k]], ramps.change[:, [k]])
        alone = simulator.run(states[:, [k]], one, 2.0, precise=precise)
        assert alone.lost_at_s[0] == together.lost_at_s[k]
        assert alone.swing_rad[0] == pytest.approx(together.swing_rad[k], rel=1e-4)


@pytest.mark.parametrize("precise", [False, True])
def test_a_state_that_is_not_a_number_counts_as_lost(site, dynamics, precise):
    angle_rad = np.tile(site.model.rest_rad[:, None], 2)
    angle_rad[3, 1] = np.nan
    outcomes = dynamics.simulator(()).run(
        joined(angle_rad, np.zeros((10, 2))), no_ramps(2), 1.0, precise=precise
    )
    assert list(outcomes.lost_at_s) == [np.inf, 0.0]


def test_the_lowest_frequency_is_that_of_the_centre_of_inertia(site, dynamics):
    model, steps = site.model, [Step(0.0, {"gen": -300})]
    rest = joined(model.rest_rad, np.zeros(10))
    outcomes = dynamics.simulator(()).run(
        rest[:, None], Fleet(site.actuators).ramps(steps), 1.0, precise=True
    )
    _, speed_rad_s = reference(site, rest, steps, 1.0)
    expected_hz = np.average(speed_rad_s, weights=model.inertia) / (2 * np.pi)
    assert outcomes.lowest_hz[0] == pytest.approx(expected_hz, rel=0.01)


@pytest.mark.parametrize("grid", ["wecc", "npcc"])
def test_the_sparse_form_of_a_large_grid_agrees_with_scipy(shared, grid):
    site = load_site(shared / "emergencies" / f"{grid}.toml")
    snapshots = read_snapshots(shared / "emergencies" / f"{grid}.jsonl", site)
    snapshot = next(snapshot for snapshot in snapshots if snapshot.open_branches)
    opened = tuple(map(site.model.branch_index.find, snapshot.open_branches))
    state = joined(snapshot.angle_rad, snapshot.speed_rad_s)
    dynamics = AcDynamics(site.model)
    assert len(dynamics.precise.program.source) < len(site.model.names) ** 2 / 4  # in pairs
    path = dynamics.simulator(opened).trace(state, no_ramps(1), 0.5)
    angle_rad, _ = reference(replace(site, actuators=()), state, [], path.time_s[-1], opened)
    np.testing.assert_allclose(path.angle_rad[-1], angle_rad, atol=1e-3)


@pytest.fixture
def as_if_large(site, monkeypatch):
    monkeypatch.setattr(ac, "LARGE_MACHINES", 0)
    return AcDynamics(site.model, site.actuators)


def error_after_rad(site, dynamics, steps, until_s, **changes):
    state, precision = dynamics.cleared(17, [0.08])[:, 0], dynamics.precise._replace(**changes)
    ramps = Fleet(site.actuators).ramps(steps)
    path = dynamics.simulator()._record(precision, state, ramps, until_s)
    return np.ptp(path.angle_rad[-1] - reference(site, state, steps, path.time_s[-1])[0])


def test_a_large_grids_long_steps_err_less_than_a_small_grids_short_ones(
    site, dynamics, as_if_large
):
    assert as_if_large.precise.step_s > 2 * dynamics.precise.step_s
    assert error_after_rad(site, as_if_large, [], 3) < error_after_rad(site, dynamics, [], 3) / 2


@pytest.mark.parametrize("name", OFFSETS)
def test_long_steps_follow_each_kind_of_actuator(site, as_if_large, name):
    assert error_after_rad(site, as_if_large, pulse([name]), 0.8) < 2e-3


def test_long_steps_do_not_pass_over_the_peak_of_a_swing(site, as_if_large):
    states, simulator = as_if_large.cleared(37, np.linspace(0.05, 0.12, 8)), as_if_large.simulator()
    fine = as_if_large.precise._replace(step_s=0.001, is_fourth_order=False)
    paths = (simulator._record(fine, state, no_ramps(1), 0.6) for state in states.T)
    exact_rad = [np.ptp(path.angle_rad - site.model.rest_rad, axis=1).max() for path in paths]
    outcomes = simulator.run(states, no_ramps(8), 0.6, precise=True)
    assert outcomes.swing_rad == pytest.approx(exact_rad, rel=4e-4)


def test_no_result_depends_on_the_cores(site, as_if_large):
    states = as_if_large.cleared(29, np.linspace(0.01, 0.3, 37))
    one = Fleet(site.actuators).ramps(pulse(OFFSETS))
    ramps = Ramps(one.actuator, one.start_s.repeat(37, 1), one.change * np.linspace(1, 0, 37))
    threaded = AcDynamics(site.model, site.actuators, cores=3)
    for precise in True, False:
        alone, shared = (
            vars(dynamics.simulator().run(states, ramps, 3, precise=precise))
            for dynamics in (as_if_large, threaded)
        )
        assert 0 < np.isinf(alone["lost_at_s"]).sum() < 37
        np.testing.assert_equal(shared, alone)
