"""The scan of WECC's 179 bus faults: its speed and its critical times, beside ANDES's."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from agent.studies.workers import local_cores
from benchmarks.common import ROOT, Row, andes_python, outside_data, print_rows

COMPARED = 13
FIRST_BUSES = 4, 79, 76
ANDES_LONGEST_MS = 500


def scan(site: Path, *options: str) -> tuple[dict[int, float | None], float]:
    """Critical times by bus, and the seconds that the whole command took."""
    command = [sys.executable, "-m", "agent.cli", "scan", site, "--no-lines", "--json", *options]
    # A cache of its own, so that no interrupted scan gives this one a head start.
    with tempfile.TemporaryDirectory() as cache:
        began_s = time.perf_counter()
        environment = os.environ | {"XDG_CACHE_HOME": cache}
        printed = subprocess.run(command, check=True, capture_output=True, env=environment).stdout
        took_s = time.perf_counter() - began_s
    records = map(json.loads, printed.splitlines())
    return {record["fault_bus"]: record["critical_clearing_s"] for record in records}, took_s


def our_rows(site: Path) -> Iterator[Row]:
    scan(site, "--bus", "4")  # compiles the kernels
    for what, options, target_s in ("without", ["--no-control"], 10), ("with", [], 180):
        times_s, took_s = scan(site, *options)
        yield Row(
            f"wecc: scan of {len(times_s)} bus faults {what} control, {local_cores()} cores",
            f"{took_s:.1f} s",
            "",
            f"< {target_s} s",
            took_s < target_s,
        )


def andes_rows(python: str, raw: Path, dyr: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder) / "undamped.toml"
        site.write_text(f"[grid]\ncase = '{raw.resolve()}'\ndynamics = '{dyr.resolve()}'\n")
        times_s, took_s = scan(site, "--no-control", "--separation-deg", "180", "--jobs", "1")
    ours_ms = {bus: s * 1e3 for bus, s in sorted(times_s.items()) if s is not None}
    in_range = [bus for bus, time_ms in ours_ms.items() if time_ms < ANDES_LONGEST_MS]
    gaps_ms, andes_s, failed = [], [], []
    for bus in dict.fromkeys([*FIRST_BUSES, *in_range[::7], *in_range]):
        script = ROOT / "benchmarks" / "andes_critical_time.py"
        ran = subprocess.run(
            [python, "-P", script, raw, dyr, str(bus)], check=True, capture_output=True
        )
        if (found := json.loads(ran.stdout.splitlines()[-1])) is None:
            failed.append(bus)
            continue
        ends_ms = found["holds_ms"], found["lost_ms"]
        gaps_ms.append(max(abs(ours_ms[bus] - end_ms) for end_ms in ends_ms))
        andes_s.append(found["seconds"])
        peer = "ANDES: {} to {} ms".format(*ends_ms)
        yield Row(f"wecc: critical time at bus {bus}", f"{ours_ms[bus]:.0f} ms", peer)
        if len(gaps_ms) == COMPARED:
            break
    agreeing = sum(gap_ms <= 5 for gap_ms in gaps_ms)
    yield Row(
        "wecc: critical times that are within 5 ms",
        f"{agreeing} of {len(gaps_ms)}; the worst differs by up to {max(gaps_ms):.0f} ms",
        f"ANDES found no solution at buses {failed}" if failed else "",
        "≥ 10 faults",
        agreeing >= 10,
    )
    each_s, peer_s = took_s / len(times_s), statistics.mean(andes_s)
    yield Row(
        "wecc: one critical time, one core",
        f"{each_s * 1e3:.0f} ms with start-up ({peer_s / each_s:.0f}×)",
        f"ANDES: {peer_s:.1f} s of integration",
        "≥ 100×",
        peer_s / each_s >= 100,
    )


def rows() -> Iterator[Row]:
    data = outside_data()
    yield from our_rows(data / "emergencies" / "wecc.toml")
    if python := andes_python():
        wecc = data / "grids" / "wecc"
        yield from andes_rows(python, wecc / "wecc.raw", wecc / "wecc_gencls.dyr")
    else:
        yield Row("wecc: critical times beside ANDES", "", "set ANDES_PYTHON")


if __name__ == "__main__":
    print_rows(rows())
