"""Frames from the independent plant in, snapshots out, in simulated time."""

from dataclasses import replace

import numpy as np
import pytest

import agent
from agent.estimation.estimator import observer_of
from agent.estimation.findings import Cleared, Unobservable
from agent.grid.operating_point import OperatingPoint
from agent.grid.topology import BranchName
from agent.site.snapshot import parse_snapshot
from drivers.pmu.config import encode_config
from drivers.pmu.decoder import Decoder
from simulators.plant import make_plant
from simulators.plant.judge import judge
from simulators.plant.tops import TopsPlant
from simulators.pmu import Impairments
from simulators.pmu.feed import ORIGIN_S, Feed
from tests.agent.estimation.conftest import stations_of, streams, with_tables

LINE = BranchName(16, 17, "1")
FRAME_S = 1 / 60
BREAKERS = 10  # the stream of `scattered`; machine 30 + k has stream k


class Run:
    """`spoil(sample, time_s)` changes what is measured. `lose(stream, time_s)` drops frames."""

    def __init__(self, site, spoil=None, lose=None, plant=make_plant, **impairments):
        self.feed = Feed(site, plant(site), Impairments(**impairments))
        self.plant, self.monitor = self.feed.plant, self.feed.monitor
        self.spoil, self.lose = spoil, lose
        self.events, self.truths = [], []

    def until(self, end_s):
        feed = self.feed
        while self.plant.time_s < end_s:
            sample = feed.sample()
            if self.spoil:
                sample = self.spoil(sample, self.plant.time_s) or sample
            frames = feed.pmus.frames(sample, feed.now_s)
            if self.lose:
                frames = {k: f for k, f in frames.items() if not self.lose(k, self.plant.time_s)}
            for event in feed.deliver(frames, feed.now_s):
                self.events.append(event)
                self.truths.append(self.plant.snapshot("truth", feed.now_s))
        return self

    def fault(self, bus=16, lasting_s=0.15, opening=(), at_s=1.004):
        self.plant.fault(bus, at_s, lasting_s, opening)
        return self.until(at_s + lasting_s + 0.2)

    @property
    def blind(self):
        return self.monitor.blind(self.feed.now_s)

    def trouble(self, station):
        return self.monitor.stations(self.feed.now_s)[station]

    def assert_right(self, speed_share, angle_deg, count=1):
        assert [type(event) for event in self.events] == [Cleared] * count
        for event, truth in zip(self.events, self.truths, strict=True):
            assert_close(event.snapshot, truth, speed_share, angle_deg)

    def assert_refused(self, *words):
        assert [type(event) for event in self.events] == [Unobservable]
        assert all(word in self.events[0].reason for word in words), self.events[0].reason


def assert_close(found, truth, speed_share, angle_deg):
    assert found.time == pytest.approx(truth.time, abs=1e-5, rel=0)
    assert found.open_branches == truth.open_branches
    assert np.ptp(found.angle_rad - truth.angle_rad) < np.radians(angle_deg)
    error_rad_s = np.abs(found.speed_rad_s - truth.speed_rad_s).max()
    assert error_rad_s < speed_share * np.abs(truth.speed_rad_s).max()


def changed(sample, index, value):
    phasors_pu = sample.phasors_pu.copy()
    phasors_pu[index] = value
    return replace(sample, phasors_pu=phasors_pu)


@pytest.mark.parametrize(
    ("bus", "lasting_s", "opening"),
    [(16, 0.147, [LINE]), (29, 0.1, []), (38, 0.19, []), (1, 0.25, []), (12, 0.21, [])],
)
def test_the_first_frame_after_clearing_gives_the_state(site, bus, lasting_s, opening):
    run = Run(site).fault(bus, lasting_s, opening)
    run.assert_right(0.04, 0.2)
    (event,) = run.events
    assert 0 <= event.snapshot.time - ORIGIN_S - 1.004 - lasting_s < FRAME_S
    assert event.fault_bus == bus
    assert parse_snapshot(event.snapshot.to_json(), site).name == event.snapshot.name


@pytest.mark.parametrize("rate_hz", [30, 60, 120])
def test_with_noise_the_speed_is_within_a_frame_of_acceleration(site, rate_hz):
    Run(site, noise_tve=0.01, rate_hz=rate_hz).fault(lasting_s=0.2).assert_right(5 / rate_hz, 2)


