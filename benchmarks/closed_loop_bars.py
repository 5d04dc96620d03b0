"""`cosim` against the reference plant that comes with the data, by that plant's own judge."""

import json
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Row, outside_data, print_rows

GRIDS = "npcc", "wecc"
_COSIM = shlex.join([sys.executable, "-m", "agent.cli", "cosim"])


def judged(bar: str, grid: str, fleet: str, *options: str) -> tuple[str, bool]:
    script = outside_data() / "referee" / "lockstep.py"
    command = [sys.executable, script, bar, grid, fleet, "--command", _COSIM, *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if not done.stdout:
        sys.exit(done.stderr)
    return done.stdout.strip().partition("; ")[2], done.returncode == 0


def with_trips(grid: str, site: Path, folder: Path) -> tuple[str, bool, int, int]:
    """Also the faults rescued, and those in which a unit was tripped."""
    log = folder / "answers.jsonl"
    logged = shlex.join(["sh", "-c", f'{_COSIM} "$@" | tee {shlex.quote(str(log))}', "cosim"])
    summary, met = judged("holds", grid, "switched", "--site", str(site), "--command", logged)
    tripping, case = set(), 0
    for answer in map(json.loads, log.open()):
        case += answer["reasons"].get("pmu") == "no frames come"
        tripping |= {case for command in answer["commands"] if command["id"].startswith("trip")}
    return summary, met, rescued_in(summary), len(tripping)


def rescued_in(summary: str) -> int:
    return int(re.findall(r"rescued (\d+)", summary)[0])


def speed_row(figure: str, summary: str) -> Row:
    slowest_ms = float(re.findall(r"p95 (\d+)", summary)[0])
    return Row(f"{figure}: slowest answer, p95", f"{slowest_ms:g} ms", "", "≤ 25", slowest_ms <= 25)


def both_fleets(grid: str, folder: Path) -> Path:
    data = (outside_data() / "detailed").resolve()
    valves, switched = ((data / f"{grid}_{one}.toml").read_text() for one in ("valves", "switched"))
    text = re.sub(r'(?m)^(case|dynamics) = "', rf'\1 = "{data.as_posix()}/', valves)
    (site := folder / "both.toml").write_text(text + switched[switched.index("\n[[actuator]]") :])
    return site


def grid_rows(grid: str, folder: Path) -> Iterator[Row]:
    valves, met = judged("holds", grid, "valves")
    yield Row(f"{grid}: valves", valves, target="holds", met=met)
    yield speed_row(f"{grid}, valves", valves)
    half, met = judged("half", grid, "valves")
    yield Row(f"{grid}: PMUs on half of the plants", half, target="half", met=met)
    site = outside_data() / "detailed" / f"{grid}_switched.toml"
    summary, met, rescued, trips = with_trips(grid, site, folder)
    yield Row(f"{grid}: switched", f"{summary}; trips in {trips}", target="holds", met=met)
    yield speed_row(f"{grid}, switched", summary)
    summary, _, together, fewer = with_trips(grid, both_fleets(grid, folder), folder)
    least = max(rescued, rescued_in(valves))
    target = f"≥ {least} rescued, trips in ≤ {trips // 2}"
    met = together >= least and fewer <= trips / 2
    yield Row(f"{grid}: both", f"{summary}; trips in {fewer}", target=target, met=met)


def rows(grids: tuple[str, ...] = GRIDS) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for grid in grids:
            yield from grid_rows(grid, Path(folder))


if __name__ == "__main__":
    print_rows(rows(tuple(sys.argv[1:]) or GRIDS))
