"""The demo as a newcomer meets it: in a fresh clone, and on a busy machine."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, NotHereError, Row, need, print_rows

RUNS, TARGET_S = 10, 90.0
_SPIN = "import os, sys\nos.sched_setaffinity(0, [int(sys.argv[1])])\nwhile True: pass"


def timed_make(clone: Path) -> tuple[float, float]:
    """How long `make demo` takes, and the longest that it prints nothing."""
    env = os.environ | {"XDG_CACHE_HOME": str(clone / "cache")}
    for name in "NUMBA_CACHE_DIR", "PYTHONPATH", "MAKEFLAGS", "VENV":
        env.pop(name, None)
    command, times_s = ["make", "demo", f"PYTHON={sys.executable}"], [time.perf_counter()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=clone, env=env, **pipes) as process:
        lines = [(time.perf_counter(), line) for line in process.stdout]
    if process.returncode:
        sys.exit("".join(line for _, line in lines))
    times_s += [*(time_s for time_s, _ in lines), time.perf_counter()]
    return times_s[-1] - times_s[0], float(np.diff(times_s).max())


def first_row(folder: Path) -> Row:
    need("git", "make")
    if not (ROOT / ".git").exists():
        raise NotHereError("it needs a git checkout")
    subprocess.run(["git", "clone", "--quiet", ROOT, clone := folder / "clone"], check=True)
    (first_s, silent_s), (second_s, _) = timed_make(clone), timed_make(clone)
    ours, peer = f"{first_s:.0f} s; {silent_s:.0f} s", f"the second: {second_s:.0f} s"
    figure = "the first `make demo`; its longest silence"
    return Row(figure, ours, peer, f"≤ {TARGET_S:g} s", first_s <= TARGET_S)


@contextmanager
def spinning() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    spinners = [subprocess.Popen([sys.executable, "-c", _SPIN, str(core)]) for core in cores]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def played(folder: Path) -> dict:
    command = sys.executable, "-m", "simulators.cli", "demo", "--json", "--out", folder
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def busy_row(folder: Path) -> Row:
    idle = played(folder / "idle")
    with spinning():
        runs = [played(folder / f"busy{k}") for k in range(RUNS)]
    rescued = sum(run["stable_with_agent"] and not run["stable_without_agent"] for run in runs)
    ours = f"{rescued} of {RUNS}; {max(run['decision_ms'] or 0 for run in runs):.0f} ms"
    figure = "the demo, with each core spinning: rescues; slowest decision"
    return Row(figure, ours, f"idle: {idle['decision_ms']:.0f} ms", "all", rescued == RUNS)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield busy_row(Path(folder))
        yield first_row(Path(folder))


if __name__ == "__main__":
    print_rows(rows())
