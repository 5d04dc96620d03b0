"""The site file's tables for the daemon."""

from drivers.settings import Settings


class ServiceTables(Settings):
    pass
