"""What the daemon asks of an arming, and how each question is answered."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from agent.design.plan import Plan, Step
from agent.grid.topology import BranchName
from agent.site.snapshot import Snapshot

if TYPE_CHECKING:
    from agent.design.arming import Arming


@dataclass(frozen=True)
class Decide:
    """Times count from the snapshot's."""

    snapshot: Snapshot
    send_at_s: float
    history: tuple[Step, ...]
    unavailable: frozenset[str]
    budget_s: float  # real time

    def answer(self, arming: "Arming") -> Plan:
        return arming.decide(
            self.snapshot,
            send_at_s=self.send_at_s,
            history=self.history,
            unavailable=self.unavailable,
            budget_s=self.budget_s,
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "send_at_s": self.send_at_s,
            "history": _steps_to_json(self.history),
            "unavailable": sorted(self.unavailable),
            "budget_s": self.budget_s,
        }


@dataclass(frozen=True)
class Return:
    """Times count from the answer."""

    offsets: Mapping[str, float]
    open_branches: tuple[BranchName, ...]
    # The last snapshot, while the grid may still swing from it, with the steps since and its age.
    snapshot: Snapshot | None = None
    history: tuple[Step, ...] = ()
    age_s: float = 0.0

    def answer(self, arming: "Arming") -> Plan:
        return arming.plan_return(self.offsets)

    def to_json(self) -> dict[str, Any]:
        return {
            "offsets": dict(self.offsets),
            "open_branches": [branch.to_json() for branch in self.open_branches],
            "snapshot": self.snapshot and self.snapshot.to_json(),
            "history": _steps_to_json(self.history),
            "age_s": self.age_s,
        }


Question = Decide | Return


def _steps_to_json(steps: tuple[Step, ...]) -> list[dict[str, Any]]:
    return [{"at_s": step.at_s, "offsets": dict(step.offsets)} for step in steps]


def question_from_json(data: Mapping[str, Any], snapshot: Snapshot | None) -> Question:
    history = tuple(Step(step["at_s"], step["offsets"]) for step in data["history"])
    if "offsets" in data:
        opened = tuple(map(branch_from_json, data["open_branches"]))
        return Return(data["offsets"], opened, snapshot, history, data["age_s"])
    assert snapshot is not None
    unavailable = frozenset(data["unavailable"])
    return Decide(snapshot, data["send_at_s"], history, unavailable, data["budget_s"])


def branch_from_json(data: Mapping[str, Any]) -> BranchName:
    return BranchName(data["from"], data["to"], data.get("circuit"))
