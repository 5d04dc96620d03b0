"""A sign of life on standard error while numba compiles, which only a first run does."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from agent.dynamics.turns import WAITING

_DOT_EVERY_S = 1.0
_KINDS = "numba:compile", WAITING


class _Dots(event.Listener):  # type: ignore[misc]
    """A line for each kernel that takes over a second, with a dot for each second."""

    def __init__(self) -> None:
        self._depth, self._name, self._has_line = 0, "", False
        self._began_s = self._dotted_s = 0.0

    def on_start(self, happening: Any) -> None:
        if happening.kind in _KINDS:
            if not self._depth:
                self._name = happening.data["dispatcher"].py_func.__module__.rpartition(".")[2]
                self._began_s = self._dotted_s = time.monotonic()
            self._depth += 1
        if self._depth and (now_s := time.monotonic()) > self._dotted_s + _DOT_EVERY_S:
            start = f"Compiling {self._name} for this computer, once only " * (not self._has_line)
            self._has_line, self._dotted_s = True, now_s
            print(f"{start}.", end="", file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        if happening.kind in _KINDS:
            self._depth -= 1
            if self._has_line and not self._depth:
                self._has_line = False
                print(f" {time.monotonic() - self._began_s:.0f} s", file=sys.stderr)


@contextmanager
def showing_compilation() -> Iterator[None]:
    dots = _Dots()
    with (
        event.install_listener("numba:compile", dots),
        event.install_listener("numba:run_pass", dots),
        event.install_listener(WAITING, dots),
    ):
        yield
