"""A plant running against the clock, with its devices, PMUs, SCADA and broker."""

import asyncio
import gc
import heapq
import json
import math
import time
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any, Self

import numpy as np

from agent.daemon.links import placed
from agent.daemon.logs import quieten_libraries
from agent.errors import InputError
from agent.site.site import Site
from agent.validation import Problems
from drivers.clock import Clock
from drivers.mqtt.session import Message, MqttSession
from simulators.devices.field import DeviceOptions, FieldDevices, is_loopback
from simulators.devices.scada import ScadaBench
from simulators.harness.brokers import EmbeddedBroker
from simulators.harness.ports import is_free
from simulators.harness.slowed_clock import Pace, SlowedClock
from simulators.plant import make_plant
from simulators.plant.base import Plant
from simulators.plant.disturbance import Disturbance, Fault, begin, duration_s
from simulators.plant.trace import Trace
from simulators.pmu import Impairments, PmuBench

_SLICE_S = 0.02
_SLICES_KEPT = 10_000
_SCADA_S = 0.25
_NOTICE_S = 0.05  # between asking for a disturbance and its start
_SLOW_AFTER_S = 0.006  # past the time of a step
# Where every frame is looked at: past the clearing, and before a step, which is verified again.
_LOOKING_S, _VERIFYING_S = 0.25, 0.07
_ANSWERING_S = 0.03  # past such a step


@dataclass(frozen=True)
class RigOptions:
    plant: Callable[[Site], Plant] = make_plant
    impairments: Impairments = field(default_factory=Impairments)
    devices: DeviceOptions = field(default_factory=DeviceOptions)
    slow_rate: float = 1.0  # of a SlowedClock, around each decision and each step


