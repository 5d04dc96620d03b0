"""What every device driver is: it sends a command at most once, and knows the device's health."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from drivers.clock import Clock
from drivers.commands import Command, Outcome, Rating, Reading, Refused
from drivers.mqtt.session import MqttSession
from drivers.settings import Link

# A device that has not been heard for this many real seconds is unhealthy.
SILENCE_S = 2.0


@dataclass(frozen=True)
class Shared:
    """What all the drivers of a site have in common."""

    clock: Clock
    poll_s: float  # between two polls of a device, and two heartbeats
    session: MqttSession | None = None
    expiry_s: float = math.inf  # how long a command has


class Device(ABC):
    """A protocol gives the abstract methods, and reports what it hears through `_heard`.

    Making one opens nothing. It raises SetupError if the link cannot serve the rating.
    `watch` sends heartbeats only while `wants_heartbeat`, and writes anything else only while
    `may_write`. `_write` sends once, and never retries.
    """

    # Whether its driver keeps `rival_heard_s` and `beat_taken_s`, from heartbeats in the device.
    witnesses_heartbeats = False

    def __init__(self, rating: Rating, link: Link, shared: Shared) -> None:
        self.rating, self.transport, self._clock = rating, link.key, shared.clock
        self.is_relayed = link.uses_broker
        self.reading: Reading | None = None
        self.rival_heard_s = -math.inf  # these two are `time.monotonic()`
        self.beat_taken_s = -math.inf
        self.wants_heartbeat = False
        self.may_write = False  # of its own accord, to finish what a command has left undone
        self.queue_s = 0.0  # how long a command may have to wait for those to other devices
        self.description = ""  # what it says that it is
        self._tolerance = rating.tolerance
        self._asked = 0.0
        self._heard_s = -math.inf
        self._trouble: str | None = "it has not been heard yet"
        self._writing = asyncio.Lock()

    @property
    def trouble(self) -> str | None:
        """Why it cannot be relied on now."""
        if self._trouble or self.reading is None:
            return self._trouble
        if time.monotonic() - self._heard_s > SILENCE_S:
            return f"it has been silent for over {SILENCE_S:g} s"
        if not self.reading.available:
            return "it reports that it is unavailable"
        rating, offset = self.rating, self.reading.offset
        if not rating.low - self._tolerance <= offset <= rating.high + self._tolerance:
            return f"it reads {offset:g} {rating.unit}, which is outside its range"
        return None

    async def apply(self, command: Command) -> Outcome:
        """Sends the command at most once, and waits for its outcome."""
        async with self._writing:
            held = self.reading.offset if self.reading else 0.0
            if objection := self.rating.objection_from(held, command.offset):
                return Refused(f"not sent: {objection}")
            if self._clock.now() >= command.expires_s:
                return Refused("not sent: it had expired")
            self._asked = command.offset
            return await self._write(command)

    async def inspect(self) -> str:
        """What else reading can prove of it, for `commission`. Raises LinkError for a fault."""
        return ""

    def _due_s(self, command: Command) -> float:
        """When it must be seen to hold the command."""
        return command.expires_s + self.rating.operating_s

    def _heard(self, offset: float, time_s: float, *, available: bool) -> Reading:
        nearest = min((self._asked, 0.0), key=lambda known: abs(offset - known))
        if abs(offset - nearest) <= self._tolerance:
            offset = nearest
        self.reading = Reading(offset, time_s, available)
        self._heard_s, self._trouble = time.monotonic(), None
        return self.reading

    def _shows(self, reading: Reading, command: Command) -> bool:
        return abs(reading.offset - command.offset) <= self._tolerance

    @staticmethod
    @abstractmethod
    def addresses(device_id: str, link: Any, shared: Shared) -> Iterable[Hashable]:
        """Where commands over this link go. No two devices of a site may share one."""

    @staticmethod
    def points(link: Any) -> dict[Hashable, str]:
        """What a switched kind must have to itself, such as its status, with the key of each."""
        return {}

    @abstractmethod
    async def _write(self, command: Command) -> Outcome: ...

    @abstractmethod
    async def watch(self) -> None:
        """Keeps `reading` and `trouble` up to date, until cancelled."""


def driver_of(link: Link) -> type[Device]:
    driver: type[Device] = resolve_name(link.driver_name())
    return driver
