"""One look at an event under way. The bench's detailed plant judges."""

import math
from dataclasses import replace

import numpy as np
import pytest

import agent
from agent.design.answers import answer
from agent.design.plan import Step, peak_offsets
from agent.design.requests import Decide
from agent.design.review import best_of
from simulators.plant import make_plant
from simulators.plant.judge import assess, play_out
from tests.conftest import ROOT
from tests.support.ieee39 import GENERATORS, actuator

DATA = ROOT / "configs" / "ieee39"
ONLY_LATE = "[margin]\nweak_fraction = 0\nangle_deg = 0\nspeed_fraction = 0\n"
SWITCHED = actuator("brake", "brake", bus=38, mw=250, longest_ms=400, delay_ms=30) + actuator(
    "trip", "unit_trip", bus=38, units=4, most=3, delay_ms=30
)


def armed(folder, text, without="no model"):
    records = [one for one in (DATA / "machines.dyr").read_text().split("/") if without not in one]
    (dynamics := folder / "machines.dyr").write_text("/".join(records))
    grid = f"case = '{DATA / 'case39.m'}'\ndynamics = '{dynamics}'"
    (path := folder / "site.toml").write_text(f"[grid]\n{grid}\nmachines = 'detailed'\n{text}")
    return agent.arm(agent.load_site(path))


def judged(arming, cleared_s, steps=()):
    """Times count from the clearing."""
    (plant := make_plant(arming.site)).fault(29, 0.0, cleared_s, ())
    for step in steps:
        for name, offset in step.offsets.items():
            plant.command(name, offset, cleared_s + step.at_s)
    return assess(plant, play_out(plant, 5.0), steps)


@pytest.fixture(scope="module")
def valves(tmp_path_factory):
    return armed(tmp_path_factory.mktemp("valves"), f"[design]\nbest_effort = true\n{GENERATORS}")


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    return armed(tmp_path_factory.mktemp("switched"), SWITCHED)


@pytest.fixture(scope="module")
def critical_s(valves):
    """Of a fault at bus 29, by the bench."""
    held_s, lost_s = 0.02, 0.3
    while lost_s - held_s > 0.003:
        middle_s = (held_s + lost_s) / 2
        is_stable = judged(valves, middle_s).stable
        held_s, lost_s = (middle_s, lost_s) if is_stable else (held_s, middle_s)
    return held_s


def look(arming, cleared_s, history=(), planned=(), checks=None, **more):
    snapshot = agent.simulate_fault(arming.site, 29, cleared_s)
    doubt_rad_s = np.full(len(snapshot.names), 0.02)
    snapshot = replace(snapshot, state=replace(snapshot.state, speed_error_rad_s=doubt_rad_s))
    request = Decide(snapshot, 0.02, tuple(history), frozenset(), 0.0, tuple(planned), **more)
    return answer(arming, request, hurried=False, checks=checks)


def test_a_grid_that_holds_is_left_alone_with_a_forecast(valves, critical_s):
    found = look(valves, 0.6 * critical_s)
    assert (found.plan.verdict, found.stands) == ("no_action", True)
    trace, after_s = judged(valves, 0.6 * critical_s).trace, found.forecast.look_again_s
    speed_rad_s = [
        np.interp(0.6 * critical_s + after_s, trace.time_s, one) for one in trace.speed_rad_s.T
    ]
    assert found.forecast.at(after_s)[1] == pytest.approx(speed_rad_s, abs=0.1)


def test_one_that_is_lost_is_caught(valves, critical_s):
    found = look(valves, 1.08 * critical_s)
    assert found.plan.verdict == "act"
    assert judged(valves, 1.08 * critical_s, found.plan.steps).failures == ()


def test_a_search_that_will_end_late_gives_a_plan_that_holds_when_sent_later(tmp_path, critical_s):
    arming, fates = armed(tmp_path, ONLY_LATE + GENERATORS), {0.0: [], 0.01: []}
    late_s = 0.01 + arming.site.settings.late_s
    for cleared_s in critical_s * np.arange(1.14, 1.23, 0.015):
        for fits in True, False:
            found = look(arming, cleared_s, checks=[fits, *[True] * 9])
            if later := [Step(step.at_s + late_s, step.offsets) for step in found.plan.steps]:
                fates[found.window_s].append(judged(arming, cleared_s, later).stable)
    assert set(fates[0.01]) == {True} and False in fates[0.0]


def test_an_action_that_is_too_weak_is_added_to(valves, critical_s):
    sent, planned = [Step(-0.11, {"gen-38": -5})], [Step(0.5, {"gen-38": 0})]
    found = look(valves, 1.08 * critical_s, sent, planned)
    assert not found.stands and peak_offsets(found.plan.steps)["gen-38"] < -5
    assert found.plan.steps[-1].offsets["gen-38"] == 0


