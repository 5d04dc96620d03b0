"""Prometheus metrics, from the daemon's status and its journal."""

from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from agent.console.stages import STAGES, stages_of
from agent.journal.controls import MODES
from agent.journal.event import RecordedEvent
from agent.journal.reader import JournalReader
from agent.scheme.outputs import Record

_STAGES_HELP = (
    "Latency of each stage: measurement (the snapshot's age on arrival), decision, journal, "
    "response (from the snapshot's time until the first step left) and confirmation"
)
_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.15, 0.25, 1.0)


class Metrics:
    def __init__(self, journal: JournalReader) -> None:
        self._journal, self._read_to = journal, journal.last_record_id("started")
        self._totals = registry = CollectorRegistry()
        common: dict[str, Any] = {"namespace": "gridcatch", "registry": registry}
        self._events = Counter("events", "Events that have ended", ["result"], **common)
        self._commands = Counter("commands", "Commands", ["outcome"], **common)
        self._refused = Counter("refused", "Inputs that were not decided on", **common)
        self._armings = Counter("armings", "Times prepared", **common)
        self._stages = Histogram(
            "stage_seconds", _STAGES_HELP, ["stage"], buckets=_BUCKETS_S, **common
        )
        for stage in STAGES:
            self._stages.labels(stage)
        for outcome in ("applied", "refused", "unknown"):
            self._commands.labels(outcome)

    def exposition(self, status: dict[str, Any] | None) -> bytes:
        for record in self._journal.since(self._read_to):
            self._read_to = record.id
            self._count(record)
        return generate_latest(self._totals) + generate_latest(_gauges(status))

    def _count(self, record: Record) -> None:
        if record.kind == "outcome":
            self._commands.labels(record.body["outcome"]).inc()
        elif record.kind in ("refused", "armed"):
            (self._refused if record.kind == "refused" else self._armings).inc()
        elif record.kind == "end" and record.event:
            self._events.labels(record.body["result"]).inc()
            records = self._journal.event(record.event) or [record]
            event = RecordedEvent(record.event, self._journal.folder, records)
            for stage, duration_s in stages_of(event).items():
                self._stages.labels(stage).observe(duration_s)


def _gauges(status: dict[str, Any] | None) -> CollectorRegistry:
    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, label: str | None = None) -> Gauge:
        return Gauge(name, meaning, [label] if label else [], "gridcatch", registry=registry)

    gauge("ready", "Whether a fault now would be acted on").set(bool(status and status["ready"]))
    if status is None:
        return registry
    if status["arming_age_s"] is not None:
        meaning = "Since the prepared operating point was confirmed"
        gauge("arming_age_seconds", meaning).set(status["arming_age_s"])
    for (name, meaning, label), values in {
        ("mode", "The mode", "mode"): {mode: mode == status["mode"] for mode in MODES},
        ("alarm", "Reasons for the alarm", "reason"): dict.fromkeys(status["reasons"], True),
        ("device_usable", "Whether a plan may use it", "device"): {
            device["id"]: not device["trouble"] for device in status["devices"]
        },
        ("pmu_healthy", "Whether its frames are used", "station"): {
            pmu["name"]: not pmu["trouble"] for pmu in status["pmus"]
        },
    }.items():
        family = gauge(name, meaning, label)
        for key, value in values.items():
            family.labels(key).set(value)
    return registry
