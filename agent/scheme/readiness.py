"""Whether the scheme could act now, with which devices, and if not, why not."""

import math
from collections import defaultdict
from collections.abc import Mapping

from agent.estimation.monitor import Monitor
from agent.estimation.timescale import Timescale
from agent.scheme.arming_point import ArmingPoint
from agent.scheme.executor import Executor
from agent.scheme.inputs import Conditions
from agent.scheme.outputs import Alarm, Outbox, WithholdHeartbeat
from agent.site.site import Site
from agent.validation import listed

_MOST_DETAILED = 3
_NOTHING_TO_ACT_ON = "it has nothing to act on in the grid as it now is"


class Readiness:
    def __init__(
        self,
        site: Site,
        out: Outbox,
        executor: Executor,
        point: ArmingPoint,
        monitor: Monitor | None,
        timescale: Timescale,
    ) -> None:
        self.conditions = Conditions()
        self.is_stopping = False
        self.source_heard_s = -math.inf
        self.point, self.monitor, self._timescale = point, monitor, timescale
        self.alarm = Alarm({"arming": "it is starting"})
        self._settings, self._out, self._executor = site.settings, out, executor
        self._units = {actuator.id: actuator.unit for actuator in site.actuators}
        self._withheld: frozenset[str] = frozenset()
        self._journalled: Mapping[str, str] = {}

    @property
    def not_armed(self) -> str | None:
        return self.conditions.not_armed or (
            None if self.point.is_armed else "it is still preparing"
        )

    def barred(self) -> dict[str, str]:
        """The devices that may be sent nothing, and why."""
        conditions, ledger, barred = self.conditions, self._executor.ledger, {}
        for name, reading in conditions.readings.items():
            if reading.offset and ledger.is_foreign(name, reading):
                held = f"{reading.offset:g} {self._units[name]}"
                barred[name] = f"it holds an offset of {held} that this agent did not send"
        barred |= conditions.device_troubles
        barred |= dict.fromkeys(self.point.unavailable, "SCADA reports that it is unavailable")
        return barred | dict.fromkeys(conditions.locked_out, "it is locked out")

    def left_out(self) -> dict[str, str]:
        """The devices that a new plan may not use, and why."""
        uncounted = self.point.uncounted - self._executor.ledger.owed
        late = dict.fromkeys(uncounted, "its connection's queue is not yet counted in its delay")
        absent = dict.fromkeys(self.point.absent, _NOTHING_TO_ACT_ON)
        return late | absent | self._executor.suspects() | self.barred()

    def acknowledge(self, by: str) -> None:
        if self.monitor and self.monitor.out_of_step.reason:
            self.monitor.out_of_step.acknowledge()
            self._out.record("acknowledged", name="out_of_step", by=by)

    def report(self, raised: Mapping[str, str], has_no_release: bool) -> None:
        """Puts out what has changed. `raised` is the alarms that events have raised."""
        left_out = self.left_out()
        unready = self._unready(left_out)
        alarm = Alarm(unready, {**raised, **self._warnings(left_out, unready)})
        self._journal(alarm, left_out)
        if alarm != self.alarm:
            self.alarm = alarm
            self._out.put(alarm)
        if (withheld := self._without_heartbeat(left_out, has_no_release)) != self._withheld:
            self._withheld = withheld
            self._out.put(WithholdHeartbeat(withheld))

    def _without_heartbeat(
        self, left_out: Mapping[str, str], has_no_release: bool
    ) -> frozenset[str]:
        conditions, owed = self.conditions, self._executor.ledger.owed
        moved = {name for name, reading in conditions.readings.items() if reading.offset}
        stuck = (owed | moved) & left_out.keys()
        return conditions.locked_out.union(stuck, owed if has_no_release else ())

    def _unready(self, left_out: Mapping[str, str]) -> dict[str, str]:
        conditions = self.conditions
        return _given(
            stopping="it has been told to stop" if self.is_stopping else None,
            **{"mode" if conditions.mode != "armed" else "standby": conditions.forbidden},
            arming=self.not_armed,
            journal=conditions.journal_trouble,
            broker=conditions.broker_trouble,
            pmu=self.monitor.blind(self._out.now_s) if self.monitor else None,
            clock=self._timescale.alarms(self._out.now_s)[0],
            source=None if self.monitor else self._source_trouble(),
            no_device=self._why_no_device(left_out),
        )

    def _why_no_device(self, left_out: Mapping[str, str]) -> str | None:
        """A spent device is not left out: it is sound, and plans must count what it holds."""
        spent = dict.fromkeys(self.point.idle - left_out.keys(), _NOTHING_TO_ACT_ON)
        spent |= self._executor.ledger.spent(self._out.now_s)
        if len(left_out.keys() | spent.keys()) < len(self._units):
            return None
        return "no device can be used" + (f": {_with_reasons(spent)}" if spent else "")

    def _source_trouble(self) -> str | None:
        limit_s, denied = self._settings.service.source_heartbeat_s, self.conditions.source_trouble
        if denied or limit_s is None or self._out.now_s - self.source_heard_s <= limit_s:
            return denied
        return f"the snapshot source has not been heard in the last {limit_s:g} s"

    def _warnings(self, left_out: Mapping[str, str], unready: Mapping[str, str]) -> dict[str, str]:
        now_s, exports = self._out.now_s, self.point.exports
        dead = self.monitor.dead_stations(now_s) if self.monitor and "pmu" not in unready else None
        limit_s = self._settings.service.arming_age_s
        is_stale = self._settings.scada and (self.point.age_s or 0.0) > limit_s
        stale = f"SCADA has not confirmed the prepared operating point for over {limit_s:g} s"
        return _given(
            out_of_step=self.monitor.out_of_step.reason if self.monitor else None,
            split=self.monitor.why_split if self.monitor else None,
            devices=f"left out: {_with_reasons(left_out)}" if left_out else None,
            source=self._source_trouble() if self.monitor else None,
            stations=dead and f"PMUs left out: {dead}",
            clock=None if "clock" in unready else self._timescale.alarms(now_s)[1],
            ems=exports.trouble if exports else None,
            scada=self.point.scada_trouble,
            arming_age=stale if is_stale else None,
            rearming=None if self.not_armed else self.conditions.arming_trouble,
        )

    def _journal(self, alarm: Alarm, left_out: Mapping[str, str]) -> None:
        before = self._journalled
        now = {name: why for name, why in alarm.reasons.items() if name != "devices"}
        now |= {f"device {name}": why for name, why in left_out.items()}
        for name in sorted(now.keys() - before.keys()):
            self._out.record("alarm", name=name, reason=now[name])
        for name in sorted(before.keys() - now.keys()):
            self._out.record("alarm_cleared", name=name)
        self._journalled = now


def _with_reasons(devices: Mapping[str, str]) -> str:
    """Of many, only each cause is told. The journal and the console's table have the details."""
    if len(devices) <= _MOST_DETAILED:
        return listed(f"{name} ({why})" for name, why in sorted(devices.items()))
    by_cause: dict[str, list[str]] = defaultdict(list)
    for name, why in sorted(devices.items()):
        by_cause[why.partition(": ")[0]].append(name)
    return listed(f"{listed(names)} ({cause})" for cause, names in by_cause.items())


def _given(**reasons: str | None) -> dict[str, str]:
    return {name: why for name, why in reasons.items() if why}
