"""A verdict, and the steps that carry it out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from agent.errors import InputError

Verdict = Literal["no_action", "act", "no_rescue"]
Evidence = Literal["simulated", "certified"]


@dataclass(frozen=True)
class Step:
    at_s: float  # when it is sent, counted from the snapshot's time
    offsets: Mapping[str, float]  # by actuator id; each stands until that actuator's next
    evidence: Evidence = "simulated"


@dataclass(frozen=True)
class Plan:
    name: str
    verdict: Verdict
    reason: str
    decision_ms: float
    steps: tuple[Step, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "verdict": self.verdict,
            "reason": self.reason,
            "decision_ms": self.decision_ms,
            "steps": [
                {"at_s": step.at_s, "offsets": dict(step.offsets), "evidence": step.evidence}
                for step in self.steps
            ],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Plan":
        try:
            steps = tuple(Step(s["at_s"], s["offsets"], s["evidence"]) for s in data["steps"])
            return cls(data["name"], data["verdict"], data["reason"], data["decision_ms"], steps)
        except KeyError as error:
            raise InputError.at("plan", error.args[0], "this key is required") from None


def peak_offsets(steps: Iterable[Step]) -> dict[str, float]:
    """The offset of greatest size that each actuator is given."""
    peaks: dict[str, float] = {}
    for step in steps:
        for actuator_id, offset in step.offsets.items():
            if abs(offset) > abs(peaks.get(actuator_id, 0.0)):
                peaks[actuator_id] = offset
    return peaks


def standing_offsets(steps: Iterable[Step]) -> dict[str, float]:
    """The offsets, other than zero, that these steps leave in force."""
    last = {actuator_id: offset for step in steps for actuator_id, offset in step.offsets.items()}
    return {actuator_id: offset for actuator_id, offset in last.items() if offset}
