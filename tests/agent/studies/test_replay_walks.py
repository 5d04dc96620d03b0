"""Whatever befell an event, its replay finds no difference that is not there."""

import random
from collections import Counter

import pytest

from agent.design.plan import Plan
from agent.design.requests import Answer
from agent.estimation.findings import Tracked
from agent.journal.event import RecordedEvent
from agent.studies.playback import Playback
from agent.studies.replay import in_commands
from tests.agent.scheme.test_properties import Walk
from tests.agent.scheme.world import World


def test_events_in_any_order_of_inputs_give_their_own_commands_again(site, tmp_path):
    results = Counter()
    for seed in (0, 2, 3, 35):
        walk = Walk(world := World(site), random.Random(seed), Counter())
        for _ in range(400):
            walk.step()
        walk.go_right()
        world.settle()
        for number in {record.event for record in world.records} - {None}:
            event = RecordedEvent(number, tmp_path, [r for r in world.records if r.event == number])
            again = Playback(site, event, [])
            again.play(map(Answer, event.plans))
            assert not list(in_commands(event, again.sent)), (seed, number)
            results[event.result] += 1
    assert {"completed", "withheld", "superseded"} <= results.keys()


def followed_on_a_busy_host(site, rng):
    """Frames, answers and outcomes come late, and often when a step is due already."""
    world, frames, size = World(site), [], 0
    for _ in range(150):
        world.now_s += rng.choice([0.0, 0.001, 0.004, 0.004, 0.009, 0.03])
        if world.under_way and rng.random() < 0.4:
            world.deliver(rng.choice(["applied"] * 12 + ["refused"]))
        elif (request := world.request) and rng.random() < 0.6:
            if request.planned and rng.random() < 0.6:
                world.request = None
                world.tell(Answer(Plan(request.name, "act", "why", 1.0), stands=True))
            else:
                size += 1
                world.answer({f"gen-{30 + size % 9}": -size}, hold_s=rng.choice([0.11, 0.2]))
        elif rng.random() < 0.7:
            change = None if frames else "an outage"
            frames.append((world.now_s, Tracked(world.new_snapshot(), change=change)))
            world.tell(frames[-1][1])
        else:
            world.tell()
    return world, frames


@pytest.mark.parametrize("has_frames", [True, False])
def test_so_does_a_followed_event_on_a_busy_host(site, tmp_path, has_frames):
    kinds = Counter()
    for seed in range(40):
        world, frames = followed_on_a_busy_host(site, random.Random(seed))
        event = RecordedEvent(1, tmp_path, [r for r in world.records if r.event == 1])
        again = Playback(site, event, frames if has_frames else [])
        again.play(map(Answer, event.plans))
        assert not list(in_commands(event, again.sent)), seed
        kinds.update(record.kind for record in event.records)
    assert kinds["step"] > 100 and kinds["upset"] > 50
