"""The site file's tables for PMU and SCADA inputs."""

from drivers.settings import Settings


class MeasurementTables(Settings):
    pass
