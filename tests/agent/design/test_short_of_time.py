"""What a search does when the clock or the frame runs out. The bench's plants judge."""

import json
from dataclasses import replace

import numpy as np
import pytest

import agent
from agent.design.answers import answer
from agent.design.deadline import Deadline
from agent.design.plan import Step
from agent.design.pulses import Pulses, Timetable
from agent.design.requests import Decide
from simulators.plant import make_plant
from simulators.plant.judge import assess, judge, play_out
from tests.agent.design.test_review import SWITCHED, armed
from tests.support.ieee39 import GENERATORS, ieee39_site

BUS, CLEARED_S = 22, 0.21  # with no stabilisers, its swings grow for seconds before it slips


def judged(arming, steps=()):
    (plant := make_plant(arming.site)).fault(BUS, 0.0, CLEARED_S, ())
    for step in steps:
        for name, offset in step.offsets.items():
            plant.command(name, offset, CLEARED_S + step.at_s)
    return assess(plant, play_out(plant, 11.0), steps)


@pytest.fixture(scope="module")
def arming(tmp_path_factory):
    return armed(tmp_path_factory.mktemp("distant"), GENERATORS, without="STAB")


def request_at(arming, bus, cleared_s):
    snapshot = agent.simulate_fault(arming.site, bus, cleared_s)
    exact = replace(snapshot.state, speed_error_rad_s=np.zeros(len(snapshot.names)))
    return Decide(replace(snapshot, state=exact), 0.02, (), frozenset(), 0.0, ())


def test_a_search_for_a_distant_slip_goes_on_over_frames_and_can_be_replayed(arming):
    assert not judged(arming).stable
    request, looks = request_at(arming, BUS, CLEARED_S), 0
    while (found := arming.review(Deadline(-1.0), request)).paused and looks < 9:
        assert (found.plan.verdict, found.plan.steps, found.stands) == ("no_action", (), True)
        request, looks = replace(request, paused=found.paused), looks + 1
    assert 0 < looks < 9 and found.plan.verdict == "act"
    assert judged(arming, found.plan.steps).failures == ()
    stored = json.loads(json.dumps(request.to_json(), allow_nan=False))
    journalled = Decide.from_json(stored, request.snapshot)
    assert answer(arming, journalled, hurried=False, checks=found.checks).plan.steps == (
        found.plan.steps
    )


def moved_in(paused):
    return np.flatnonzero(paused.looked.pulses.offset.any(axis=0))


def test_it_starts_afresh_once_a_device_has_failed(arming):
    request = request_at(arming, BUS, CLEARED_S)
    paused = arming.review(Deadline(-1.0), request).paused
    failed = frozenset(arming.site.actuators[k].id for k in moved_in(paused)[:2])
    found = arming.review(Deadline(-1.0), replace(request, paused=paused, unavailable=failed))
    moved = moved_in(found.paused)
    assert len(moved) and failed.isdisjoint(arming.site.actuators[k].id for k in moved)


def test_it_takes_no_wider_window_than_it_needs_while_a_step_is_near(arming):
    request = request_at(arming, BUS, CLEARED_S)

    def window_s(at_s):
        planned = Step(at_s, {"gen-30": 1.0}), Step(1.0, {"gen-30": 0.0})
        found = arming.review(Deadline(-1.0), replace(request, planned=planned))
        while found.paused:
            again = replace(request, planned=planned, paused=found.paused)
            found = arming.review(Deadline(-1.0), again)
        return found.window_s

    assert window_s(0.05) < window_s(0.5)


def test_a_look_from_a_journal_that_knew_no_pauses_is_replayed_with_none(arming):
    request = replace(request_at(arming, BUS, CLEARED_S), may_hasten=False)
    found = answer(arming, request, hurried=False, checks=[])
    assert (found.plan.verdict, found.paused) == ("act", None)