@pytest.mark.parametrize(("settle_ms", "speed_share"), [(0, 0.03), (17, 0.005)])
def test_the_frame_after_the_first_tells_when_the_fault_ended(site, settle_ms, speed_share):
    """A clearing just before a frame has changed the speeds, and not yet the angles."""
    site = with_tables(site, f"[detection]\nsettle_ms = {settle_ms}\n")
    for phase in 0.01, 0.25, 0.5, 0.75, 0.9, 0.99:
        Run(site).fault(16, 0.2, [LINE], 3 + phase * FRAME_S).assert_right(speed_share, 0.1)


def test_it_follows_a_grid_off_nominal_frequency_through_many_turns(site):
    def faster(sample, time_s):
        return replace(sample, phasors_pu=sample.phasors_pu * np.exp(4j * time_s))

    run = Run(site, faster).fault(at_s=3.0)
    run.truths = [replace(t, speed_rad_s=t.speed_rad_s + 4) for t in run.truths]
    run.assert_right(0.02, 0.3)


def test_a_slipping_machine_is_unwrapped_and_is_no_second_fault(site):
    run = Run(site).fault(29, 0.3).until(3)
    assert len(run.events) == 1
    assert np.ptp(run.plant.angle_rad) > 20
    assert_close(
        run.monitor.latest(run.feed.now_s), run.plant.snapshot("", run.feed.now_s), 0.03, 1
    )


def test_a_second_fault_during_the_swing_and_the_offsets(site):
    run = Run(site)
    run.plant.command("gen-35", -200, 1.15)
    run.fault(lasting_s=0.1, opening=[LINE]).fault(4, 0.1, at_s=1.607).assert_right(0.06, 0.5, 2)
    assert [event.fault_bus for event in run.events] == [16, 4]
    assert len({event.snapshot.name for event in run.events}) == 2


def test_there_is_no_state_to_be_had_during_a_fault(site):
    run = Run(site)
    run.plant.fault(16, 1.0, 5.0)
    assert run.until(0.9).monitor.latest(run.feed.now_s)
    assert run.until(1.1).monitor.latest(run.feed.now_s) is None
    run.until(2.2).assert_refused("not cleared")


def test_clearing_is_seen_without_any_breaker(bare):
    run = Run(with_tables(bare, streams(stations_of(bare)[:BREAKERS]))).fault(opening=[LINE])
    run.truths = [replace(truth, open_branches=()) for truth in run.truths]
    run.assert_right(0.04, 0.2)


def test_a_breaker_that_reports_late_corrects_the_snapshot(site):
    run = Run(site)
    run.plant.switch(LINE, closed=False, at_s=1.2)
    run.fault().assert_right(0.04, 0.2, 2)
    assert [event.snapshot.open_branches for event in run.events] == [(), (LINE,)]


@pytest.mark.parametrize(("settle_ms", "speed_share"), [(0, 0.06), (17, 0.02)])
def test_phasors_that_blend_over_a_window(site, settle_ms, speed_share):
    """A triangular window two cycles wide, as in the standard's P class."""
    site = with_tables(site, f"[detection]\nsettle_ms = {settle_ms}\n")
    fine = Feed(site, make_plant(site), Impairments(rate_hz=480))
    fine.plant.fault(16, 1.004, 0.158, [LINE])
    history = np.array([fine.sample().phasors_pu for _ in range(700)])

    def blend(sample, time_s):
        near = round(time_s * 480) - 1 + np.arange(-7, 8)
        return replace(sample, phasors_pu=(8 - abs(np.arange(-7, 8))) @ history[near] / 64)

    Run(site, blend).fault(16, 0.158, [LINE]).assert_right(speed_share, 0.5)


@pytest.mark.parametrize("lost_s", [(0.99, 1.03), (1.06, 1.11), (1.14, 1.19)])
def test_a_few_frames_lost_at_the_start_middle_or_end(site, lost_s):
    run = Run(site, lose=lambda _, time_s: lost_s[0] < time_s < lost_s[1])
    run.fault(opening=[LINE]).assert_right(0.05, 0.3)


@pytest.mark.parametrize("lost_s", [(0.9, 1.1), (1.1, 1.3), (1.1, 9), (0.95, 1.19)])
def test_a_fault_in_a_long_gap_is_refused(site, lost_s):
    run = Run(site, lose=lambda _, time_s: lost_s[0] < time_s < lost_s[1])
    run.fault(opening=[LINE]).until(2).assert_refused("frames")


