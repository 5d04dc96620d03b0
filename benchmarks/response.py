"""Through the real daemon and Mosquitto, in real time: from its input to the devices."""

import asyncio
import itertools
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import agent
from benchmarks.common import ROOT, Row, outside_data, print_rows
from simulators.bench import Bench, open_bench
from simulators.brokers import Mosquitto
from simulators.disturbance import Disturbance
from simulators.examples import EXAMPLES
from simulators.ports import free_port

EVENTS = 200
_SETTLING_S = 1.0  # for the estimator, after the plant is put back at rest


async def responses_ms(
    bench: Bench, disturbances: Iterable[Disturbance], count: int
) -> list[float]:
    """Infinite where nothing was sent, so that a failure cannot improve the figure."""
    times_ms, (daemon,) = [], bench.agents
    for disturbance in itertools.islice(itertools.cycle(disturbances), count):
        response = await bench.disturb(disturbance)
        noted = next(s for s in daemon.logged("snapshot") if s["event_id"] == response.event)
        # Frames leave the bench at their own time, so that is the earliest that they can arrive.
        from_s = response.plans[0]["origin_s"] if bench.site.settings.pmu else noted["arrived_s"]
        after_clearing_ms = np.inf if response.response_ms is None else response.response_ms
        times_ms.append(after_clearing_ms - (from_s - response.cleared_s) * 1e3)
        bench.rig.reset()
        if bench.site.settings.pmu:
            await asyncio.sleep(_SETTLING_S)
            await bench.until_ready()
    return times_ms


async def bare_message_ms(bench: Bench) -> list[float]:
    """The peer: the same broker passes one message, with no daemon in the way."""
    session, arrived, times_ms = bench.rig.session, asyncio.Queue(), []
    topic = session.settings.topic("event")
    session.subscribe(topic, lambda _: arrived.put_nowait(time.perf_counter()))
    for _ in range(EVENTS):
        await asyncio.sleep(0.01)
        began_s = time.perf_counter()
        await session.publish(topic, '{"kind": "probe", "time": 0}')
        times_ms.append((await arrived.get() - began_s) * 1e3)
    return times_ms


@asynccontextmanager
async def busy_browser(port: int) -> AsyncIterator[None]:
    command = sys.executable, "-m", "benchmarks.busy_browser", str(port)
    process = await asyncio.create_subprocess_exec(*command, cwd=ROOT)
    try:
        yield
        assert process.returncode is None, "the browser stopped early"
    finally:
        process.kill()
        await process.wait()


def summary(times_ms: list[float]) -> str:
    median_ms, p99_ms = np.percentile(times_ms, [50, 99], method="nearest")
    return f"{median_ms:.1f}, {p99_ms:.1f}, {max(times_ms):.1f} ms"


def row(figure: str, times_ms: list[float], peer: str, target_ms: float) -> Row:
    met = bool(np.percentile(times_ms, 99, method="nearest") <= target_ms)
    figure = f"{figure}: median, p99 and worst of {len(times_ms)}"
    return Row(figure, summary(times_ms), peer, f"p99 ≤ {target_ms} ms", met)


async def wecc_rows(folder: Path, count: int) -> list[Row]:
    stem = outside_data() / "emergencies" / "wecc"
    site = agent.load_site(stem.with_suffix(".toml"))
    arming, snapshots = agent.arm(site), agent.read_snapshots(stem.with_suffix(".jsonl"), site)
    # One round finds these, so each gives commands to time, wherever the deadline falls.
    rescued = [s for s in snapshots if arming.decide(s, budget_s=0).verdict == "act"]
    changes = {"console": {"port": (port := free_port())}}
    async with open_bench(site.path, folder, changes=changes, broker=Mosquitto) as bench:
        quiet_ms = await responses_ms(bench, rescued, count)
        async with busy_browser(port):
            busy_ms = await responses_ms(bench, rescued, count)
        peer = f"one bare MQTT message: {summary(await bare_message_ms(bench))}"
    return [
        row("wecc: snapshot to devices", quiet_ms, peer, 30),
        row("wecc: the same under a busy browser", busy_ms, "", 30),
    ]


async def pmu_row(folder: Path, count: int) -> Row:
    example = EXAMPLES["ieee39"]
    async with open_bench(example.site_path, folder, broker=Mosquitto) as bench:
        times_ms = await responses_ms(bench, [example.cause], count)
    return row("ieee39: PMU frames to devices", times_ms, "", 35)


def rows(count: int = EVENTS) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        yield from asyncio.run(wecc_rows(Path(folder) / "wecc", count))
        yield asyncio.run(pmu_row(Path(folder) / "ieee39", count))


if __name__ == "__main__":
    print_rows(rows(*map(int, sys.argv[1:])))
