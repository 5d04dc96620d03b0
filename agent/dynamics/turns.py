"""One process compiles a kernel, and others that need it wait to load it from the cache."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from zlib import crc32

from numba.core import event

WAITING = "gridcatch:waiting"  # a kind of numba event, for the whole wait and for each nap in it
_PATIENCE_S = 40.0  # the other process may have been stopped
_NAP_S = 0.1


def taking_turns(kernel: Any) -> Any:
    """`kernel` is a numba function with a cache."""
    compile_alone = kernel.compile

    def compile_in_turn(signature: Any) -> Any:
        with _turn(kernel, crc32(f"{kernel.__qualname__}{signature}".encode())):
            return compile_alone(signature)

    kernel.compile = compile_in_turn
    return kernel


@cache
def _lock_file(folder: str) -> int:
    """It stays open, since closing it would give up all of this process's locks."""
    return os.open(Path(folder, "compiling.lock"), os.O_WRONLY | os.O_CREAT, 0o644)


def _is_taken(folder: str, byte: int, operation: int) -> bool:
    try:
        fcntl.lockf(_lock_file(folder), operation, 1, byte)
    except OSError as error:
        # Any other error is of a place that gives no locks, where each compiles for itself.
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def _turn(kernel: Any, byte: int) -> Iterator[None]:
    folder, end_s = kernel.stats.cache_path, time.monotonic() + _PATIENCE_S
    with event.trigger_event(WAITING, {"dispatcher": kernel}):
        while _is_taken(folder, byte, fcntl.LOCK_EX | fcntl.LOCK_NB) and time.monotonic() < end_s:
            with event.trigger_event(WAITING):
                time.sleep(_NAP_S)
    try:
        yield
    finally:
        _is_taken(folder, byte, fcntl.LOCK_UN)
