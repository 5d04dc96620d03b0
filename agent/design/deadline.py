"""The one thing in a decision that depends on the clock."""

import math
import time
from collections.abc import Sequence

# A verification that fails ends early, so it and its fallback take less than two.
_VERIFICATIONS = 1.4
_OVERRUN_S = 0.01  # less than the frame that a second look would cost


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
        return self.allows(0.0, last_hope=True)

    def _checked(self, allowed: bool) -> bool:
        self.checks.append(allowed if self._to_repeat is None else next(self._to_repeat, False))
        return self.checks[-1]

    def overrun_s(self, duration_s: float) -> float:
        """How late work of this length may make the answer. Half of that is given to the work."""
        if self.allows(duration_s):
            return 0.0
        self._at_s += _OVERRUN_S / 2
        return _OVERRUN_S
