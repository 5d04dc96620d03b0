"""When an event needs a fresh look. Most frames need only a comparison with the forecast."""

import math

import numpy as np

from agent.arrays import Floats
from agent.design.requests import Answer, Forecast
from agent.estimation.findings import Tracked
from agent.validation import listed

_FOLLOWED_S = 10.0  # after the last news, as long as a plan must hold
_PAUSE_S = 1.0  # between two events of one long swing, so that a new arming can take over
_RETRY_S = 0.05
_GAP_S, _SILENT_S = 0.1, 0.5
_ACTING_S = 12.0  # pulses that have not settled the grid by then will not
_ANGLE_RAD, _SPEED_RAD_S, _SIGMAS = math.radians(3), 0.3, 3.0


class Lookout:
    """Times are the snapshots', but for those called `now_s`."""

    def __init__(self) -> None:
        self.latest: Tracked | None = None
        self._changes: list[str] = []
        self._forecast: Forecast | None = None
        self._origin_s = self._checked_step_s = self._changed_s = -math.inf
        self._look_again_s = 0.0  # after that origin
        self._seen_s = self._news_s = self._paused_s = -math.inf  # these three are as `now_s`
        self._faulted_s = -math.inf  # the first frame of the fault that is on
        self._acted_s = math.inf  # as `now_s`: the first command since the network last changed

    @property
    def faulted_s(self) -> float:
        """For how long the fault has been seen."""
        found = self.latest
        return (found.snapshot.time or 0.0) - self._faulted_s if found and found.is_faulted else 0.0

    def note_action(self, now_s: float) -> None:
        self._news_s, self._acted_s = now_s, min(self._acted_s, now_s)

    def has_given_up(self, now_s: float) -> bool:
        return now_s - self._acted_s > _ACTING_S

    def saw(self, found: Tracked, now_s: float) -> None:
        if found.change or now_s - self._seen_s > _SILENT_S:
            self._acted_s = math.inf
        if not (found.is_faulted and self.latest and self.latest.is_faulted):
            self._faulted_s = found.snapshot.time or now_s
        self.latest, self._seen_s = found, now_s
        if found.change:
            self._changes = [*self._changes[-7:], found.change]
            self._changed_s = found.snapshot.time or now_s

    def may_begin(self, now_s: float) -> bool:
        return bool(self._changes) or abs(now_s - self._paused_s) > _PAUSE_S

    def is_following(self, now_s: float) -> bool:
        return now_s - self._seen_s < _SILENT_S and now_s - self._news_s < _FOLLOWED_S

    def stranded(self, now_s: float) -> Tracked | None:
        """The last state, if the next is overdue."""
        return self.latest if now_s - self._seen_s > _GAP_S else None

    def pause(self, now_s: float) -> None:
        self._paused_s, self._forecast, self._changes = now_s, None, []

    def retry_soon(self, now_s: float) -> None:
        """After a refused state: the next may well be fresh, and the disturbance still stands."""
        self.pause(now_s - _PAUSE_S + _RETRY_S)

    def note_news(self, now_s: float) -> None:
        self._news_s = now_s

    def take_changes(self, now_s: float) -> list[str]:
        changes, self._changes = self._changes, []
        self._news_s = now_s if changes else self._news_s
        return changes

    def expect(self, answer: Answer, origin_s: float) -> None:
        """Just after a change, an estimate improves fastest and an action has most effect. So a
        search that found nothing is repeated at once, and then at twice the interval each time.
        """
        self._forecast, self._origin_s, plan = answer.forecast, origin_s, answer.plan
        self._look_again_s = answer.forecast.look_again_s if answer.forecast else 0.0
        if plan.verdict == "no_rescue" and not plan.steps:
            self._look_again_s = min(self._look_again_s, origin_s - self._changed_s)

    def missed(self, answer: Answer) -> Tracked | None:
        """A state that came during that look, and cannot wait: it has news, or a search goes on."""
        found = self.latest
        is_newer = found and (found.snapshot.time or 0.0) > self._origin_s
        return found if is_newer and answer.stands and (self._changes or answer.paused) else None

    def why_look(self, found: Tracked, near_step_s: float | None) -> str | None:
        """`near_step_s` is the time of a step that must be verified now, if it is to be at all."""
        snapshot, forecast = found.snapshot, self._forecast
        if self._changes:
            return listed(self._changes)
        if near_step_s not in (None, self._checked_step_s):
            self._checked_step_s = near_step_s or 0.0
            return "a step is due"
        age_s = (snapshot.time or 0.0) - self._origin_s
        if forecast is None or age_s >= self._look_again_s:
            return "a routine check"
        angle_rad, speed_rad_s = forecast.at(age_s)
        error_rad_s = np.zeros(len(angle_rad))
        is_on = np.ones(len(angle_rad), bool)
        if detail := snapshot.state:
            is_on[list(detail.tripped)] = False
            error_rad_s += 0.0 if detail.speed_error_rad_s is None else detail.speed_error_rad_s
        off_rad, off_rad_s = snapshot.angle_rad - angle_rad, snapshot.speed_rad_s - speed_rad_s
        beyond = np.abs(off_rad - _middle(off_rad[is_on])) / _ANGLE_RAD
        allowed_rad_s = _SPEED_RAD_S + _SIGMAS * error_rad_s
        beyond = np.maximum(beyond, np.abs(off_rad_s - _middle(off_rad_s[is_on])) / allowed_rad_s)
        if (beyond * is_on).max() > 1:
            return f"machine {snapshot.names[(beyond * is_on).argmax()]} has left the forecast"
        return None


def _middle(values: Floats) -> float:
    """numpy's median would cost a tenth of a frame."""
    return float(np.sort(values)[len(values) // 2])
