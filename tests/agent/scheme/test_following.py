"""Events that are looked at frame by frame, and what the journal is told of them."""

from dataclasses import replace

import numpy as np
import pytest

from agent.design.plan import Plan, Step
from agent.design.requests import Answer, Forecast
from agent.estimation.findings import Tracked
from tests.agent.scheme.test_controller import PULSE
from tests.agent.scheme.world import World


def look(world, verdict, change=None, *, is_faulted=False):
    """One frame, whose answer changes no step."""
    world.wait(0.1)
    world.tell(Tracked(world.new_snapshot(), None, is_faulted, change))
    if request := world.request:
        world.request = None
        world.tell(Answer(Plan(request.name, verdict, "why", 1.0), stands=True))


def reasons(world):
    return [(r.event, r.body["because"]) for r in world.records if r.kind == "plan"]


def test_a_grid_that_stays_lost_is_one_event_under_an_unbroken_alarm(site):
    look(world := World(site), "no_rescue", "an outage")
    for _ in range(400):
        look(world, "no_rescue")
        assert "no_rescue" in world.alarms
    assert {record.event for record in world.records} == {None, 1}
    assert world.kinds(1)[-1] == "end"
    look(world, "no_rescue", "a trip")
    assert reasons(world) == [(1, "an outage"), (2, "a trip")]


def test_a_decision_names_the_change_that_an_unrecorded_look_saw(site):
    look(world := World(site), "no_action", "a fault", is_faulted=True)
    look(world, "no_rescue", is_faulted=True)
    assert reasons(world) == [(1, "a fault")]


@pytest.mark.parametrize(("window_s", "is_sent"), [(0.0, False), (0.01, True)])
def test_a_late_plan_leaves_within_the_window_that_the_planner_chose(site, window_s, is_sent):
    (world := World(site)).tell(Tracked(world.new_snapshot(), None, False, "an outage"))
    request, world.request = world.request, None
    world.wait(request.snapshot.time + request.send_at_s + 0.012 - world.now_s)
    steps = Step(request.send_at_s, PULSE), Step(0.5, dict.fromkeys(PULSE, 0.0))
    world.tell(Answer(Plan(request.name, "act", "why", 1.0, steps), window_s=window_s))
    assert world.commands() == (list(PULSE.items()) if is_sent else [])
    assert (world.request is None) == is_sent


@pytest.mark.parametrize(
    ("verdict", "looks"), [("no_rescue", [0, 1, 2, 4, 8, 16]), ("no_action", [0, 8, 16])]
)
def test_a_search_that_found_nothing_is_soon_repeated_after_a_change(site, verdict, looks):
    world, looked, frame_s = World(site), [], 1 / 64
    for frame in range(20):
        snapshot = world.new_snapshot()
        world.tell(Tracked(snapshot, None, False, None if frame else "an outage"))
        if request := world.request:
            world.request, still = None, np.array([snapshot.angle_rad, snapshot.speed_rad_s])
            forecast = Forecast(1.0, still[:1], still[1:], 7.5 * frame_s)
            world.tell(Answer(Plan(request.name, verdict, "why", 1.0), (), True, forecast))
            looked.append(frame)
        world.wait(frame_s)
    assert looked == looks


@pytest.mark.parametrize("trouble", [None, "the broker is away"])
def test_a_new_plan_on_a_frame_that_is_stamped_ahead_is_still_checked(site, trouble):
    margin = site.settings.margin.model_copy(update={"late_ms": 60})
    world = World(replace(site, settings=site.settings.model_copy(update={"margin": margin})))
    world.tell(Tracked(world.new_snapshot(), None, False, "an outage"))
    world.answer(PULSE, hold_s=2.0)
    world.settle(0.25)
    world.state = replace(world.state, broker_trouble=trouble)
    world.tell(Tracked(world.new_snapshot(age_s=-0.025), None, False, "a trip"))
    world.answer({name: offset / 2 for name, offset in PULSE.items()})
    world.wait(0.1)
    assert len(world.sent) == len(PULSE) * (1 if trouble else 2)
    assert ("no_rescue" in world.alarms) == bool(trouble)


@pytest.mark.parametrize(
    ("change", "looks_at_once"), [("the fault has cleared", True), (None, False)]
)
def test_news_that_came_while_the_planner_was_busy_waits_for_no_frame(site, change, looks_at_once):
    (world := World(site)).tell(Tracked(world.new_snapshot(), None, True, "a fault"))
    request, world.request = world.request, None
    world.wait(0.02)
    world.tell(Tracked(newer := world.new_snapshot(), None, change is None, change))
    world.tell(Answer(Plan(request.name, "no_action", "why", 1.0), stands=True))
    assert (world.request and world.request.snapshot) is (newer if looks_at_once else None)
