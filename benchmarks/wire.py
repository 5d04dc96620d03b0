"""When packets reached the bench's ports on loopback, by the kernel's own timestamps."""

import asyncio
import re
import subprocess
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path

from agent.site.site import Site
from benchmarks.common import NotHereError

_MOST_PACKETS, _LONGEST_S = 2_000_000, 3600
_MQTT_COMMAND = re.compile(rb'/command{"id": (\d+),')
# A write of the standard map's six registers, of which the second two are the id.
_MODBUS_COMMAND = re.compile(rb"\x10\0\0\0\x06\x0c.{4}(.{4})", re.S)


@asynccontextmanager
async def capturing(site: Site, path: Path) -> AsyncIterator[None]:
    """What the broker passes on, and what Modbus devices are sent. It needs the right to."""
    ports = [f"dst port {table.modbus.port}" for table in site.settings.actuator if table.modbus]
    ours = " or ".join([f"src port {site.settings.mqtt.port}", *ports])
    limits = "-c", str(_MOST_PACKETS), "-a", f"duration:{_LONGEST_S}"
    command = "dumpcap", "-q", "-i", "lo", "-s", "4000", "-f", f"tcp and ({ours})", *limits
    process = await asyncio.create_subprocess_exec(*command, "-w", path, stderr=subprocess.PIPE)
    while not (line := await process.stderr.readline()).startswith(b"File:"):
        if not line:
            raise NotHereError("dumpcap cannot capture on loopback")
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
        self._first_s: dict[int, float] = {}  # by command's id
        for time_s, text in pairs:
            data = bytes.fromhex(text)
            ids = [*map(int, _MQTT_COMMAND.findall(data))]
            ids += map(int.from_bytes, _MODBUS_COMMAND.findall(data))
            for key in ids:
                self._first_s.setdefault(key, float(time_s))

    def last_command_s(self, ids: Iterable[int]) -> float:
        return max(self._first_s[number] for number in ids)
