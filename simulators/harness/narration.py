"""What happens on a bench, told as it happens."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any

from simulators.harness.bench import Bench, Response
from simulators.plant.disturbance import Disturbance, Fault

Say = Callable[[str], None]
Line = tuple[float, str]  # with its time by the bench's clock

_PROGRESS_S = 4.0
_HEARD_WITHIN_S = 1.0  # of real time: the daemon's news comes by the broker, behind the devices'


@asynccontextmanager
async def progress(say: Say, doing: str) -> AsyncIterator[None]:
    async def tick() -> None:
        began_s = time.monotonic()
        while True:
            await asyncio.sleep(_PROGRESS_S)
            say(f"  still {doing}, after {time.monotonic() - began_s:.0f} s")

    ticking = asyncio.create_task(tick())
    try:
        yield
    finally:
        ticking.cancel()


class Narration:
    """Lines in the order of their times, though they are heard in another."""

    def __init__(self) -> None:
        self._told: set[Line] = set()
        self._clock: deque[tuple[float, float]] = deque()  # the real time, and the bench's then
        self._until_s = -math.inf

    def due(self, heard: Iterable[Line], real_s: float, now_s: float, is_over: bool) -> list[Line]:
        self._clock.append((real_s, now_s))
        told_s = max((time_s for time_s, _ in self._told), default=-math.inf)
        while self._clock and (is_over or self._clock[0][0] <= real_s - _HEARD_WITHIN_S):
            self._until_s = self._clock.popleft()[1]
        lines = sorted(line for line in set(heard) - self._told if line[0] <= self._until_s)
        self._told.update(lines)
        return [(at_s, text + " (heard late)" * (at_s < told_s)) for at_s, text in lines]


async def narrate(bench: Bench, disturbance: Disturbance, say: Say) -> Response:
    cleared_s = bench.rig.disturb(disturbance)
    lines = [(cleared_s, "the fault is cleared")]
    if isinstance(disturbance, Fault):
        lines.append((cleared_s - disturbance.cleared_after_s, f"fault at bus {disturbance.bus}"))
    narration, clock = Narration(), bench.rig.clock
    ending = asyncio.ensure_future(bench.response(cleared_s))
    said_s, began_s = time.monotonic(), bench.rig.began_s(cleared_s)
    while True:
        ended = ending.done()
        if time.monotonic() - said_s > _PROGRESS_S:
            said_s = time.monotonic()
            lines.append((clock.now(), "the agent follows the grid"))
        heard = [*lines, *_news(bench, began_s)]
        for time_s, text in narration.due(heard, time.monotonic(), clock.now(), ended):
            said_s = time.monotonic()
            say(f"  {(time_s - cleared_s) * 1e3:+8.1f} ms  {text}")
        if ended:
            return ending.result()
        await asyncio.wait([ending], timeout=0.1)


def _news(bench: Bench, since_s: float) -> list[Line]:
    def decided(plan: dict[str, Any]) -> str:
        return f"decided in {plan['decision_ms']:.1f} real ms: {plan['verdict']}. {plan['reason']}"

    news = [(plan["time"], decided(plan)) for plan in bench.heard("plan", since_s)]
    for kind, words in ("upset", "planning again"), ("withheld", "withheld"):
        news += [(e["time"], f"{words}: {e['reason']}") for e in bench.heard(kind, since_s)]
    for name, commands in bench.commands(since_s).items():
        device = bench.devices[name]
        for command in commands:
            move = (
                f"{command.offset:+.4g} {device.actuator.unit}" if command.offset else "back to 0"
            )
            news.append(
                (command.time_s, f"{name}: {move}, over {device.transport}, {command.fate}")
            )
    return news