@pytest.mark.parametrize("lost_s", [(1.01, 1.02), (1.06, 1.11), (1.14, 1.17)])
def test_briefly_losing_the_pmu_at_the_fault_is_bridged_and_is_no_clearing(scattered, lost_s):
    run = Run(scattered, lose=lambda k, time_s: k == 8 and lost_s[0] < time_s < lost_s[1])
    run.fault(38).assert_right(0.05, 0.5)


def test_the_snapshot_waits_for_the_breakers_frame(scattered):
    run = Run(scattered, lose=lambda k, time_s: k == BREAKERS and 1.14 < time_s < 1.19)
    run.fault(opening=[LINE]).assert_right(0.04, 0.2)


def test_it_refuses_when_the_breakers_at_the_fault_are_unknown(scattered):
    run = Run(scattered, lose=lambda k, time_s: k == BREAKERS and time_s > 0.5)
    run.fault(opening=[LINE]).assert_refused("16-17")


@pytest.mark.parametrize(("bus", "since_s"), [(16, 0), (4, 0.6)])
def test_a_missing_machine_is_estimated(scattered, bus, since_s):
    run = Run(scattered, lose=lambda k, time_s: k == 5 and time_s > since_s, noise_tve=0.002)
    run.fault(bus, at_s=1.504).assert_right(0.08, 2)
    assert (run.blind, run.trouble("GEN 35-1")) == (None, "no frame has come")


@pytest.mark.parametrize(("machine", "bus"), [(31, 6), (35, 35), (38, 29)])
def test_a_fault_beside_a_missing_machine_is_refused(scattered, machine, bus):
    run = Run(scattered, lose=lambda k, _: k == machine - 30, noise_tve=0.005)
    run.fault(bus).assert_refused(f"too near machine {machine}-1")


def test_too_many_missing_are_named_and_the_agent_recovers(scattered):
    run = Run(scattered, lose=lambda k, time_s: k in range(3, 9) and 0.5 < time_s < 1.5)
    assert all(f"GEN {bus}-1" in run.until(0.95).blind for bus in range(33, 39))
    run.fault(lasting_s=0.05).assert_refused("GEN 33-1", "GEN 38-1")
    assert run.until(3).blind is None


def test_a_clearing_that_splits_the_grid_is_refused(site):
    Run(site).fault(19, opening=[BranchName(16, 19)]).assert_refused("2 pieces")


def test_a_machine_that_trips_is_not_taken_for_one_that_races(site):
    def trip(sample, time_s):
        return changed(sample, 39 + 8, 0) if time_s > 1.15 else None

    Run(site, trip).fault(29).assert_refused("38-1", "tripped")


@pytest.mark.parametrize(
    ("voltage", "current", "cause"),
    [
        (0, 0, "no voltage"),
        (0.01, 1, "do not fit"),
        (0.7, 1, "do not fit"),
        (1j, 1j, "do not fit"),
        (np.nan, 1, "not numbers"),
        (20, 1, "base_kv"),
    ],
)
def test_bad_values_with_a_good_stat_are_no_fault_and_are_left_out_of_one(
    site, voltage, current, cause
):
    def spoil(sample, time_s):
        at = [34, 39 + 5]
        return (
            changed(sample, at, sample.phasors_pu[at] * [voltage, current])
            if time_s > 0.5
            else None
        )

    run = Run(site, spoil).until(1.2)
    assert not run.events
    assert cause in run.trouble("GEN 35-1")
    run.fault(at_s=1.304).assert_right(0.05, 1)


def test_a_frozen_pmu_is_left_out_of_a_fault(site):
    first = []

    def freeze(sample, _):
        first.append(sample.phasors_pu[[34, 44]])
        return changed(sample, [34, 44], first[0])

    Run(site, freeze).fault().assert_right(0.05, 1)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"stat": 0x8000}, "marks its data as bad"),
        ({"stat": 0x2000}, "lost time synchronisation"),
        ({"stat": 0x0140}, "over 10 µs"),
        ({"time_quality": 0xF}, "not locked"),
        ({"stat": 0x0800}, None),
    ],
)
def test_stat_and_time_quality_are_respected(scattered, fields, cause):
    run = Run(scattered)
    layout = run.feed.pmus.streams[0].layout
    encode = layout.encode
    layout.encode = lambda *values, **more: encode(*values, **more | fields)
    trouble = run.until(0.6).trouble("GEN 30-1")
    assert cause in trouble if cause else trouble is None
    assert not run.events


