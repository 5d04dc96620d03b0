"""Processes that need one kernel at the same time."""

import os
import subprocess
import sys
import time

import pytest

SCRIPT = """
import sys, time
from pathlib import Path
from types import SimpleNamespace
from numba.extending import overload
from agent.dynamics import turns
from agent.dynamics.simd import kernel

name, turns._PATIENCE_S = sys.argv[1], float(sys.argv[2])

def nap(duration_s):
    Path("waiting").touch()
    time.sleep(duration_s)

turns.time = SimpleNamespace(monotonic=time.monotonic, sleep=nap)

def double(x): ...

@overload(double)
def _(x):
    Path(f"compiled by {name}").touch()
    while name == "first" and not Path(sys.argv[3]).exists():
        time.sleep(0.01)
    return lambda x: 2 * x

@kernel
def twice(x):
    return double(x)

print(twice(21))
"""


@pytest.mark.parametrize(
    ("patience_s", "first_ends_on", "compilers"),
    [(600, "waiting", ["first"]), (0.2, "compiled by second", ["first", "second"])],
)
def test_the_second_waits_for_the_first_unless_that_is_stuck(
    tmp_path, patience_s, first_ends_on, compilers
):
    (tmp_path / "script.py").write_text(SCRIPT)

    def start(name):
        command = sys.executable, "script.py", name, str(patience_s), first_ends_on
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True)

    first = start("first")
    try:
        while not (tmp_path / "compiled by first").exists():
            assert first.poll() is None
            time.sleep(0.01)
        assert [one.communicate()[0] for one in (start("second"), first)] == ["42\n"] * 2
    finally:
        first.kill()
    assert sorted(path.name.split()[-1] for path in tmp_path.glob("compiled by *")) == compilers
