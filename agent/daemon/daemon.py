"""The scheme's shell in service: it brings what the sockets give, and carries out the outputs."""

import asyncio
import json
import math
import secrets
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any, assert_never

import structlog

from agent.daemon.alarm_outputs import AlarmOutputs
from agent.daemon.archive import Archive
from agent.daemon.device_clocks import DeviceClock
from agent.daemon.ems import EmsWatcher
from agent.daemon.leadership import Leadership
from agent.daemon.links import connections, placed
from agent.daemon.planner import Planner
from agent.daemon.real_time import hold_garbage
from agent.daemon.sources import Sources
from agent.daemon.systemd import notify
from agent.design.requests import Answer, Arm, Decide, Release
from agent.estimation.findings import Unobservable
from agent.journal.controls import Controls
from agent.journal.writer import Journal
from agent.scheme.core import LONGEST_REST_S, Scheme
from agent.scheme.inputs import Committed, Concluded, Conditions, Frame, HostClock, Input, Published
from agent.scheme.outputs import Alarm, Commit, Output, Record, Remember, Send, WithholdHeartbeat
from agent.scheme.phases import Phase
from agent.site.site import Site
from agent.validation import Problems
from drivers.clock import Clock
from drivers.commands import Command, Outcome, Unknown
from drivers.mqtt.session import Message

_REPORT_S = 0.005
_TIMER_S = 0.0012  # epoll rounds a wait up to a whole millisecond
_RELAYING_S = 0.0005
_SLOW_CHORES_S = 0.25
_PUBLISHED = {"plan", "refused", "upset", "withheld", "end"}

log = structlog.get_logger()


