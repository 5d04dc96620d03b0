"""On classical machines, a slip is told before it is complete, though a PMU or a plant is off."""

import math
from dataclasses import replace

import numpy as np
import pytest

from agent.design.plan import Step
from agent.design.requests import Arm
from agent.estimation.channels import Readings
from agent.estimation.monitor import Monitor
from agent.estimation.out_of_step import OutOfStep
from agent.estimation.rotors import wrapped
from agent.grid.operating_point import OperatingPoint
from agent.site.reader import load_site
from simulators.plant import make_plant
from simulators.pmu.feed import ORIGIN_S
from tests.agent.estimation.conftest import stations_of, streams, with_tables
from tests.agent.estimation.test_monitor import FRAME_S, LINE, Run
from tests.support.ieee39 import actuator, ieee39_site


@pytest.fixture(scope="module")
def trippable(tmp_path_factory):
    """As `scattered`. Plants 38 and 39 can be tripped whole."""
    trips = "".join(actuator(f"trip-{bus}", "unit_trip", bus=bus) for bus in (38, 39))
    site = ieee39_site(tmp_path_factory.mktemp("trippable"), trips)
    return with_tables(site, streams(*([one] for one in stations_of(site))))


def without_pmu(site, bus, **impairments):
    return Run(site, lose=lambda k, time_s: k == bus - 30 and time_s > 0.5, **impairments)


def apart_rad(run):
    return np.ptp(run.plant.angle_rad - run.plant.rest_rad)


def groups_before_the_slip(run):
    end_s = run.plant.time_s + 6
    while not run.monitor.out_of_step.reason:
        assert apart_rad(run) < math.tau, "it slipped in silence"
        assert run.plant.time_s < end_s, "it never slipped"
        run.until(run.plant.time_s + FRAME_S / 2)
    assert math.pi / 2 < apart_rad(run) < math.tau
    return run.monitor.out_of_step.groups


def test_a_machine_whose_pmu_has_failed_slips_without_a_fault(scattered):
    run = without_pmu(scattered, 38, noise_tve=0.005)
    run.plant.change_load(29, -1000, 1.004)
    assert groups_before_the_slip(run)[0] == ("38-1",)


@pytest.mark.parametrize("bus", [31, 34])
def test_it_slips_after_a_whole_plant_has_tripped(trippable, bus):
    run = without_pmu(trippable, bus, noise_tve=0.005)
    run.plant.move("trip-38", -1, 1.004, 0)
    run.plant.redispatch(f"{bus}-1", 700, 1.5, 0.5)
    assert groups_before_the_slip(run)[0] == (f"{bus}-1",)
    assert "38-1 carries no current" in run.blind


@pytest.mark.parametrize("bus", [6, 31])
def test_a_fault_beside_it_is_no_slip(trippable, bus):
    run = without_pmu(trippable, 31, noise_tve=0.005)
    run.plant.move("trip-38", -1, 1.004, 0)
    run.plant.fault(bus, 1.504, 0.09)
    while run.plant.time_s < 2.5:
        assert not run.until(run.plant.time_s + FRAME_S / 2).monitor.out_of_step.reason


@pytest.fixture(scope="module")
def shafts(bare):
    tables = ([s.replace('current = "I1"', 'rotor_angle = "D"')] for s in stations_of(bare))
    return with_tables(bare, streams(*tables))


def test_a_machine_slips_behind_a_terminal_that_stays_with_the_grid(shafts):
    run = Run(shafts, noise_tve=0.005)
    run.plant.redispatch("31-1", 700, 1.0, 0.5)
    assert groups_before_the_slip(run)[0] == ("31-1",)


@pytest.mark.parametrize("rad_s", [10.0, -0.4])
def test_a_shaft_that_runs_free_raises_no_alarm_and_hides_no_slip(shafts, rad_s):
    """As that of a tripped unit does, or the reading of a stuck encoder."""

    def freed(sample, time_s):
        away_rad = rad_s * max(time_s - 1, 0) * (np.arange(len(sample.rotor_rad)) == 7)
        return replace(sample, rotor_rad=sample.rotor_rad + away_rad)

    run, end_s = Run(shafts, freed, noise_tve=0.005), 1 + 6.5 / abs(rad_s)
    while run.plant.time_s < end_s:
        assert not run.until(run.plant.time_s + 0.1).monitor.out_of_step.reason
    run.plant.fault(29, run.plant.time_s + 0.004, 0.3)
    assert groups_before_the_slip(run)[0] == ("38-1",)


