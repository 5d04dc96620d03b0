"""The one source of time, so that a bench can slow it down."""

import asyncio
import time


class Clock:
    """Seconds since 1970, passing at `rate` times the real speed."""

    def __init__(self, rate: float = 1.0) -> None:
        self.rate = rate
        self._origin_s = time.time()

    def now(self) -> float:
        return self._origin_s + (time.time() - self._origin_s) * self.rate

    def real_s(self, duration_s: float) -> float:
        """How long a duration on this clock lasts in real time."""
        return duration_s / self.rate

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(self.real_s(max(duration_s, 0.0)))

    async def sleep_until(self, time_s: float) -> None:
        await self.sleep(time_s - self.now())