def test_an_offset_that_is_not_needed_is_released_early(valves, critical_s):
    sent, planned = [Step(-0.2, {"gen-38": -30})], [Step(2.0, {"gen-38": 0})]
    found = look(valves, 0.3 * critical_s, sent, planned)
    assert found.plan.steps == (Step(0.02, {"gen-38": 0}),)


def test_a_fault_beyond_help_gets_the_best_effort_and_the_alarm(valves, critical_s):
    found = look(valves, 1.7 * critical_s)
    assert found.plan.verdict == "no_rescue" and found.plan.steps


def best_effort(arming, cleared_s, *offsets):
    """Which of those pulses is chosen."""
    pulses = [(Step(0.02, one), Step(0.52, dict.fromkeys(one, 0))) for one in offsets]
    snapshot = agent.simulate_fault(arming.site, 29, cleared_s)
    emergency = arming._asked(Decide(snapshot, 0.02, (), frozenset(), 0.0))
    return best_of(emergency, pulses)[0][0].offsets


def test_a_best_effort_does_not_spend_far_more_to_gain_a_moment(valves, critical_s):
    strong, weak = {"gen-38": -250}, {"gen-38": -240}
    assert best_effort(valves, 1.7 * critical_s, strong | {"gen-39": 60}, strong, weak) == weak


def test_but_spends_what_gives_a_better_chance(valves, critical_s):
    strong, weak = {"gen-38": -250}, {"gen-38": -2}
    assert best_effort(valves, 1.08 * critical_s, weak, strong) == strong


def test_without_best_effort_it_gets_the_alarm_alone(switched, critical_s):
    found = look(switched, 2.5 * critical_s)
    assert (found.plan.verdict, found.plan.steps) == ("no_rescue", ())


def test_after_too_long_of_pulses_there_is_only_the_alarm(valves, critical_s):
    found = look(valves, 1.08 * critical_s, has_given_up=True)
    assert (found.plan.verdict, found.plan.steps) == ("no_rescue", ())
    assert "needs a lasting change" in found.plan.reason


def test_a_trip_waits_where_the_brake_may_be_enough(switched, critical_s):
    times_s = {}
    for cleared_s in critical_s * np.arange(1.0, 1.4, 0.005):
        found = look(switched, cleared_s)
        times_s = {name: s.at_s for s in found.plan.steps[::-1] for name in s.offsets}
        if "trip" in times_s:
            break
    assert times_s["trip"] > times_s["brake"] + 0.1
    assert judged(switched, cleared_s, found.plan.steps).failures == ()


def test_and_is_called_off_when_that_is_seen_to_be_so(switched, critical_s):
    planned = Step(0.1, {"trip": -1}), Step(0.25, {"brake": 0})
    found = look(switched, 0.7 * critical_s, [Step(-0.05, {"brake": 1})], planned)
    assert (found.stands, found.plan.steps) == (False, planned[1:])


def test_a_plan_says_so_when_a_snapshot_leaves_it_only_classical_machines(valves):
    snapshot = agent.simulate_fault(valves.site, 29, 0.05)
    assert "classical" not in valves.decide(snapshot).reason
    assert "classical" in valves.decide(replace(snapshot, state=None)).reason


def test_a_site_with_no_device_raises_the_alarm_while_a_fault_is_on(tmp_path, critical_s):
    found = look(armed(tmp_path, ""), 1.5 * critical_s, is_faulted=True, faulted_s=0.2)
    assert found.plan.verdict == "no_rescue"


def test_a_trip_that_was_put_off_is_dropped_once_the_grid_is_lost(switched):
    found = look(switched, 1.0, [Step(-0.1, {"brake": 1})], [Step(0.1, {"trip": -1})])
    assert (found.plan.verdict, found.plan.steps, found.stands) == ("no_rescue", (), False)


def test_a_trip_is_refused_if_the_frequency_would_pass_its_limit_after_the_horizon(tmp_path):
    """With no governors, it goes on falling."""

    def limited(limit_hz):
        text = f"[limits]\nfrequency_drop_hz = {limit_hz}\n{ONLY_LATE}{SWITCHED}"
        return armed(tmp_path, text, without="GOV")

    (plant := make_plant(site := limited(9).site)).command("trip", -1, 0.02)
    trace, inertia = play_out(plant, 30.0), site.model.inertia
    drop_hz = -np.average(trace.speed_rad_s, axis=1, weights=inertia) / math.tau
    early_hz, late_hz = drop_hz[trace.time_s < 10.5].max(), drop_hz.max()
    assert late_hz > 1.2 * early_hz
    for limit_hz, holds in ((early_hz + late_hz) / 2, False), (1.1 * late_hz, True):
        arming = limited(limit_hz)
        calm = agent.simulate_fault(arming.site, 29, 0.001)
        assert arming.holds(calm, [Step(0.02, {"trip": -1})]) is holds
