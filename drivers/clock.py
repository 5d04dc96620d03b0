"""The one source of grid time, so that a bench can slow it down."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

# A sleeper looks at the clock this often, since the clock's speed may change.
_NAP_S = 0.05


class Clock:
    """Seconds since 1970, passing at `rate` times the real speed."""

    def __init__(self, rate: float = 1.0) -> None:
        self._rate, self._origin_s = rate, time.time()

    @property
    def rate(self) -> float:
        return self._rate

    def now(self) -> float:
        return self._origin_s + (time.time() - self._origin_s) * self._rate

    def real_s(self, duration_s: float) -> float:
        """How long a duration on this clock lasts in real time."""
        return duration_s / self.rate

    async def sleep(self, duration_s: float) -> None:
        await self.sleep_until(self.now() + duration_s)

    async def sleep_until(self, time_s: float) -> None:
        while True:
            await asyncio.sleep(min(self.real_s(max(time_s - self.now(), 0.0)), _NAP_S))
            if self.now() >= time_s:
                return

    @asynccontextmanager
    async def timeout_at(self, time_s: float) -> AsyncIterator[None]:
        """As `asyncio.timeout_at`, on this clock."""
        loop = asyncio.get_running_loop()
        timer: asyncio.Handle

        def look() -> None:
            nonlocal timer
            if (left_s := self.real_s(time_s - self.now())) > 0:
                timer = loop.call_later(min(left_s, _NAP_S), look)
            else:
                timeout.reschedule(loop.time())

        async with asyncio.timeout(None) as timeout:
            timer = loop.call_soon(look)
            try:
                yield
            finally:
                timer.cancel()
