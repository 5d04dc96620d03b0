"""The entry point."""

from agent.cli.main import run_commands
from simulators.cli import commands


def main() -> None:
    run_commands(commands, "Simulated grids, devices and PMUs to run gridcatch against.")