def test_a_brake_that_is_in_comes_out_in_time_from_any_start_in_the_window(tmp_path):
    site = ieee39_site(tmp_path, SWITCHED)
    snapshot, sent = agent.simulate_fault(site, 29, 0.15), [Step(-0.1, {"brake": 1})]
    emergency = agent.arm(site)._pose(snapshot, None, sent, frozenset()).with_window(0.04)
    kept_in = Pulses(np.array([[1.0, 0.0]]), np.ones((1, 2)), np.zeros(1))
    (release,) = Timetable(emergency).steps(kept_in)
    assert release.at_s + 0.04 + site.settings.late_s == pytest.approx(-0.1 + 0.4)


def test_a_search_for_a_near_slip_never_pauses(arming):
    found = arming.review(Deadline(-1.0), request_at(arming, 29, 0.135))
    assert (found.plan.verdict, found.paused) == ("act", None)


@pytest.mark.parametrize(
    ("left_ms", "is_distant", "overrun_s"),
    [
        (120, False, 0.0),
        (120, True, 0.0),
        (60, False, 0.01),
        (60, True, 0.04),
        (40, False, 0.02),
        (5, False, 0.03),
    ],
)
def test_the_less_time_is_left_the_later_a_plan_may_leave(
    monkeypatch, left_ms, is_distant, overrun_s
):
    monkeypatch.setattr("time.perf_counter", lambda: 0.0)
    assert Deadline(left_ms / 1e3, 0.02).overrun_s(is_distant=is_distant) == overrun_s


def test_pulses_that_give_the_same_commands_are_tried_once(tmp_path):
    site = ieee39_site(tmp_path, SWITCHED)
    emergency = agent.arm(site)._pose(agent.simulate_fault(site, 29, 0.15), None, (), frozenset())
    offset = np.array([[1, 0], [1, 0], [1, 0], [0, -1], [0, -1], [0, -2]], float)
    hold_s = np.array([[0.2], [0.5], [0.9], [0.2], [0.5], [0.5]]).repeat(2, axis=1)
    timetable, pulses = Timetable(emergency), Pulses(offset, hold_s, np.zeros(6))
    every = [timetable.steps(pulses.pick(row)) for row in range(6)]
    kept = timetable.distinct(pulses)
    assert [timetable.steps(kept.pick(row)) for row in range(len(kept))] == [
        steps for row, steps in enumerate(every) if steps not in every[:row]
    ]
    assert len(kept) == 4


@pytest.fixture(scope="module")
def classical(tmp_path_factory):
    return agent.arm(ieee39_site(tmp_path_factory.mktemp("haste"), GENERATORS))


@pytest.mark.parametrize("bus", [4, 16, 22, 29])
def test_longer_steps_give_verdicts_that_hold(classical, bus):
    site, verdicts = classical.site, set()
    for cleared_s in np.arange(0.1, 0.4, 0.02):
        snapshot = agent.simulate_fault(site, bus, cleared_s)
        found = answer(classical, Decide(snapshot, 0.02, (), frozenset(), 0.0), hurried=True)
        plan, has_usual_steps = found.plan, found.checks[0]
        assert not has_usual_steps
        verdicts.add(plan.verdict)
        if plan.verdict != "no_rescue":
            assert judge(site, snapshot, plan.steps).held
    assert {"no_action", "act"} <= verdicts


def test_a_journal_says_whether_they_were_taken(classical):
    snapshot = agent.simulate_fault(classical.site, 29, 0.144)
    request = Decide(snapshot, 0.02, (), frozenset(), 0.0)
    found = answer(classical, request, hurried=True)
    again = answer(classical, request, hurried=False, checks=found.checks).plan
    assert (again.steps, again.reason) == (found.plan.steps, found.plan.reason)
    released = {key: value for key, value in request.to_json().items() if key != "may_hasten"}
    older = Decide.from_json(released, snapshot)
    usual = answer(classical, request, hurried=False, checks=[True, *found.checks[1:]]).plan
    assert (
        answer(classical, older, hurried=False, checks=found.checks[1:]).plan.steps == usual.steps
    )
    assert usual.steps != found.plan.steps
