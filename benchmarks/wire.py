"""When packets reached the bench's ports on loopback, by the kernel's own timestamps."""

import asyncio
import subprocess
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path

from agent.site.site import Site

_MOST_PACKETS, _LONGEST_S = 2_000_000, 1800


@asynccontextmanager
async def capturing(site: Site, path: Path) -> AsyncIterator[None]:
    """What the broker passes on, and what Modbus devices are sent. It needs the right to."""
    ports = [f"dst port {table.modbus.port}" for table in site.settings.actuator if table.modbus]
    ours = " or ".join([f"src port {site.settings.mqtt.port}", *ports])
    limits = "-c", str(_MOST_PACKETS), "-a", f"duration:{_LONGEST_S}"
    command = "dumpcap", "-q", "-i", "lo", "-s", "400", "-f", f"tcp and ({ours})", *limits
    process = await asyncio.create_subprocess_exec(*command, "-w", path, stderr=subprocess.PIPE)
    while not (line := await process.stderr.readline()).startswith(b"File:"):
        if not line:
            raise SystemExit("dumpcap cannot capture on loopback: see docs/benchmarks.md")
    try:
        yield
        await asyncio.sleep(1)  # for it to write out what it holds
    finally:
        process.terminate()
        await process.wait()


class Packets:
    def __init__(self, path: Path) -> None:
        fields = "-e", "frame.time_epoch", "-e", "tcp.payload"
        command = "tshark", "-r", path, "-Y", "tcp.payload", "-T", "fields", *fields
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        pairs = (line.split() for line in lines.splitlines())
        self._packets = [(float(time_s), bytes.fromhex(data)) for time_s, data in pairs]

    def _first_s(self, *marks: bytes) -> float:
        return next(time_s for time_s, data in self._packets if any(m in data for m in marks))

    def snapshot_s(self, name: str) -> float:
        return self._first_s(f'"name": "{name}"'.encode())

    def last_command_s(self, ids: Iterable[int]) -> float:
        return max(self._first_s(n.to_bytes(4), f'{{"id": {n},'.encode()) for n in ids)
