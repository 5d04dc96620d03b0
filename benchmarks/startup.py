"""How long `--help` takes, beside an interpreter that does nothing."""

import statistics
import subprocess
import sys
import timeit
from pathlib import Path

from benchmarks.common import Row, print_rows


def median_s(*command: str | Path) -> float:
    def run() -> None:
        subprocess.run(command, check=True, capture_output=True)

    return statistics.median(timeit.repeat(run, number=1, repeat=9))


def rows() -> list[Row]:
    peer = f"python -c pass: {median_s(sys.executable, '-c', 'pass'):.2f} s"
    names = "gridcatch", "gridcatch-bench"
    times_s = {name: median_s(Path(sys.executable).with_name(name), "--help") for name in names}
    return [Row(f"{n} --help", f"{s:.2f} s", peer, "< 0.5 s", s < 0.5) for n, s in times_s.items()]


if __name__ == "__main__":
    print_rows(rows())
