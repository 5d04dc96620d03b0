"""Simulated PMUs: a plant's phasors as C37.118 streams."""

from simulators.pmu.bench import PmuBench
from simulators.pmu.frames import Impairments
from simulators.pmu.tables import site_tables

__all__ = ["Impairments", "PmuBench", "site_tables"]
