"""The one source of grid time, so that a bench can slow it down."""

import asyncio
import time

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