@pytest.mark.parametrize("is_ours", [True, False])
def test_the_shaft_of_a_plant_that_the_scheme_has_tripped_is_no_slip(trippable, is_ours):
    """In a wide swing, a shaft that runs away for no known cause has to be taken for one."""
    text = trippable.path.read_text().replace('current = "I1"', 'rotor_angle = "D"')
    (path := trippable.path.with_name("shafts.toml")).write_text(text)
    site = load_site(path)

    def freed(sample, time_s):
        away_rad = 20 * max(time_s - 1.15, 0) ** 2 * (np.arange(len(sample.rotor_rad)) == 8)
        return replace(sample, rotor_rad=sample.rotor_rad + away_rad)

    def history(origin_s):
        is_sent = is_ours and run.plant.time_s > 1.12
        return [Step(ORIGIN_S + 1.12 - origin_s, {"trip-38": -1.0})] * is_sent

    run, alarms = Run(site, freed), set()
    run.feed.monitor = monitor = Monitor(site, history)
    run.plant.fault(29, 1.004, 0.12)
    while run.plant.time_s < 3:
        run.until(run.plant.time_s + FRAME_S / 2)
        alarms.add(monitor.out_of_step.groups[0])
        assert apart_rad(run) < math.pi
    assert alarms - {()} == (set() if is_ours else {("38-1",)})


def test_an_unmetered_machine_that_slipped_and_came_back_is_watched_again(bare):
    watch, count = OutOfStep(bare, ()), len(bare.model.names)
    nothing, angle_rad = np.zeros(0, complex), np.zeros(count)
    frames = iter(range(10_000))

    def turn(duration_s, speed_rad_s, acceleration=0.0):
        for k in range(round(duration_s / FRAME_S)):
            angle_rad[1] += (speed_rad_s + acceleration * k * FRAME_S) * FRAME_S
            empty = [nothing.real] * 3
            readings = Readings(next(frames) * FRAME_S, nothing, nothing, *empty, {})
            watch.update(readings, wrapped(angle_rad), np.zeros(count, np.int64))
        return watch.reason

    assert not turn(1, 0)
    assert turn(1, 0, 60)
    assert not turn(3, 0)  # its relay has tripped it, and it is back
    assert turn(1, 0, 10).startswith("machine 31-1 is parting")


def test_frames_lost_in_a_wide_swing_make_no_slip(shafts):
    run, widest_rad = Run(shafts, noise_tve=0.005, loss=0.05), 0.0
    run.plant.fault(16, 1.004, 0.16, [LINE])
    while run.plant.time_s < 3:
        assert not run.until(run.plant.time_s + FRAME_S / 2).monitor.out_of_step.reason
        widest_rad = max(widest_rad, apart_rad(run))
    assert 90 < math.degrees(widest_rad) < 180


def test_the_case_without_a_tripped_plant_forgets_neither_a_swing_nor_its_alarm(trippable):
    run, left = Run(trippable), Arm(latched={"trip-38": -1}).applied_to(trippable)
    run.plant.move("trip-38", -1, 1.004, 0)
    run.plant.fault(16, 1.504, 0.15, [LINE])
    while apart_rad(run) < math.radians(150):
        assert run.plant.time_s < 4
        run.until(run.plant.time_s + FRAME_S / 2)
    run.monitor.use(left, run.monitor.observer_for(left))
    groups = groups_before_the_slip(run)
    run.until(run.plant.time_s + 0.6)
    reason = run.monitor.out_of_step.reason
    run.monitor.use(trippable, run.monitor.observer_for(trippable))
    assert (run.monitor.out_of_step.reason, run.monitor.out_of_step.groups) == (reason, groups)


@pytest.mark.parametrize("bus", [38, 39])
def test_a_tripped_plant_stays_missed_when_scada_reports_it_at_no_load(trippable, bus):
    """Plant 39 carries under a tenth of its rating from the start."""
    run, idle = Run(trippable), trippable.at(OperatingPoint(generation_mw={"38-1": 0.0}))
    run.plant.move(f"trip-{bus}", -1, 1.004, 0)
    assert f"{bus}-1 carries no current" in run.until(2).blind
    run.monitor.use(idle, run.monitor.observer_for(idle))
    assert f"{bus}-1 carries no current" in run.until(3).blind


def test_a_fault_that_swings_a_grid_through_its_arming_is_still_refused(site):
    moved = site.at(OperatingPoint(generation_mw={"38-1": 300.0}))
    run = Run(site, plant=lambda _: make_plant(moved))
    assert "38-1 is over 30°" in run.until(0.9).blind
    run.fault(38, 0.2).assert_refused("38-1 is over 30°")
