"""Where a C37.118 stream is."""

from typing import Literal

from pydantic import Field

from drivers.settings import Host, Port, Settings


class StreamSettings(Settings):
    """A PMU or a concentrator."""

    host: Host = "127.0.0.1"
    """Its name or address."""
    port: Port = 4712
    """The port on which it takes commands."""
    id: int = Field(1, ge=0, le=65535)
    """The stream's IDCODE."""
    transport: Literal["tcp", "udp"] = "tcp"
    """What carries both commands and data."""

    def __str__(self) -> str:
        return f"{self.transport}://{self.host}:{self.port}/{self.id}"
