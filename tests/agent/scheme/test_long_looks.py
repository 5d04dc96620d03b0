"""Looks that pause or take long must hold back no step, and hide no loss."""

import numpy as np
import pytest

from agent.design.paused import Paused
from agent.design.plan import Plan, Step
from agent.design.requests import Answer
from agent.design.trials import Looked
from agent.estimation.findings import Tracked
from tests.agent.design.test_review import SWITCHED
from tests.agent.scheme.world import World
from tests.support.ieee39 import GENERATORS, ieee39_site

PAUSED = Paused(1, Looked.nothing(12), np.zeros(12), ())
PUT_OFF = (0.0, {"gen-38": -50.0}), (0.3, {"trip": -1.0}), (0.8, {"gen-38": 0.0})
BRAKED = (0.0, {"brake": 1.0}), (0.39, {"brake": 0.0})


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    return ieee39_site(tmp_path_factory.mktemp("long"), GENERATORS + SWITCHED)


def frame(world, change=None):
    world.tell(Tracked(world.new_snapshot(), None, False, change))


def stand(world, paused=None, after_s=0.0, change=None):
    """Answers the look that is under way, during which one more frame came."""
    request, world.request = world.request, None
    if after_s:
        world.wait(after_s)
        frame(world, change)
    verdict = "act" if request.planned else "no_action"
    world.tell(Answer(Plan(request.name, verdict, "why", 1.0), stands=True, paused=paused))


def before_second_step(site, steps, lead_s):
    frame(world := World(site), "an outage")
    request, world.request = world.request, None
    timed = tuple(Step(request.send_at_s + at_s, offsets) for at_s, offsets in steps)
    world.tell(Answer(Plan(request.name, "act", "why", 1.0, timed)))
    world.wait(0.021)
    world.deliver()
    world.wait(request.snapshot.time + timed[1].at_s - lead_s - world.now_s)
    frame(world)
    return world


@pytest.mark.parametrize("change", [None, "a trip"])
def test_a_paused_search_goes_on_at_once_unless_the_grid_has_changed(switched, change):
    frame(world := World(switched), "an outage")
    stand(world, PAUSED, 0.02, change)
    assert world.request.paused is (None if change else PAUSED)


def test_it_goes_on_from_the_last_state_if_the_frames_stop(switched):
    frame(world := World(switched), "an outage")
    first = world.request.snapshot
    stand(world, PAUSED)
    world.wait(0.6)
    assert world.request.snapshot is first and world.request.paused is PAUSED
    assert "plan" not in [record.kind for record in world.records]
    world.tell(Answer(Plan(first.name, "no_rescue", "why", 1.0), stands=True))
    assert "no_rescue" in world.alarms
    assert [r.body["result"] for r in world.records if r.kind == "end"] == ["no_rescue"]


@pytest.mark.parametrize(("paused", "change"), [(PAUSED, None), (None, "a trip")])
def test_a_step_that_fell_due_in_one_look_waits_for_no_other(switched, paused, change):
    world = before_second_step(switched, PUT_OFF, 0.02)
    stand(world, paused, 0.025, change)
    assert world.commands()[-1] == ("trip", -1.0)


def test_and_is_verified_again_if_that_look_made_it_too_late(switched):
    world = before_second_step(switched, PUT_OFF, 0.02)
    stand(world, PAUSED, 0.05)
    assert "upset" in world.kinds(1) and world.request.planned == ()


@pytest.mark.parametrize(("lead_s", "looks"), [(0.025, False), (0.058, True)])
def test_no_look_begins_that_could_keep_a_brake_in_too_long(switched, lead_s, looks):
    assert bool(before_second_step(switched, BRAKED, lead_s).request) == looks


def test_a_brake_that_a_stall_has_kept_in_comes_out_with_no_further_look(switched):
    world = before_second_step(switched, BRAKED, 0.058)
    stand(world, after_s=0.08)
    assert world.commands()[-1] == ("brake", 0.0)
