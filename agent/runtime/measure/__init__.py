"""From PMU streams and SCADA scans to snapshots and operating points. Only `service` does I/O."""

from agent.runtime.measure.recording import replay
from agent.runtime.measure.service import Listener, Measurements

__all__ = ["Listener", "Measurements", "replay"]
