"""Steps the scheme through a recorded event, and finds where it differs from the record.

The frames, the planner's answers and the devices' outcomes arrive when they did then, so the
scheme meets the same lateness and the same failures.
"""

import heapq
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from agent.design.answers import answer
from agent.design.arming import arm
from agent.design.plan import Plan
from agent.design.requests import Answer, Decide, Release, Request
from agent.errors import InputError
from agent.estimation.findings import Cleared, Tracked
from agent.journal.event import RecordedEvent
from agent.journal.reader import RECORDING, attachment_path, faults_named
from agent.journal.recording import Recording
from agent.scheme.core import Scheme
from agent.scheme.inputs import Armed, Committed, Concluded, Conditions, Input, Memory
from agent.scheme.outputs import Commit, Record, Send
from agent.site.site import Site
from agent.site.snapshot import Snapshot, parse_snapshot
from drivers.commands import Applied, Command, Outcome, Reading, Refused, Unknown

# The estimate has a memory, and a recording starts only seconds before its event.
_SAME_DEG, _SAME_RAD_S = 0.5, 0.05
_INSTANT_S = 1e-4
_OUTCOMES: dict[str, type[Outcome]] = {"applied": Applied, "refused": Refused, "unknown": Unknown}

Frames = list[tuple[float, Input | None]]  # as `Recording` gives them, with the host clock's steps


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


class Playback:
    def __init__(self, site: Site, event: RecordedEvent, frames: Frames) -> None:
        self.sent: list[tuple[float, Command]] = []
        self.snapshots: list[Snapshot] = []  # that the frames gave
        self._site, self._event, self._frames = site, event, deque(frames)
        self._steps = deque(event.of_kind("step"))
        self._outcomes = {record.body["id"]: record for record in event.of_kind("outcome")}
        self._asked: Request | None = None
        self._is_followed = "stands" in event.first("plan")
        self._looks = deque(_looks(site, event) if self._is_followed else ())
        if self._looks:
            # Only the record says which later frames were looked at, and which came too late.
            self._frames = deque(one for one in frames if one[0] <= self._looks[0][0])
            self._frames += list(self._looks)[bool(frames) :]
        self._is_answered = False
        self._under_way: dict[int, Command] = {}  # by the id that it had then
        self._leaving: dict[str, int] = {}
        self._now_s = min([event.records[0].time_s, *(time_s for time_s, _ in self._frames)])
        owed = list(event.first("offsets_found").get("offsets", ()))
        self._scheme = Scheme(site, self._now_s, Memory({"owed": owed}))
        self._step(self._now_s, Armed(site))

    def play(self, answers: Iterable[Answer]) -> None:
        to_give = iter(answers)
        records = self._event.records
        for record, following in zip_longest(records, records[1:]):
            body, time_s = record.body, record.time_s
            # An input may come when a step is due, and what held that back is the next record.
            held = self._holding(following)
            self._frames_until(time_s)
            match record.kind:
                case "snapshot" if self._scheme.is_at_rest and not self._is_followed:
                    snapshot = parse_snapshot(body["snapshot"], self._site)
                    self._step(body["arrived_s"], Cleared(snapshot, None))
                    self.snapshots = [one for one in self.snapshots if one.time != snapshot.time]
                case "offsets_found" | "read_back":
                    offsets = body.get("offsets") or {body["device"]: body["offset"]}
                    readings = {name: Reading(offset, time_s) for name, offset in offsets.items()}
                    self._step(time_s, replace(held, readings=readings))
                case "plan":
                    self._answer(next(to_give), record, held)
                case "end":  # outcomes may still follow, but the scheme had left this plan
                    return
                case "step" | "upset" | "withheld":
                    self._step(time_s, self._holding(record))
                case "outcome" if command := self._under_way.pop(body["id"], None):
                    outcome = _OUTCOMES[body["outcome"]](body["note"])
                    if self._is_followed and isinstance(outcome, Applied):
                        # A look that is not in the record may have held back a step that was due.
                        time_s = min(time_s, self._scheme.controller.due_s - _INSTANT_S)
                    self._step(time_s, held, Concluded(command, outcome))

    def _holding(self, record: Record | None) -> Conditions:
        """Conditions under which a step that is due meets the fate in this record."""
        if record and record.kind == "withheld":
            return Conditions(not_leading=record.body["reason"])
        if record and record.kind == "upset":
            named = (a.id for a in self._site.actuators)
            reason = record.body["reason"]
            return Conditions(device_troubles={d: "" for d in named if reason.startswith(f"{d}: ")})
        return Conditions()

    def _frames_until(self, time_s: float) -> None:
        while self._frames and self._may_arrive(self._frames[0][0], time_s):
            arrival_s, frame = self._frames.popleft()
            self._step(arrival_s, Conditions(), *([frame] if frame else []))

    def _may_arrive(self, arrival_s: float, time_s: float) -> bool:
        """Only the record says when a step could leave, so none does on a frame's arrival."""
        if self._is_followed:  # a look pauses the steps, and comes after the upset that began it
            return arrival_s < time_s
        return arrival_s <= min(time_s, self._scheme.controller.due_s)

    def _answer(self, given: Answer, record: Record, held: Conditions) -> None:
        origin_s, time_s, stands = record.body["origin_s"], record.time_s, record.body.get("stands")
        if self._is_followed:
            self._looks.popleft()
        # Looks that are not in the record had a say in the window that was asked for.
        window_s = given.window_s or record.body["question"].get("window_s", 0.0)
        # An answer that was out of date when it came is not in the record.
        for _ in range(2):
            if (asked := self._asked) is None:
                return
            ours_s = asked.snapshot.time if isinstance(asked, Decide) else None
            shift_s = origin_s - (time_s if ours_s is None else ours_s)
            steps = tuple(replace(step, at_s=step.at_s + shift_s) for step in given.plan.steps)
            plan = replace(given.plan, steps=steps)
            self._asked, self._is_answered = None, False
            self._step(time_s, held, Answer(plan, stands=bool(stands), window_s=window_s))
            if self._is_answered or (stands and not self._asked):
                return

    def _step(self, time_s: float, *inputs: Input) -> None:
        self._now_s = max(self._now_s, time_s)
        for output in self._scheme.step(self._now_s, *inputs):
            match output:
                case Decide() if self._is_unrecorded(output):
                    plan = Plan(output.name, "no_action", "unrecorded", 0.0)
                    self._step(time_s, Answer(plan, stands=True))
                case Decide() if (output.snapshot.time or 0.0) < self._event.time_s - _INSTANT_S:
                    self._step(time_s, Answer(Plan(output.name, "no_action", "earlier", 0.0)))
                case Decide() | Release():
                    self._asked = output
                case Record(kind="plan"):
                    self._is_answered = True
                case Record(kind="snapshot"):
                    self.snapshots.append(parse_snapshot(output.body["snapshot"], self._site))
                case Commit():
                    self._commit()
                case Send():
                    for command in output.commands:
                        self.sent.append((self._now_s, command))
                        self._under_way[self._leaving.get(command.device, 0)] = command

    def _is_unrecorded(self, request: Decide) -> bool:
        """A look that changed nothing is not journalled."""
        if not self._looks:  # with no step to come, the record may have ended during this one
            return self._is_followed and bool(self._steps)
        arrived_s, look = self._looks[0]
        is_older = (request.snapshot.time or 0.0) < (look.snapshot.time or 0.0) - _INSTANT_S
        return is_older and self._now_s < arrived_s

    def _commit(self) -> None:
        """The step leaves when the recorded one did, and without the commands that did not."""
        commands = self._steps.popleft().body["commands"] if self._steps else []
        self._leaving = {command["device"]: command["id"] for command in commands}
        ends = [self._outcomes[k] for k in self._leaving.values() if k in self._outcomes]
        held = {end.body["device"]: "" for end in ends if end.body["sent_s"] is None}
        time_s = min((end.body["sent_s"] or end.time_s for end in ends), default=self._now_s)
        notes = {end.body["note"].removeprefix("not sent: ") for end in ends}
        withheld = (r for r in self._event.of_kind("withheld") if r.body["reason"] in notes)
        conditions = replace(self._holding(next(withheld, None)), device_troubles=held)
        self._step(time_s, conditions, Committed())


