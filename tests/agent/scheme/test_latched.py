"""Trips, and devices that may be used only so much."""

import random
from collections import Counter

import pytest

from agent.design.plan import Plan, Step
from agent.design.requests import Answer, Release
from tests.agent.scheme.world import FATES, World
from tests.support.ieee39 import GENERATORS, actuator, ieee39_site

TABLES = (
    actuator("units", "unit_trip", bus=38, units=4, most=3, delay_ms=60),
    actuator("block", "load_block", bus=8, mw=100),
    actuator("brake", "brake", bus=29, mw=300, longest_ms=600),
    actuator("valve", "generator", bus=36, down_mw=200, ramp_ms=100, ramp_up_ms=2000),
    actuator("battery", "inverter", bus=16, down_mw=360, up_mw=360, energy_mwh=0.1),
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return ieee39_site(tmp_path_factory.mktemp("latched"), GENERATORS + "".join(TABLES))


def sent(site, offsets):
    world = World(site)
    world.fault()
    world.answer(offsets)
    world.wait(0.02)
    return world


def propose(world, *steps):
    """As a planner that keeps no rule. Times count from the first moment that it may send."""
    request, world.request = world.request, None
    steps = tuple(Step(request.send_at_s + at_s, offsets) for at_s, offsets in steps)
    world.tell(Answer(Plan(request.name, "act", "why", 1.0, steps)))


def latched(world):
    assert world.scheme.executor.ledger.latched == world.remembered.get("latched", {})
    return world.scheme.executor.ledger.latched


def test_a_trip_stays_latched_across_a_restart_until_an_operator_restores_it(site):
    world = sent(site, {"units": -2.0})
    assert not latched(world)
    world.settle()
    assert (latched(world), world.alarms) == ({"units": -2}, {})
    del world.offsets["units"]  # it is not heard
    world.restart()
    assert latched(world) == {"units": -2}
    world.fault()
    assert [step.offsets for step in world.answer().history] == [{"units": -2}]
    for offset, left in (-1.0, {"units": -1}), (0.0, {}):
        world.offsets["units"] = offset
        world.settle()
        assert (latched(world), world.alarms) == (left, {})
    assert world.commands() == [("units", -2)]


def test_a_trip_that_another_made_is_latched_and_the_rest_of_the_plant_is_usable(site):
    world = World(site)
    world.offsets["units"] = -1.0
    world.settle()
    assert (latched(world), world.alarms) == ({"units": -1}, {})
    world.fault()
    world.answer({"units": -2.0})
    world.settle()
    assert latched(world) == {"units": -2}


@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("has_acted", [False, True])
def test_a_trip_of_unknown_outcome_is_read_back_and_not_sent_again(site, is_killed, has_acted):
    world = sent(site, {"units": -1.0})
    if is_killed:
        world.under_way.clear()
        world.restart()
        world.fault()
    else:
        world.deliver("lost")
    assert "units" in world.request.unavailable
    propose(world, (0, {"units": -1.0}))
    world.settle(1.0)
    world.offsets["units"] = -1.0 * has_acted  # its status lags
    world.settle()
    assert world.commands() == [("units", -1)]
    assert (latched(world), world.remembered["owed"]) == ({"units": -1} if has_acted else {}, [])


def test_a_trip_stays_undecided_for_as_long_as_its_status_is_not_read(site):
    world = sent(site, {"units": -1.0})
    del world.offsets["units"]
    world.deliver("lost")
    world.settle(70.0)
    assert "units (its status has not yet shown" in world.alarms["devices"]
    world.offsets["units"] = 0.0
    world.settle()
    assert not world.alarms


def test_a_later_step_does_not_trip_what_has_tripped_meanwhile(site):
    world = World(site)
    world.fault()
    propose(world, (0, {"gen-30": -50.0}), (0.3, {"units": -1.0}), (0.6, {"gen-30": 0.0}))
    world.wait(0.02)
    world.deliver()
    world.offsets["units"] = -2.0
    world.wait(0.1)
    world.answer(verdict="no_rescue")  # which falls back on the old plan's releases
    world.settle()
    assert world.commands() == [("gen-30", -50), ("gen-30", 0)]


def test_a_release_after_a_kill_is_verified_with_the_trip_and_leaves_it(site):
    world = sent(site, {"units": -1.0, "brake": 1.0})
    world.restart()
    world.wait(0.1)
    assert world.request == Release({"brake": 1, "units": -1}, ())
    world.settle()
    assert world.commands()[2:] == [("brake", 0)]
    assert (latched(world), world.alarms) == ({"units": -1}, {})


@pytest.mark.parametrize(
    ("steps", "said"),
    [
        ([(0, {"brake": 1}), (0.7, {"brake": 0})], "brake: it may be held for only 600 ms"),
        ([(0, {"brake": 1}), (0.1, {"brake": 0}), (0.2, {"brake": 1})], "brake: it has been used"),
        ([(0, {"battery": 360}), (1.1, {"battery": 0})], "battery: it has not the energy"),
        ([(0, {"battery": -360}), (1.1, {"battery": 0})], "battery: it has not the energy"),
        (
            [(0, {"battery": -360}), (0.6, {"battery": 360}), (1.2, {"battery": 0})],
            "battery: it has not the energy",
        ),
        ([(0, {"valve": -90}), (0.2, {"valve": 0}), (1, {"valve": -9})], "valve: its last ramp"),
        ([(0, {"units": -2}), (0.1, {"units": -1})], "units: it has latched at -2"),
        ([(0, {"block": 0})], "block: it latches"),
    ],
)
def test_a_plan_beyond_a_devices_limits_is_withheld(site, steps, said):
    world = World(site)
    world.fault()
    propose(world, *steps)
    world.settle()
    assert said in world.alarms["no_rescue"] and not world.sent


def test_a_command_waits_for_the_ramp_of_the_one_before_it(site):
    world = sent(site, {"valve": -90.0})
    ledger, sent_s = world.scheme.executor.ledger, world.now_s - 0.001
    assert ledger.free_s({"valve"}) == pytest.approx(sent_s + 0.1, abs=0.002)
    world.deliver()
    world.wait(0.5)
    world.deliver()
    world.fault()
    propose(world, (0, {"gen-30": -5.0}), (0.5, {"valve": -9.0}))
    world.wait(0.02)
    assert world.scheme.executor.due_s == pytest.approx(sent_s + 2.5, abs=0.002)


def test_whatever_happens_no_trip_is_repeated_lost_or_undone(site):
    tally = Counter()
    for seed in range(60):
        world, rng = World(site), random.Random(seed)
        world.commits_at_once = seed % 2 == 0
        for _ in range(120):
            before, held, draw = len(world.sent), dict(world.offsets), rng.random()
            if draw < 0.04:
                tally["killed with a trip under way"] += bool(world.under_way)
                world.restart()
            elif world.is_committing:
                world.commit()
            elif world.request:
                propose(world, (0, {"units": -float(rng.randint(0, 3))}))
            elif world.under_way:
                tally[fate := rng.choice(list(FATES))] += 1
                world.deliver(fate)
            elif draw < 0.4:
                world.wait(0.002)
                world.fault()
            else:
                world.wait(max(min(world.scheme.due_s - world.now_s, rng.choice([0.5, 30])), 0))
            assert all(command.offset < held["units"] for command in world.sent[before:]), seed
            if world.offsets["units"]:
                known = world.remembered.get("latched", {}).get("units") == world.offsets["units"]
                assert known or "units" in world.remembered["owed"], seed
        world.settle()
        assert latched(world).get("units", 0) == world.offsets["units"], seed
    assert len(tally) == 5 and min(tally.values()) >= 5, f"too tame to show anything: {tally}"
