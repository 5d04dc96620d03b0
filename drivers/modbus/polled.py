"""What all devices on Modbus share: polls, the time that a command needs, and its read-back."""

import asyncio
import random
from abc import abstractmethod
from collections.abc import Callable, Sequence

from drivers.commands import Applied, Command, Outcome, Rating, Reading, Refused, Unknown
from drivers.device import Device, Shared
from drivers.errors import LinkError, NotSentError, RejectedError
from drivers.modbus.connection import ModbusConnection
from drivers.modbus.gateway import Priority
from drivers.modbus.settings import Register
from drivers.settings import Link

_BETWEEN_READ_BACKS_S = 0.005
_READ_BACK_S = 0.25  # a device that answers is worth waiting for, even past the expiry
_UNANSWERED_S = 0.01
# A gateway may hold up its other units while it waits for a dead one, so that is polled seldom.
_DEAD_UNIT_S = 2.0


class OvertakenError(Exception):
    """A command began in the middle of a poll, so what that has read is out of date."""


class PolledDevice(Device):
    def __init__(
        self, rating: Rating, link: Link, shared: Shared, connection: ModbusConnection
    ) -> None:
        super().__init__(rating, link, shared)
        self._connection, self._poll_s, self._expiry_s = connection, shared.poll_s, shared.expiry_s
        self._is_overtaken = False
        self._time_share = 0.0  # the time that a command needs, over the time that it has
        self._too_slow: str | None = None

    @abstractmethod
    async def _read(self, priority: Priority) -> Reading:
        """Calls `_check_overtaken` before it takes up what it has read."""

    @abstractmethod
    async def _tend(self) -> None:
        """The writes that follow a poll's reads, by way of `_write_between_commands`."""

    @abstractmethod
    def _writes(self, command: Command) -> list[tuple[Register, list[int]]]:
        """A command's writes, in order. Raises ValueError if it cannot be put in words."""

    @abstractmethod
    def _requests(self) -> tuple[int, int]:
        """How many requests a command takes, and how many its read-back."""

    @property
    def trouble(self) -> str | None:
        is_late = self._too_slow and self._is_home and self._clock.real_s(1.0) < self._time_share
        return super().trouble or (self._too_slow if is_late else None)

    @property
    def _is_home(self) -> bool:
        """What only unfits it for a new plan must not bar its release, so it is told only then."""
        return bool(self.reading and not self.reading.offset and not self._writing.locked())

    async def watch(self) -> None:
        self._connection.join()
        try:
            # Out of step with other devices and agents, so that polls never come in a burst.
            await asyncio.sleep(random.uniform(0, self._poll_s))
            failures = 0
            while True:
                if not self._writing.locked():
                    failures = 0 if await self._poll() else failures + 1
                is_spared = failures > 1 and any(c.writing_s for c in self._connection.neighbours)
                period_s = _DEAD_UNIT_S if is_spared else self._poll_s
                await asyncio.sleep(period_s * random.uniform(0.8, 1))
        finally:
            self._connection.close()

    async def _poll(self) -> bool:
        """Returns whether the device answers."""
        self._is_overtaken = False
        try:
            await self._read(Priority.POLL)
            self._reckon()
            await self._tend()
        except OvertakenError:
            pass
        except LinkError as error:
            if self._is_overtaken:  # the command's outcome is the later word
                return True
            self._trouble = str(error)
            self._connection.writing_s = self._connection.reading_s = 0.0
            return isinstance(error, RejectedError)
        return True

    def _check_overtaken(self, priority: Priority) -> None:
        if priority is Priority.POLL and self._is_overtaken:
            raise OvertakenError

    def _reckon(self) -> None:
        """The worst case: a poll is under way, and then every other unit is commanded first."""
        own, others = self._connection, self._connection.neighbours
        answer_s = own.answer_s
        writing_s, reading_s = (count * answer_s for count in self._requests())
        poll_s = min(max(one.answer_s for one in (own, *others)), own.patience_s)
        ahead_s = sum(other.writing_s for other in others)
        self.queue_s = poll_s + ahead_s if others else 0.0
        read_s = reading_s + sum(other.reading_s for other in others)
        # One that is too slow even alone is never commanded, and so delays no other.
        is_usable = answer_s + writing_s <= self._expiry_s
        own.writing_s, own.reading_s = (writing_s, reading_s) if is_usable else (0.0, 0.0)
        needed_s = poll_s + ahead_s + writing_s
        self._time_share = max(
            needed_s / self._expiry_s, (needed_s + read_s) / max(self._expiry_s, _READ_BACK_S)
        )
        if self._time_share <= 1:
            self._too_slow = None
        elif self._too_slow is None:  # its words stay, so that the alarm does not flicker
            shared = f", {len(others) + 1} units share its connection" if others else ""
            self._too_slow = (
                f"it is too slow: its answers take {answer_s * 1e3:.0f} ms{shared}, and so a "
                f"command needs up to {(needed_s + read_s) * 1e3:.0f} ms, but "
                f"`service.expiry_ms` is {self._expiry_s * 1e3:g}"
            )

    async def _write_between_commands(
        self, first: Register, words: Sequence[int], is_allowed: Callable[[], bool]
    ) -> None:
        """It may wait in the queue, so it is dropped if a command or a ban has come meanwhile."""

        def may_leave() -> bool:
            if self._is_overtaken or not is_allowed():
                raise OvertakenError
            return True

        await self._connection.write(first, words, may_leave=may_leave)

    async def _write(self, command: Command) -> Outcome:
        self._is_overtaken, sent, doubt = True, 0, None
        try:
            for first, words in self._writes(command):
                await self._send(first, words, command)
                sent += 1
        except (ValueError, NotSentError, RejectedError) as error:
            doubt = str(error) if isinstance(error, RejectedError) else f"not sent: {error}"
            if not (sent and self._acts_on_any_write()):
                return Refused(doubt)
        except LinkError as error:
            doubt = str(error)
        return await self._confirm(command, doubt)

    def _acts_on_any_write(self) -> bool:
        """Whether a command's first writes may move it without the last."""
        return True

    async def _send(self, first: Register, words: list[int], command: Command) -> None:
        """Half of the time is kept for reading back, in case only the reply is lost."""
        clock, connection, has_left = self._clock, self._connection, False

        def may_leave() -> bool:
            nonlocal has_left
            has_left |= (in_time := clock.now() < command.expires_s)
            return in_time

        timeout_s = max((command.expires_s - clock.now()) / 2, connection.patience_s)
        try:
            async with clock.timeout_at(command.expires_s):
                await connection.write(first, words, timeout_s, Priority.COMMAND, may_leave)
        except TimeoutError:
            if has_left:
                raise LinkError(f"{connection} did not answer the write") from None
            raise NotSentError(f"{connection} could not be reached in time") from None

    async def _confirm(self, command: Command, doubt: str | None) -> Outcome:
        """Reads may lag behind what a device does, so one that shows no change proves nothing."""
        wait_s = max(_UNANSWERED_S, 2 * self._connection.answer_s) if doubt else _READ_BACK_S
        while True:
            began_s = self._clock.now()
            try:
                async with self._clock.timeout_at(max(self._due_s(command), began_s + wait_s)):
                    reading = await self._read(Priority.READ_BACK)
            except (LinkError, TimeoutError) as error:
                found, began_s = f"it was not read back: {error}".strip(": "), self._clock.now()
            else:
                if self._shows(reading, command):
                    return Applied(f"read back, though {doubt}" if doubt else "")
                found, wait_s = f"it reads {reading.offset:g} {self.rating.unit}", _READ_BACK_S
            if began_s >= self._due_s(command):
                return Unknown(f"{doubt}, and {found}" if doubt else f"acknowledged, but {found}")
            await asyncio.sleep(_BETWEEN_READ_BACKS_S)
