"""The site file's tables for the console."""

from drivers.settings import Settings


class ConsoleTables(Settings):
    pass