def _looks(site: Site, event: RecordedEvent) -> Iterator[tuple[float, Tracked]]:
    """Those of a followed event that are in the record, with the time at which each began."""
    for record, snapshot in zip(event.of_kind("snapshot"), event.snapshots(site), strict=True):
        yield record.body["arrived_s"], Tracked(snapshot, change=record.body["reason"])


def _in_snapshot(again: list[Snapshot], event: RecordedEvent, site: Site) -> Iterator[str]:
    then = event.snapshots(site)[0]
    now = next((s for s in again if s.time and abs(s.time - event.time_s) < _INSTANT_S), None)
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
        if before.get(device) != after.get(device):
            was, is_now = (", ".join(c.get(device, ["nothing"])) for c in (before, after))
            yield f"{device} was given {was}, and now gets {is_now}"


def _commands(plan: Plan) -> dict[str, list[str]]:
    commands: dict[str, list[str]] = {}
    for step in plan.steps:
        for device, offset in step.offsets.items():
            commands.setdefault(device, []).append(f"{offset:+.6g} at {step.at_s:.4f} s")
    return commands


def in_commands(event: RecordedEvent, sent: list[tuple[float, Command]]) -> Iterator[str]:
    if any(record.body["question"].get("history") for record in event.of_kind("plan")[:1]):
        return  # it also sent what was left of an earlier event's plan
    held = {one.body["id"] for one in event.of_kind("outcome") if one.body["sent_s"] is None}
    steps = [command for step in event.of_kind("step") for command in step.body["commands"]]
    then = [f"{c['offset']:+.6g} to {c['device']}" for c in steps if c["id"] not in held]
    now = [f"{command.offset:+.6g} to {command.device}" for _, command in sent]
    for number, (was, is_now) in enumerate(zip_longest(then, now, fillvalue="nothing"), start=1):
        if was != is_now:
            yield f"command {number} was {was}, and is now {is_now}"
            return
