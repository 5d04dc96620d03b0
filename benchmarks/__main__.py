"""`make bench`: one table. Name benchmarks to run those instead of the usual ones."""

import argparse
import importlib
import sys
import time
import traceback

import psutil

from benchmarks.common import NotHereError, Row, print_rows

USUAL = [
    "closed_loop_bars",
    "campaign",
    "other_events",
    "decisions",
    "trajectory",
    "scale",
    "large_grids",
    "response",
    "paper_designs",
    "response_detailed",
    "demo",
]
OTHERS = [
    "certificates",
    "power_flow",
    "models",
    "reading",
    "wild_cases",
    "scan",
    "review",
    "detailed_speed",
    "detailed_grids",
    "andes_loop",
    "pmu_load",
    "startup",
    "false_certificates",
    "pmu_quiet",
    "frame_cost",
    "quiet_day",
    "actions",
    "inverter_plants",
    "kills",
    "trip_kills",
    "soak",
    "exports",
    "clock_steps",
    "guards",
]


def busy_and_stolen_s() -> tuple[float, float]:
    """Stolen time is when a virtual core had work, and its host ran something else."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system + times.steal, times.steal


parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(USUAL + OTHERS))
names = parser.parse_args().names or USUAL
if unknown := sorted({*names} - {*USUAL, *OTHERS}):
    parser.error(f"no benchmark is called {unknown[0]}")
rows, has_failed = [], False
try:
    for name in names:
        print(f"{name}…", file=sys.stderr, flush=True)
        began_s, (busy_s, stolen_s) = time.monotonic(), busy_and_stolen_s()
        try:
            for row in importlib.import_module(f"benchmarks.{name}").rows():
                rows.append(row)
        except NotHereError as error:
            rows.append(Row(f"{name}: what is left of it", f"skipped: {error}"))
        except (Exception, SystemExit):
            traceback.print_exc()
            rows.append(Row(f"{name}: what is left of it", "failed: see above", met=False))
            has_failed = True
        now_busy_s, now_stolen_s = busy_and_stolen_s()
        stolen = (now_stolen_s - stolen_s) / max(now_busy_s - busy_s, 1.0)
        took = f"{name} took {time.monotonic() - began_s:.0f} s"
        print(f"{took}; the host stole {stolen:.0%} of the busy time", file=sys.stderr, flush=True)
finally:  # an hour's figures outlive Ctrl-C
    print_rows(rows)
sys.exit(has_failed)
