"""When a first step can leave, and when it has become too late."""

from typing import NamedTuple

from agent.design.requests import OVERRUNS_S
from agent.site.settings import SiteSettings

# A snapshot that has used up `decision_ms` on its way here still gets this share of it.
_THINKING_SHARE = 0.75
_REVIEWING_SHARE = 0.5  # where a later look can mend a hasty plan
_OVERDUE_S = 0.1
_FRAME_S = 0.05  # the longest
# In real time: passing a request and its answer between processes, and a timer's overshoot.
_PASSING_S = 0.003
_TIMER_S = 0.002
_JITTER_S = 0.005  # an ordinary kernel makes a plan this late so often that each must allow for it


class Slot(NamedTuple):
    send_at_s: float  # counted from the snapshot
    window_s: float  # how much later still the plan must hold, beyond the site's margin
    budget_s: float  # the real time to search


class Timing:
    def __init__(self, settings: SiteSettings) -> None:
        self.decision_s, self._late_s = settings.limits.decision_ms / 1e3, settings.late_s
        self._asked_s = 0.0
        self.overdue_s = 2 * self.decision_s + _OVERDUE_S
        self.soon_s = (1 + _REVIEWING_SHARE) * self.decision_s  # too near for one more look
        self.longest_look_s = self.soon_s + OVERRUNS_S[-1]  # while a step is near
        self.notice_s = _REVIEWING_SHARE * self.decision_s + _FRAME_S  # to verify a step in

    def first_step(
        self, now_s: float, origin_s: float, times_late: int, clock_rate: float, is_followed: bool
    ) -> Slot:
        """After a plan that came too late, the next may leave at once, but must hold over a wider
        window of times. So lateness costs MW, and no more time than it has to.
        """
        age_s, took_s, self._asked_s = now_s - origin_s, now_s - self._asked_s, now_s
        searching_s = (_REVIEWING_SHARE if is_followed else _THINKING_SHARE) * self.decision_s
        searching_s = max(self.decision_s - age_s, searching_s)
        budget_s = max(searching_s / clock_rate - _PASSING_S, 0.0)
        window_s = max(_JITTER_S * clock_rate - self._late_s / 2, 0.0)
        if times_late:
            # One stall says little about the next decision, so it is believed only by degrees.
            window_s = max(window_s, min(1.25 * took_s, searching_s * 3**times_late))
            searching_s = min(searching_s, _PASSING_S * clock_rate)
        return Slot(max(age_s + searching_s, self.decision_s), window_s, budget_s)

    def is_past_margin(self, late_s: float, clock_rate: float) -> bool:
        return late_s > max(self._late_s, 2 * _TIMER_S * clock_rate)

    def is_punctual(self, late_s: float, clock_rate: float) -> bool:
        """Half of the margin is ours to use. The rest is for the way to the devices."""
        return late_s <= max(self._late_s / 2, _TIMER_S * clock_rate)