class Rig:
    """Uses the site's broker, and starts an embedded one if nothing listens there on loopback."""

    def __init__(self, site: Site, clock: Clock, options: RigOptions | None = None) -> None:
        self.site, self.clock, self._options = site, clock, options or RigOptions()
        self._field = FieldDevices(site, clock, self._move, self._options.devices)
        self.devices = self._field.devices
        broker = self._options.devices.broker(site)
        self.session = MqttSession(broker) if broker else None
        self.alarm: dict[str, Any] = {}  # the agent's last word
        self.events: deque[dict[str, Any]] = deque(maxlen=_SLICES_KEPT)
        self.last_snapshot: dict[str, Any] = {}
        self._pace: Pace | None = None
        if isinstance(clock, SlowedClock):
            self._pace = Pace(clock, self._options.slow_rate)
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._numbers, self._disturbances = count(), count(1)
        self._stack, self._tasks = AsyncExitStack(), asyncio.TaskGroup()
        self._running: list[asyncio.Task[None]] = []
        self._slices: deque[Trace] = deque(maxlen=_SLICES_KEPT)
        self._readings_s: deque[tuple[float, float]] = deque(maxlen=_SLICES_KEPT)  # ours, and real
        self._began_s: dict[float, float] = {}
        self.is_followed = bool(site.settings.pmu) and site.settings.grid.machines == "detailed"
        if self.session:
            self.session.subscribe(self.session.settings.topic("alarm"), self._on_alarm)
            self.session.subscribe(self.session.settings.topic("event"), self._on_event)

    async def __aenter__(self) -> Self:
        quieten_libraries()
        self.plant = self._options.plant(self.site)
        self.plant.advance(self.plant.step_s)  # compiles, before anything depends on the time
        async with AsyncExitStack() as stack:
            problems = Problems(self.site.path)
            with placed(problems, ""):
                await self._start_broker(stack)
                pmus = PmuBench(self.site, self.clock, self._options.impairments)
                self.pmus = await stack.enter_async_context(pmus)
                self._scada = await stack.enter_async_context(ScadaBench(self.site))
            problems.raise_any()
            services = await self._field.open(stack)
            gc.freeze()  # a full collection would stall the plant and the devices for 0.1 s
            stack.callback(gc.unfreeze)
            self.origin_s = self.clock.now() - self.plant.time_s
            await stack.enter_async_context(self._tasks)
            stack.callback(lambda: [task.cancel() for task in self._running])
            self._driving = self.keep_running(self._drive())
            for service in (*services, *([self.session.run()] if self.session else [])):
                self.keep_running(service)
            if period_s := self.site.settings.service.source_heartbeat_s:
                self.keep_running(self._beat(period_s / 4))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        # Not told of the caller's failure, which the task group would wrap.
        await self._stack.aclose()

    def keep_running(self, service: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        self._running.append(task := self._tasks.create_task(service))
        return task

    async def _start_broker(self, stack: AsyncExitStack) -> None:
        broker, listen = self.site.settings.mqtt, self._options.devices.listen
        if broker and not (listen or is_loopback(broker.host)):
            cause = f"{broker.host} is not loopback, and may be in service: give --listen to use it"
            raise InputError.at(self.site.path, "mqtt.host", cause)
        if broker and is_loopback(broker.host) and is_free(broker.port, broker.host):
            await stack.enter_async_context(EmbeddedBroker(broker.port, listen or broker.host))

    async def _beat(self, period_s: float) -> None:
        while self.session:
            self.session.post(self.session.settings.topic("snapshot"), '{"heartbeat": true}')
            await asyncio.sleep(period_s)

    def _move(self, actuator_id: str, offset: float, start_s: float, ramp_s: float) -> None:
        self.plant.move(actuator_id, offset, start_s - self.origin_s, ramp_s)

    async def _drive(self) -> None:
        plant_s, scanned_s = self.origin_s + self.plant.time_s, -math.inf
        while True:
            frame_s = self.pmus.next_time_s(plant_s)
            halt_s = self._pace.keep(plant_s) if self._pace else math.inf
            due_s = self._agenda[0][0] if self._agenda else math.inf
            slice_s = plant_s + _SLICE_S * self.clock.rate
            plant_s = max(plant_s, min(slice_s, frame_s, halt_s, due_s))
            await self.clock.sleep_until(plant_s)
            self._readings_s.append((self.clock.now(), time.monotonic()))
            self._slices.append(self.plant.advance(plant_s - self.origin_s))
            while self._agenda and self._agenda[0][0] <= plant_s:
                heapq.heappop(self._agenda)[2]()
            if plant_s == frame_s:
                self.pmus.sample(self.plant, frame_s)
            if plant_s - scanned_s >= _SCADA_S:
                scanned_s, devices = plant_s, self.devices.items()
                offsets = {name: device.offset for name, device in devices}
                self._scada.sample(
                    self.plant, plant_s, offsets, {n: d.available for n, d in devices}
                )

    def disturb(self, disturbance: Disturbance) -> float:
        """Starts it in a moment. Returns when it will be cleared, in seconds since 1970."""
        if isinstance(disturbance, Fault):
            disturbance.check(self.site)
        start_s = self.clock.now() + _NOTICE_S
        cleared_s = start_s + duration_s(disturbance)
        self._began_s[cleared_s] = start_s if self.is_followed else cleared_s
        self._at(start_s, lambda: begin(disturbance, self.plant))
        if not self.site.settings.pmu:
            # A time since 1970 may round to just before the breakers open.
            after_s = 1e-6 if isinstance(disturbance, Fault) else 0.0
            self._at(cleared_s + after_s, partial(self._publish_snapshot, cleared_s))
        if self._pace:
            # With PMUs, the decision waits for the next frames.
            frames_s = _LOOKING_S if self.is_followed else 0.1 if self.site.settings.pmu else 0.0
            decided_s = cleared_s + frames_s + self.site.settings.limits.decision_ms / 1e3
            self._pace.slow(self.began_s(cleared_s), decided_s + _SLOW_AFTER_S)
        return cleared_s

    def slow(self, from_s: float, to_s: float) -> None:
        """Beyond what it slows by itself, if its clock can be slowed."""
        if self._pace:
            self._pace.slow(from_s, to_s)

    def began_s(self, cleared_s: float) -> float:
        """From when the agent may act on the disturbance that is cleared then."""
        return self._began_s.get(cleared_s, cleared_s)

    def real_s(self, from_s: float, to_s: float) -> float:
        """The real time that passed between two recent times of the bench's clock."""
        first_s, last_s = np.interp([from_s, to_s], *np.array(self._readings_s).T)
        return float(last_s - first_s)

    def _at(self, time_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (time_s, next(self._numbers), action))

    def _publish_snapshot(self, time_s: float) -> None:
        self.publish(self.plant.snapshot(f"bench-{next(self._disturbances)}", time_s).to_json())

    def publish(self, snapshot: dict[str, Any], *, retain: bool = False) -> None:
        self.last_snapshot = snapshot
        if self.session:
            topic = self.session.settings.topic("snapshot")
            self.session.post(topic, json.dumps(snapshot), retain=retain)

    def reset(self) -> None:
        """Puts a new plant, at rest, in place of the old."""
        self.origin_s += self.plant.time_s
        self.plant = self._options.plant(self.site)
        self._slices.clear()

    def trace(self) -> Trace:
        """The last minutes, in the plant's own time, which starts at `origin_s`."""
        return Trace.joined([*self._slices, self.plant.state()])

    def halt(self) -> None:
        """Leaves the plant to the caller, who can then run it faster than the clock."""
        self._driving.cancel()
        if isinstance(self.clock, SlowedClock):
            self.clock.run(1.0)

    def _on_alarm(self, message: Message) -> None:
        with suppress(ValueError, TypeError):
            self.alarm = dict(json.loads(message.payload))

    def _on_event(self, message: Message) -> None:
        with suppress(ValueError, TypeError, LookupError):
            self.events.append(event := dict(json.loads(message.payload)))
            if self._pace is None:
                return
            ahead_s, after_s = (
                (_VERIFYING_S, _ANSWERING_S) if self.is_followed else (0, _SLOW_AFTER_S)
            )
            if event["kind"] == "upset":  # another decision follows
                decided_s = event["time"] + ahead_s + self.site.settings.limits.decision_ms / 1e3
                self._pace.slow(event["time"], decided_s + _SLOW_AFTER_S)
            for step in event.get("steps", ()):
                at_s = event["origin_s"] + step["at_s"]
                self._pace.slow(at_s - ahead_s, at_s + after_s)
