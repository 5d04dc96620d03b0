"""The site file's table for the console."""

from drivers.settings import Host, Port, Secret, Settings


class ConsoleSettings(Settings):
    """`[console]`"""

    port: Port
    """Serve the console, the metrics and the health checks over HTTP on this port."""
    host: Host = "127.0.0.1"
    """The address to listen on."""
    token: Secret | None = None
    """Needed to change the mode, lock devices out, or acknowledge an alarm on the console."""
    names: tuple[Host, ...] = ()
    """Host names by which browsers may reach it. IP addresses and `localhost` always work."""


class ConsoleTables(Settings):
    console: ConsoleSettings | None = None
    """The operator's web page."""
