"""The one thing in a decision that depends on the clock."""

import math
import time
from collections.abc import Sequence

from agent.design.requests import OVERRUNS_S

# A verification that fails ends early, so it and its fallback take less than two.
_VERIFICATIONS = 1.4
# In verifications, and with their Python: a look's whole search and its shortest, and a first
# round on a snapshot with time to spare for a core that has been idle.
_WHOLE, _SHORTEST, _UNHURRIED = 4.0, 1.3, 4.2
_DISTANT_OVERRUN_S = 0.04  # any longer, and news of another fault would wait too long
_FOR_ROUNDS_S = 0.005


class Deadline:
    """On the `time.perf_counter` clock. Given the `checks` of another, it repeats those."""

    def __init__(
        self,
        at_s: float = math.inf,
        verifying_s: float = 0.0,
        spare_s: float = 0.0,
        checks: Sequence[bool] | None = None,
    ) -> None:
        self._at_s, self._verifying_s, self._spare_s = at_s, verifying_s, spare_s
        self._overrun_s = 0.0  # past `at_s`
        self._to_repeat = None if checks is None else iter(checks)
        self.checks: list[bool] = []

    def allows(self, duration_s: float, *, last_hope: bool = False) -> bool:
        """Whether there is time for this, and then for a verification and its fallback.

        With no rescue in hand, it is worth risking the time that is kept spare for jitter.
        """
        end_s = time.perf_counter() + duration_s + _VERIFICATIONS * self._verifying_s
        return self._checked(end_s < self._at_s + self._spare_s * last_hope)

    def allows_more(self, *, unhurried: bool) -> bool:
        """Whether a search that could pause goes on. With no time set, `unhurried` says."""
        if math.isinf(self._at_s):
            return self._checked(unhurried)
        return self.allows(-self._overrun_s, last_hope=True)

    def _checked(self, allowed: bool) -> bool:
        self.checks.append(allowed if self._to_repeat is None else next(self._to_repeat, False))
        return self.checks[-1]

    def calls_for_haste(self, hasty_verifying_s: float) -> bool:
        """Whether there is too little time for a snapshot's search at its usual steps."""
        if is_short := not self.allows(_UNHURRIED * self._verifying_s):
            self._verifying_s = hasty_verifying_s
        return is_short

    def overrun_s(self, *, is_distant: bool) -> float:
        """How late a look's search may make its answer. Its rounds get a little of that.

        Lateness costs a distant slip's plan next to nothing, so that one may take the most.
        """
        if self.allows(_WHOLE * self._verifying_s):
            return 0.0
        shortest_s = _SHORTEST * self._verifying_s
        fitting = (one_s for one_s in OVERRUNS_S[:-1] if self.allows(shortest_s - one_s))
        overrun_s = _DISTANT_OVERRUN_S if is_distant else next(fitting, OVERRUNS_S[-1])
        self._at_s, self._overrun_s = self._at_s + _FOR_ROUNDS_S, overrun_s - _FOR_ROUNDS_S
        return overrun_s