class Daemon:
    """Raises InputError if the site cannot be run. Nothing is opened until `run`."""

    def __init__(self, site: Site, journal: Journal, clock: Clock) -> None:
        self.filed_site, self.journal, self.clock = site, journal, clock
        settings, problems = site.settings, Problems(site.path)
        self._clocks = {actuator.id: DeviceClock(clock) for actuator in site.actuators}
        self.session, self.devices = connections(site, clock, problems, own_clocks=self._clocks)
        with problems.gathering(), placed(problems, "scada"):
            self.sources = Sources(site, clock, self.session, self._on_measurement)
        problems.raise_any()
        self._relayed = {name for name, device in self.devices.items() if device.is_relayed}
        # Random, so that a device never takes a restarted agent's command for an old one.
        first_command_id = 1 + secrets.randbelow(1 << 31)
        self.scheme = Scheme(site, clock.now(), journal.memory(), first_command_id)
        journal.dating.scale_s = lambda: self.scheme.timescale.measured_s(clock.now())
        self.controls = Controls(journal, settings)
        self.planner = Planner(site, self.scheme, self.tell)
        self.leadership = Leadership(site, self.session, self.devices)
        self.archive = Archive(site, journal, self.scheme, self.sources.recorder, clock.now)
        self.outputs = AlarmOutputs(settings.mqtt)
        # Told after each input whether a decision or a step now needs the processors.
        self.on_urgency: Callable[[bool], None] = lambda _: None
        self._without_heartbeat: frozenset[str] = frozenset()
        self._failure: Exception | None = None  # of an output that was not carried out
        self._concluded: list[Concluded] = []  # that the scheme has yet to hear of
        self._tasks = asyncio.TaskGroup()
        self._timer: asyncio.Handle | None = None
        self._reporter: asyncio.TimerHandle | None = None
        if self.session:
            self._snapshot_topic = self.session.settings.topic("snapshot")
            self.session.subscribe(self._snapshot_topic, self._on_message)
            journal.listeners.append(self._publish)

    @property
    def site(self) -> Site:
        """As it is armed, with the machines that the estimate has."""
        return self.scheme.point.site

    async def run(self, *companions: Coroutine[Any, Any, None]) -> None:
        """Until the scheme stops. A fault in any task ends them all, and so the heartbeats."""
        async with self._tasks as tasks:
            self._tick()
            services = [
                *companions,
                self.planner.run(),
                self.sources.run(),
                self._watch_ems(),
                self.archive.run(),
                self.outputs.run(),
                *(device.watch() for device in self.devices.values()),
                *([self.session.run()] if self.session else []),
            ]
            running = [tasks.create_task(service) for service in services]
            await self._supervise()
            await self.archive.attach()
            await asyncio.sleep(LONGEST_REST_S)  # for the last alarm to leave
            for task in running:
                task.cancel()

    async def _watch_ems(self) -> None:
        if (settings := self.site.settings.ems) and (exports := self.scheme.point.exports):
            watcher = EmsWatcher(settings, self.journal, self.clock)
            await watcher.run(self.planner.identity, exports, self.tell)

    async def _supervise(self) -> None:
        chores_s = -math.inf
        while self.scheme.phase is not Phase.STOPPED:
            await asyncio.sleep(LONGEST_REST_S)
            if self._failure:
                raise self._failure
            if time.monotonic() - chores_s > _SLOW_CHORES_S:
                chores_s = time.monotonic()
                self.journal.commit()
                self.controls.refresh()
                notify("READY=1\nWATCHDOG=1")
            self._tick()
            self.leadership.beat(
                wanted=self.controls.mode == "armed",
                left_out=self._without_heartbeat,
                locked_out=self.controls.locked_out,
            )

    # Inputs.

    def tell(self, *inputs: Input) -> None:
        self._step(self._conditions(), *inputs)

    def _tick(self) -> None:
        if (now_s := self.clock.now()) >= self.scheme.frames_due_s:
            self.sources.recorder.end_wait(now_s)
        self.tell()

    def _tick_at(self, time_s: float) -> None:
        """The last moments before a step are polled, since a timer would overshoot."""
        if (loop := asyncio.get_running_loop()).time() < time_s:
            self._timer = loop.call_soon(self._tick_at, time_s)
        else:
            self._tick()

    def _on_message(self, message: Message) -> None:
        self._on_measurement(Published(message.topic, message.payload, message.retained))

    def _on_measurement(self, measured: Input) -> None:
        try:
            # Frames are too many to gather the conditions for, and a step is checked as it leaves.
            self._step(measured) if isinstance(measured, Frame) else self.tell(measured)
        except Exception as error:
            # It would otherwise close the stream, in the seconds when the stream matters most.
            log.exception("a measurement could not be handled")
            self.tell(Unobservable(f"a measurement could not be handled: {error!r}"))

    def _conditions(self) -> Conditions:
        devices, session, clocks = self.devices.items(), self.session, self._clocks
        return Conditions(
            mode=self.controls.mode,
            locked_out=self.controls.locked_out,
            not_armed=self.planner.not_armed,
            arming_trouble=self.planner.trouble,
            not_leading=self.leadership.not_leading(),
            has_rival=self.leadership.has_rival,
            journal_trouble=self.journal.trouble or self.archive.trouble,
            broker_trouble=self.leadership.broker_trouble,
            source_trouble=session.why_denied(self._snapshot_topic) if session else None,
            device_troubles={name: why for name, one in devices if (why := one.trouble)},
            readings={name: clocks[name].ours(one.reading) for name, one in devices if one.reading},
            queues_s={name: one.queue_s for name, one in devices},
            clock_rate=self.clock.rate,
        )

    def _step(self, *inputs: Input) -> None:
        ahead_s, now_s = self.clock.host_ahead_s(), self.clock.now()
        if ahead_s != self.scheme.timescale.host_s:
            self.sources.recorder.host_moved(ahead_s, now_s)
            inputs = HostClock(ahead_s), *inputs
        outputs = self.scheme.step(now_s, *inputs)
        due_s, is_sending = self.scheme.controller.due_s, any(isinstance(o, Send) for o in outputs)
        try:
            for output in outputs:
                self._carry_out(output)
            if is_committing := Commit() in outputs:
                self.journal.commit()
            elif not is_sending and self._until_s(due_s) > _TIMER_S:
                self.journal.announce()  # commands go before the log and the broker's news
        except Exception as error:
            # A timer or a stream would only log it, and the scheme would wait for ever, as ready.
            self._failure = error
            raise
        if is_committing:
            self.tell(Committed(self.journal.trouble))
        else:
            self._set_timers(self._until_s(due_s))

    def _until_s(self, time_s: float) -> float:
        return self.clock.real_s(time_s - self.clock.now())

    def _set_timers(self, step_s: float) -> None:
        """`step_s` is the real time until the next step."""
        loop, scheme = asyncio.get_running_loop(), self.scheme
        if self._timer:
            self._timer.cancel()
        wait_s = min(step_s, self._until_s(scheme.frames_due_s))
        if wait_s < 2 * LONGEST_REST_S:
            early_s = min(wait_s, step_s - _TIMER_S)
            self._timer = loop.call_later(early_s, self._tick_at, loop.time() + wait_s)
        step_is_near = step_s < 2 * LONGEST_REST_S
        in_flight = bool(scheme.executor.ledger.in_flight)
        self.on_urgency(step_is_near or in_flight or scheme.phase is Phase.DECIDING)
        hold_garbage(not scheme.is_at_rest)
        # Later, and once for many inputs, so that commands and their answers go first.
        self._reporter = self._reporter or loop.call_later(_REPORT_S, self._report)

    # Outputs.

    def _carry_out(self, output: Output) -> None:
        match output:
            case Record():
                self.journal.append(output)
            case Remember():
                self.journal.set(output.key, output.value)
            case Commit():
                pass  # once the other outputs are out, for its answer brings more
            case Send():
                self._send_step(output.commands)
            case Decide() | Release():
                self._tasks.create_task(self._bring(self.planner.ask(output)))
            case Arm():
                self.planner.wanted = output
            case Alarm():
                self.outputs.alarm = output
            case WithholdHeartbeat():
                self._without_heartbeat = output.devices
            case _:
                assert_never(output)

    def _send_step(self, commands: Sequence[Command]) -> None:
        """Those that still have their way through the broker before them are written first."""
        for command in sorted(commands, key=lambda one: one.device not in self._relayed):
            self._tasks.create_task(self._send(command))
        if any(command.device in self._relayed for command in commands):
            # A broker on this host may be waiting for the core that our priority holds.
            asyncio.get_running_loop().call_soon(time.sleep, _RELAYING_S)

    async def _bring(self, answer: Awaitable[Answer]) -> None:
        self._step(await answer)  # its first step is checked as it leaves

    async def _send(self, command: Command) -> None:
        outcome: Outcome
        ahead_s = max(self.scheme.timescale.latest_s(self.clock.now()), self.clock.host_ahead_s())
        try:
            device = self.devices[command.device]
            outcome = await self._clocks[command.device].apply(device, command, ahead_s)
        except Exception as error:
            log.exception("a driver failed", device=command.device)
            outcome = Unknown(f"its driver failed: {error!r}")
        self._concluded.append(Concluded(command, outcome))
        # Once for all that this turn of the loop brings, or a step to many devices would keep us
        # from the next frame, and the broker from our core.
        await asyncio.sleep(0)
        if concluded := self._concluded:
            self._concluded = []
            self.tell(*concluded)

    def _report(self) -> None:
        self._reporter = None
        if not self.journal.trouble:
            self.journal.commit()
        now_s = self.clock.now() + self.journal.dating.scale_s()
        self.outputs.publish(now_s, speaks=self.leadership.speaks_for_site)

    def _publish(self, record: Record) -> None:
        if self.session and record.kind in _PUBLISHED:
            body = record.body
            if record.kind == "plan":
                body = body["plan"] | {"origin_s": body["origin_s"]}
            head = {"agent": self.leadership.agent, "event": record.event, "kind": record.kind}
            payload = json.dumps(head | {"time": record.time_s} | body)
            self.session.post(self.session.settings.topic("event"), payload)
