"""Decides a recorded event again, and finds where it differs from the record."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from agent.design.answers import answer
from agent.design.arming import arm
from agent.design.plan import Plan
from agent.errors import InputError
from agent.journal.event import RecordedEvent
from agent.journal.reader import RECORDING, attachment_path, faults_named
from agent.journal.recording import Recording
from agent.site.site import Site
from agent.site.snapshot import Snapshot
from agent.studies.playback import INSTANT_S, Frames, Playback
from drivers.commands import Command

# The estimate has a memory, and a recording starts only seconds before its event.
_SAME_DEG, _SAME_RAD_S = 0.5, 0.05
_SAME_SHARE = 1e-4  # of an offset: another processor rounds the search's single precision otherwise

_Given = tuple[float, str]  # an offset, and its time or its device in words


@dataclass(frozen=True)
class Replay:
    plans: list[Plan]
    commands: list[tuple[float, Command]]  # with the time at which each left
    from_frames: bool
    differences: list[str]


def replay(site: Site, event: RecordedEvent) -> Replay:
    point = event.armed_for
    arming = arm(point.applied_to(site), point.unavailable)
    answers, in_plans = [], []
    for number, (request, record) in enumerate(event.requests(arming.site), start=1):
        checks = record.body["question"]["checks"]
        answers.append(answer(arming, request, hurried=False, checks=checks))
        found = _in_plan(Plan.from_json(record.body["plan"]), answers[-1].plan)
        in_plans += [f"plan {number}: {difference}" for difference in found]
    frames = _frames(site, event)
    shell = Playback(arming.site, event, frames or [])
    shell.play(answers)
    in_snapshot = (
        list(_in_snapshot(shell.snapshots, event, arming.site)) if frames is not None else []
    )
    # Other plans give other commands, which needs no saying.
    differences = in_snapshot + (in_plans or list(in_commands(event, shell.sent)))
    return Replay([one.plan for one in answers], shell.sent, frames is not None, differences)


def _frames(site: Site, event: RecordedEvent) -> Frames | None:
    path = attachment_path(event.folder, event.id, RECORDING)
    if event.first("snapshot").get("source") != "pmu" or not path.exists():
        return None
    with faults_named(event.folder):
        recording = Recording(path.read_bytes(), str(path))
    if recording.stream_ids != (ours := [stream.id for stream in site.settings.pmu]):
        cause = f"its streams have the ids {recording.stream_ids}, and the site's have {ours}"
        raise InputError.at(path, "", cause)
    frames: Frames = list(recording.frames())
    first_s = min((time_s for time_s, _ in frames[:1]), default=event.time_s)
    steps: Frames = [(max(time_s, first_s), step) for time_s, step in recording.clock]
    return list(heapq.merge(steps, frames, key=lambda one: one[0]))


def _in_snapshot(again: list[Snapshot], event: RecordedEvent, site: Site) -> Iterator[str]:
    then = event.snapshots(site)[0]
    now = next((s for s in again if s.time and abs(s.time - event.time_s) < INSTANT_S), None)
    if now is None:
        yield f"snapshot: the frames give none at its time, and {len(again)} at others"
        return
    angle_deg = math.degrees(np.ptp(now.angle_rad - then.angle_rad))
    speed_rad_s = np.abs(now.speed_rad_s - then.speed_rad_s).max()
    if angle_deg > _SAME_DEG or speed_rad_s > _SAME_RAD_S:
        yield f"snapshot: it is off by up to {angle_deg:.2f}° and {speed_rad_s:.3f} rad/s"
    if set(now.open_branches) != set(then.open_branches):
        yield "snapshot: other branches are open"


def _in_plan(then: Plan, now: Plan) -> Iterator[str]:
    if then.verdict != now.verdict:
        yield f"the verdict was {then.verdict}, and is now {now.verdict}"
    before, after = _commands(then), _commands(now)
    for device in sorted(before.keys() | after.keys()):
        both = before.get(device, []), after.get(device, [])
        if not all(_is_same(*pair) for pair in zip_longest(*both)):
            was, is_now = (", ".join(map(_in_words, commands)) or "nothing" for commands in both)
            yield f"{device} was given {was}, and now gets {is_now}"


def _commands(plan: Plan) -> dict[str, list[_Given]]:
    commands: dict[str, list[_Given]] = {}
    for step in plan.steps:
        for device, offset in step.offsets.items():
            commands.setdefault(device, []).append((offset, f"at {step.at_s:.4f} s"))
    return commands


def in_commands(event: RecordedEvent, sent: list[tuple[float, Command]]) -> Iterator[str]:
    if any(record.body["question"].get("history") for record in event.of_kind("plan")[:1]):
        return  # it also sent what was left of an earlier event's plan
    held = {one.body["id"] for one in event.of_kind("outcome") if one.body["sent_s"] is None}
    steps = [command for step in event.of_kind("step") for command in step.body["commands"]]
    then = [(c["offset"], f"to {c['device']}") for c in steps if c["id"] not in held]
    now = [(command.offset, f"to {command.device}") for _, command in sent]
    for number, (was, is_now) in enumerate(zip_longest(then, now), start=1):
        if not _is_same(was, is_now):
            yield f"command {number} was {_in_words(was)}, and is now {_in_words(is_now)}"
            return


def _is_same(one: _Given | None, other: _Given | None) -> bool:
    if not (one and other):
        return False
    return one[1] == other[1] and math.isclose(one[0], other[0], rel_tol=_SAME_SHARE)


def _in_words(given: _Given | None) -> str:
    return f"{given[0]:+.6g} {given[1]}" if given else "nothing"
