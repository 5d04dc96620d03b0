"""Alarms about one decision, which have no condition to end them and so stand for a set time."""

import math

from agent.scheme.outputs import Outbox

ALARM_S = 10.0


class TimedAlarms:
    def __init__(self, out: Outbox) -> None:
        self._out = out
        self._raised: dict[str, tuple[str, float]] = {}  # the reason, and when it ends
        self._left_to_rival = "", -math.inf

    def raise_(self, name: str, why: str) -> None:
        self._raised[name] = why, self._out.now_s + ALARM_S

    def leave_to_rival(self, plan: str) -> None:
        """A plan that was withheld for another agent is a `no_rescue` if that one falls silent."""
        why = f"{plan}: the plan was left to another agent, which has since fallen silent"
        self._left_to_rival = why, self._out.now_s + ALARM_S

    def standing(self, *, has_rival: bool) -> dict[str, str]:
        now_s = self._out.now_s
        raised = {name: why for name, (why, end_s) in self._raised.items() if now_s < end_s}
        if not has_rival and now_s < self._left_to_rival[1]:
            raised.setdefault("no_rescue", self._left_to_rival[0])
        return raised