def test_a_current_wired_backwards_blinds_the_agent(site):
    run = Run(site, lambda sample, _: changed(sample, 39, -sample.phasors_pu[39]))
    assert "30-1 flows backwards" in run.until(0.9).blind
    run.fault().assert_refused("30-1")


def test_a_grid_far_from_its_arming_is_refused_until_it_is_armed_again(site):
    moved = site.at(OperatingPoint(generation_mw={"38-1": 100.0}))
    run = Run(site, plant=lambda _: make_plant(moved))
    assert "38-1 is over 30°" in run.until(0.5).blind
    run.monitor.use(moved, observer_of(moved, run.monitor.meters))
    run.fault(at_s=1.504).assert_right(0.04, 0.3)


@pytest.mark.parametrize("current", ["", 'current = "I1"\n'])
def test_a_measured_rotor_angle(bare, current):
    tables = [
        s.replace('current = "I1"\n', f'{current}rotor_angle = "D"\n') for s in stations_of(bare)
    ]
    Run(with_tables(bare, streams(tables))).fault().assert_right(0.06, 0.3)


def test_normal_operation_gives_no_snapshot(scattered):
    run = Run(scattered, noise_tve=0.01, loss=0.03)
    for at_s, bus, more_mw in ((1, 8, 300), (3, 20, -400), (4, 39, 500), (7, 8, -300)):
        run.plant.change_load(bus, more_mw, at_s)
    run.plant.switch(LINE, closed=False, at_s=5)
    assert (run.until(10).events, run.blind) == ([], None)
    trace = run.monitor.trace(ORIGIN_S + 9, ORIGIN_S + 11)
    assert trace.time_s[[0, -1]] - ORIGIN_S == pytest.approx([9, 10], abs=0.05)
    assert np.abs(trace.speed_rad_s[-1] - run.plant.speed_rad_s).max() < 0.5


def test_detailed_machines_are_tracked_through_a_fault(site):
    pytest.importorskip("tops")
    run = Run(site, plant=TopsPlant, noise_tve=0.005).fault(16, 0.2, [LINE], at_s=0.508)
    run.assert_right(0.08, 4)
    assert run.events[0].fault_bus == 16


@pytest.mark.parametrize(("bus", "missing"), [(5, None), (7, None), (5, 5)])
def test_the_papers_model_from_bus_angles(nine_bus, bus, missing):
    run = Run(nine_bus, lose=lambda k, _: k == missing).fault(bus, 0.14)
    run.assert_right(0.06, 1.5)
    assert run.events[0].fault_bus == bus


def test_on_the_papers_model_a_lost_voltage_is_no_fault_and_a_lost_machine_blinds(nine_bus):
    def sag(sample, time_s):
        return changed(sample, 4, 0.2 * sample.phasors_pu[4]) if 0.6 < time_s < 0.75 else None

    run = Run(nine_bus, sag, lambda k, time_s: k == 1 and time_s > 1.5)
    assert (run.until(1.4).events, run.blind) == ([], None)
    assert "BUS 2" in run.until(2).blind


def test_a_channel_that_the_stream_lacks_is_named(bare, site):
    run = Run(with_tables(bare, streams([s.replace('"I1"', '"I1A"') for s in stations_of(bare)])))
    sender = Feed(site, run.plant).pmus
    decoder = Decoder()
    decoder.feed(encode_config(sender.streams[0].layout.config, ORIGIN_S)[0])
    (frame,) = decoder.feed(sender.frames(sender.sample(run.plant, ORIGIN_S), ORIGIN_S)[0])
    run.monitor.feed(0, frame, ORIGIN_S)
    assert 'no current phasor "I1A"; did you mean `I1`?' in run.trouble("GEN 30-1")
    assert "GEN 30-1" in run.blind


def test_the_default_margin_covers_a_fault_that_ends_between_two_frames(site, bare):
    wary, trusting = agent.arm(site), agent.arm(bare)
    held = {wary: [], trusting: []}
    for phase in np.arange(8) / 8:
        feed = Feed(site, plant := make_plant(site))
        plant.fault(23, 1 + phase * FRAME_S, 0.2544)
        while not (events := feed.step()):
            pass
        for arming, outcomes in held.items():
            steps = arming.decide(events[0].snapshot).steps
            outcomes.append(judge(site, plant.snapshot("true"), steps).stable)
    assert all(held[wary])
    assert not all(held[trusting])
