from dataclasses import replace
from types import SimpleNamespace

import pytest

from agent.scheme.inputs import Stop
from agent.scheme.phases import TRANSITIONS, Phase, Phases, Trigger
from tests.agent.scheme.world import World

PULSE = {"gen-30": -50.0, "gen-31": -20.0}
RELEASES = [("gen-30", 0.0), ("gen-31", 0.0)]


@pytest.fixture
def world(site):
    return World(site)


def act(world, *fates):
    world.fault()
    world.answer(PULSE)
    world.wait(0.02)
    for fate in fates:
        world.deliver(fate)


def result(world, event=1):
    return next(r.body["result"] for r in world.records if (r.event, r.kind) == (event, "end"))


def test_acting_is_reached_only_by_an_answer_and_never_left_by_a_stop():
    ways_in = {key for key, phase in TRANSITIONS.items() if phase is Phase.ACTING}
    assert ways_in == {(Phase.DECIDING, Trigger.ANSWERED)}
    assert (Phase.ACTING, Trigger.STOP) not in TRANSITIONS
    with pytest.raises(RuntimeError, match="snapshot cannot happen while arming"):
        Phases().fire(Trigger.SNAPSHOT)


def test_a_plan_is_sent_when_it_was_verified_for_and_no_sooner(world):
    snapshot = world.fault()
    world.answer(PULSE)
    world.wait(0.018)
    assert not world.sent
    world.wait(0.002)
    assert world.commands() == list(PULSE.items())
    assert world.sent[0].expires_s == pytest.approx(snapshot.time + 0.02 + 0.1)
    world.settle()
    assert world.commands() == [*PULSE.items(), *RELEASES]
    assert result(world) == "completed"
    step = ["step", "outcome", "outcome"]
    assert world.kinds(1) == ["snapshot", "arming", "plan", *step, *step, "end"]


def test_an_old_snapshot_is_planned_from_its_real_age(world):
    world.fault(age_s=0.1)
    assert world.request.send_at_s == pytest.approx(0.115)


def test_a_plan_that_would_leave_late_is_made_again(world):
    world.fault()
    world.answer(PULSE)
    world.wait(0.04, punctual=False)
    assert not world.sent
    assert world.request.send_at_s > 0.041
    world.answer(PULSE)
    world.wait(0.1)
    assert world.commands() == list(PULSE.items())


def test_a_daemon_that_is_always_late_gives_up_with_an_alarm(world):
    world.fault()
    while world.request:
        late_s = world.answer(PULSE).send_at_s
        world.wait(late_s + 0.1, punctual=False)
    assert not world.sent
    assert "late" in world.alarms["no_rescue"]


@pytest.mark.parametrize("fate", ["refused", "lost", "unanswered"])
def test_a_failed_device_is_left_out_of_a_new_plan_from_a_fresh_snapshot(world, fate):
    act(world, "applied")
    fresh = world.new_snapshot(0.0)
    world.scheme.readiness.monitor = SimpleNamespace(latest=lambda _: fresh, blind=lambda _: None)
    world.deliver(fate)
    assert world.request.snapshot is fresh
    assert world.request.unavailable == {"gen-31"}
    assert [step.offsets for step in world.request.history] == [{"gen-30": -50.0}]


def test_a_command_whose_answer_was_lost_counts_from_when_it_was_sent(world):
    act(world, "applied", "unanswered")
    world.answer()
    world.wait(0.2)
    (step,) = world.request.history
    assert (step.at_s, step.offsets) == (pytest.approx(0.02), PULSE)
    assert not world.request.unavailable


def test_a_second_fault_is_planned_from_the_offsets_in_force(world):
    act(world, "applied", "applied")
    world.wait(0.1)
    world.fault()
    (step,) = world.request.history
    assert (step.at_s, step.offsets) == (pytest.approx(-0.1), PULSE)
    assert result(world) == "superseded"


def test_a_hopeless_second_fault_raises_the_alarm_and_keeps_the_releases(world):
    act(world, "applied", "applied")
    world.fault()
    world.answer(verdict="no_rescue")
    assert "no_rescue" in world.alarms
    world.wait(0.6)
    assert world.commands()[2:] == RELEASES


def test_blocking_in_mid_plan_stops_all_commands_and_raises_an_alarm(world):
    act(world, "applied", "applied")
    world.state = replace(world.state, mode="blocked")
    world.settle()
    assert world.commands() == list(PULSE.items())
    assert result(world) == "abandoned"
    assert "gen-30" in world.alarms["offsets"]


def test_a_stop_waits_for_the_plan(world):
    act(world, "applied", "applied")
    world.tell(Stop())
    world.wait(0.1)
    assert world.scheme.phase is Phase.ACTING
    world.settle()
    assert (world.scheme.phase, world.commands()[2:]) == (Phase.STOPPED, RELEASES)


