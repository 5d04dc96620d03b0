"""Whether the scheme could act now, with which devices, and if not, why not."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from agent.runtime.alarms import Alarm
from agent.runtime.situation import Situation
from agent.validation import listed

if TYPE_CHECKING:
    from agent.runtime.daemon import Daemon


class Readiness:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon
        self.unavailable: frozenset[str] = frozenset()  # by SCADA's word
        self._confirmed_s = -math.inf
        self._journalled: Mapping[str, str] = {}

    def armed(self) -> None:
        self._confirmed_s = self._daemon.clock.now()

    @property
    def arming_age_s(self) -> float | None:
        """Since the armed operating point was taken, or was last confirmed by SCADA."""
        planner, confirmed_s = self._daemon.planner, self._daemon.measurements.scada_confirmed_s
        if planner.basis is None:
            return None
        if confirmed_s is not None and planner.basis.point == planner.wanted.point:
            self._confirmed_s = max(self._confirmed_s, confirmed_s)
        return self._daemon.clock.now() - self._confirmed_s

    def _barred(self) -> dict[str, str]:
        daemon = self._daemon
        owed, barred = daemon.controller.executor.ledger.owed, {}
        for name, device in daemon.devices.items():
            if trouble := device.trouble:
                barred[name] = trouble
            elif (reading := device.reading) and reading.offset and name not in owed:
                held = f"{reading.offset:g} {device.rating.unit}"
                barred[name] = f"it holds an offset of {held} that this agent did not send"
        barred |= dict.fromkeys(self.unavailable, "SCADA reports that it is unavailable")
        return barred | dict.fromkeys(daemon.controls.locked_out, "it is locked out")

    def unheld(self) -> set[str]:
        """Devices that get no heartbeat, so that they give up any offset by themselves."""
        daemon = self._daemon
        owed = daemon.controller.executor.ledger.owed
        offset = {name for name, d in daemon.devices.items() if d.reading and d.reading.offset}
        unheld = daemon.controls.locked_out | ((owed | offset) & self._barred().keys())
        unheld |= owed & daemon.controller.executor.suspects().keys()
        return {*unheld, *(owed if daemon.controller.has_no_way_home else ())}

    def situation(self) -> Situation:
        daemon = self._daemon
        inhibits = {
            "journal": daemon.journal.trouble or daemon.keeper.trouble,
            "broker": daemon.session.why_down if daemon.session else None,
        }
        return Situation(
            daemon.controls.mode,
            daemon.planner.not_armed,
            daemon.leadership.not_leading(),
            daemon.leadership.has_rival,
            _given(inhibits),
            self._barred(),
            {name: d.reading for name, d in daemon.devices.items() if d.reading and not d.trouble},
        )

    def alarm(self) -> Alarm:
        """Also journals each reason as it comes and goes."""
        daemon, situation = self._daemon, self.situation()
        left_out = daemon.controller.left_out(situation)
        none_left = len(left_out) == len(daemon.site.actuators)
        unready = {
            "stopping": "it has been told to stop" if daemon.controller.stopping else None,
            "mode" if situation.mode != "armed" else "standby": situation.forbidden,
            "arming": situation.not_armed,
            **situation.inhibits,
            "pmu": daemon.measurements.blind(),
            "no_device": "no device can be used" if none_left else None,
        }
        devices = listed(f"{name} ({why})" for name, why in sorted(left_out.items()))
        warnings = {
            **daemon.controller.alarms(),
            "devices": f"left out: {devices}" if left_out else None,
            "scada": daemon.measurements.scada_trouble,
            "arming_age": self._stale_arming(),
            "rearming": None if situation.not_armed else daemon.planner.trouble,
        }
        alarm = Alarm(_given(unready), _given(warnings))
        self._journal(alarm, left_out)
        return alarm

    def _stale_arming(self) -> str | None:
        settings, age_s = self._daemon.site.settings, self.arming_age_s
        if settings.scada and age_s is not None and age_s > settings.service.arming_age_s:
            limit_s = settings.service.arming_age_s
            return f"SCADA has not confirmed the armed operating point for over {limit_s:g} s"
        return None

    def _journal(self, alarm: Alarm, left_out: Mapping[str, str]) -> None:
        journal, before = self._daemon.journal, self._journalled
        now = {name: why for name, why in alarm.reasons.items() if name != "devices"}
        now |= {f"device {name}": why for name, why in left_out.items()}
        for name in sorted(now.keys() - before.keys()):
            journal.add("alarm", name=name, reason=now[name])
        for name in sorted(before.keys() - now.keys()):
            journal.add("alarm_cleared", name=name)
        self._journalled = now


def _given(reasons: Mapping[str, str | None]) -> dict[str, str]:
    return {name: why for name, why in reasons.items() if why}
