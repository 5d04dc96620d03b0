"""Detailed WECC through PMU frames, the real daemon and Mosquitto, in real time."""

import asyncio
import itertools
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from agent.grid.topology import BranchName
from agent.site.reader import load_site
from benchmarks.common import Row, need, print_rows
from benchmarks.response import bare_message_ms, on_the_wire_ms, summary
from benchmarks.subjects import Subject, rescuable, subject
from benchmarks.wire import Packets, capturing
from simulators.harness.bench import Bench, Response, open_bench
from simulators.harness.brokers import Mosquitto
from simulators.plant.disturbance import Fault

EVENTS, TARGET_MS, DECISION_MS = 200, 50.0, 20.0
_PAST_CRITICAL = 1.15
_WATCHED_S, _ARRIVING_S = 0.6, 0.03


def faults(grid: Subject) -> list[Fault]:
    """Those that the reference rescues, cleared so late that there is no doubt to wait out."""
    if not grid.data:
        own = rescuable(load_site(grid.site), _PAST_CRITICAL)
        return [Fault(fault.bus, clearing_ms / 1e3) for fault, clearing_ms, _ in own]
    cases = map(json.loads, grid.site.with_name("wecc_faults.jsonl").open())
    found = (
        Fault(
            case["bus"],
            _PAST_CRITICAL * case["critical_clearing_s"],
            (BranchName(*case["open"]),) if case["open"] else (),
        )
        for case in cases
        if case.get("valves_mw") and case["reactance_pu"] <= 1e-4
    )
    return list(dict.fromkeys(found))


async def first_response(bench: Bench, fault: Fault) -> Response:
    """Once the first step is out, the PMUs fall silent, which ends the event ten seconds sooner."""
    rig, began_s = bench.rig, bench.rig.clock.now()
    cleared_s = rig.disturb(fault)
    await bench.until(
        "a command", lambda: bench.commands(began_s) or rig.clock.now() > cleared_s + _WATCHED_S
    )
    await asyncio.sleep(_ARRIVING_S)
    with patch.object(rig.pmus, "sample"):
        await bench.until("the event to end", lambda: bench.heard("end", began_s))
        await asyncio.sleep(0.2)
        rig.reset()
    end = bench.heard("end", began_s)[0]
    plans, commands = bench.heard("plan", began_s), bench.commands(began_s)
    await asyncio.sleep(0.5)
    await bench.until_ready()
    return Response(end["event"], cleared_s, plans, end["result"], commands)


def timed(figure: str, times_s: np.ndarray, peer: str) -> Row:
    times_ms = (times_s * 1e3).tolist() or [math.inf]
    met = bool(np.percentile(times_ms, 99, method="nearest") <= TARGET_MS)
    within = sum(time_ms <= TARGET_MS for time_ms in times_ms)
    ours = f"{summary(times_ms)}; {within} of {len(times_s)} in time"
    return Row(f"{figure}: median, p99, worst", ours, peer, f"p99 ≤ {TARGET_MS:g} ms", met)


async def measured(grid: Subject, folder: Path, count: int) -> list[Row]:
    site, played = grid.site, itertools.islice(itertools.cycle(faults(grid)), count)
    changes = {"limits": {"decision_ms": DECISION_MS}, "scada": None}
    async with open_bench(site, folder, pmus=True, changes=changes, broker=Mosquitto) as bench:
        async with capturing(bench.site, capture := folder / "wire.pcapng"):
            responses = [await first_response(bench, fault) for fault in played]
        peer = f"one bare MQTT message: {summary(await bare_message_ms(bench))}"
        acted = [one for one in responses if one.sent_plan]
        clear_s = np.array([bench.rig.pmus.next_time_s(one.cleared_s) for one in acted])
    packets, origin_s = Packets(capture), np.array([one.sent_plan["origin_s"] for one in acted])
    arrived_s = origin_s + np.array([on_the_wire_ms(one, packets) for one in acted]) / 1e3
    taken_s = np.array([one.received_s for one in acted])
    found = [
        timed("from the first clear frame to the devices", arrived_s - clear_s, peer),
        timed("from the frame decided on", arrived_s - origin_s, peer),
        timed("from the first clear frame until the bench has read them", taken_s - clear_s, peer),
    ]
    early, late = (origin_s < clear_s - 1e-3).sum(), (origin_s > clear_s + 1e-3).sum()
    ours = f"{early}, {len(acted) - early - late}, {late}, {count - len(acted)}"
    return [*found, Row("decided in the fault, at its end, later, not at all", ours)]


def rows(count: int = EVENTS) -> Iterator[Row]:
    need("mosquitto", "dumpcap", "tshark")
    yield from (grid := subject(detailed=True)).skipped("response_detailed")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        yield from asyncio.run(measured(grid, Path(folder), count))


if __name__ == "__main__":
    print_rows(rows(*map(int, sys.argv[1:])))