def test_after_a_kill_only_releases_are_sent(world):
    act(world)
    world.restart()
    assert world.request.offsets == PULSE
    world.settle()
    assert world.commands() == [*PULSE.items(), *RELEASES]
    assert (result(world, 1), result(world, 2)) == ("interrupted", "completed")


def test_an_offset_that_is_not_ours_is_never_touched(world):
    world.offsets["gen-30"] = -40.0
    world.settle()
    assert not world.sent


def test_a_release_that_keeps_failing_is_tried_ever_less_often(world):
    act(world)
    world.restart()
    for _ in range(400):
        world.answer() if world.request else world.wait(0.25)
        while world.under_way:
            world.deliver("refused")
    assert 4 <= world.commands().count(("gen-30", 0.0)) <= 7
    assert "offsets" in world.alarms


def test_with_no_verified_release_the_devices_are_left_to_their_watchdogs(world):
    act(world)
    world.restart()
    world.answer(verdict="no_rescue")
    assert world.without_heartbeat == PULSE.keys()
    assert "no_rescue" not in world.alarms


def test_a_plan_under_way_is_finished_on_a_full_disk(world):
    act(world, "applied", "applied")
    world.disk_is_full = True
    world.settle()
    assert world.commands()[2:] == RELEASES
    world.disk_is_full = False
    world.wait(0.0)
    assert world.kinds(1).count("outcome") == 4


def test_a_first_step_that_a_slow_disk_has_made_late_is_not_sent(world):
    world.commits_at_once = False
    world.fault()
    world.answer(PULSE)
    world.wait(0.02)
    assert world.is_committing and not world.sent
    world.now_s += 0.02
    world.commit()
    assert not world.sent
    assert world.kinds(1)[3:] == ["step", "outcome", "outcome", "upset"]
    assert world.remembered["owed"] == []


def test_a_full_disk_starts_no_plan(world):
    world.fault()
    world.answer(PULSE)
    world.disk_is_full = True
    world.wait(0.1)
    assert not world.sent
    assert "disk is full" in world.alarms["no_rescue"]


def test_blocking_during_a_commit_stops_that_step(world):
    act(world, "applied", "applied")
    world.commits_at_once = False
    world.wait(0.6)
    world.state = replace(world.state, mode="blocked")
    world.commit()
    assert (world.commands(), result(world)) == (list(PULSE.items()), "abandoned")


def test_what_latches_is_never_sent_back(site):
    latching = (replace(a, latches=a.id == "gen-30") for a in site.actuators)
    world = World(replace(site, actuators=tuple(latching)))
    act(world, "applied", "applied")
    world.settle()
    assert (world.commands()[2:], world.alarms) == ([("gen-31", 0.0)], {})
    world.fault()
    world.answer({"gen-30": -10.0})
    world.settle()
    assert len(world.sent) == 3
    assert "latched" in world.alarms["no_rescue"]


def test_a_decision_that_is_overdue_raises_an_alarm_until_it_comes(world):
    world.fault()
    world.wait(0.1)
    assert not world.alarms
    world.wait(0.1)
    assert "overdue" in world.alarms["refused"]
    world.answer(verdict="no_action")
    assert not world.alarms


def test_a_plan_left_to_an_agent_that_then_falls_silent_raises_the_alarm(world):
    world.state = replace(world.state, not_leading="a rival", has_rival=True)
    act(world)
    assert world.alarms.keys() == {"standby"}
    world.state = replace(world.state, not_leading=None, has_rival=False)
    world.wait(2.0)
    assert "fallen silent" in world.alarms["no_rescue"]


def test_a_release_that_would_leave_late_is_verified_anew(world):
    act(world, "applied", "applied")
    world.wait(0.6, punctual=False)
    assert world.commands() == list(PULSE.items())
    assert world.request.send_at_s > 0.62
    world.settle()
    assert world.commands()[2:] == RELEASES


def test_a_late_plan_is_offered_again_and_may_then_leave_anywhere_in_a_wider_window(world):
    world.fault()
    world.wait(0.04)
    world.answer(PULSE)
    again = world.request
    assert world.sent == [] and again.earlier[0].offsets == PULSE
    assert again.send_at_s < 0.045 and again.window_s >= 0.015
    world.wait(0.018)
    world.answer(PULSE, hold_s=0.5)
    sent_s = world.now_s
    assert world.commands() == list(PULSE.items())
    assert world.scheme.due_s == pytest.approx(sent_s + 0.5)


def test_the_alarm_tells_of_many_devices_by_their_causes(site):
    world, names = World(site), sorted(actuator.id for actuator in site.actuators)
    troubles = {
        name: f"it is too slow: its answers take {k} ms" for k, name in enumerate(names[:4])
    }
    world.state = replace(world.state, device_troubles=troubles, locked_out=frozenset(names[4:5]))
    world.tell()
    slow = ", ".join(names[:4])
    expected = f"left out: {slow} (it is too slow), {names[4]} (it is locked out)"
    assert world.alarms["devices"] == expected
