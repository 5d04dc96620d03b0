"""One offset over time."""

from bisect import bisect_left, bisect_right


class Track:
    """Piecewise linear, and zero until its first move. Two knots at one time make a jump."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._values: list[float] = []

    def move(self, start_s: float, ramp_s: float, target: float) -> None:
        """Ramps from wherever it is at `start_s`, in place of all that was to follow."""
        value, kept = self.after(start_s), bisect_right(self._times_s, start_s)
        self._times_s[kept:] = start_s, start_s + ramp_s
        self._values[kept:] = value, target

    @property
    def target(self) -> float:
        return self._values[-1] if self._values else 0.0

    def before(self, time_s: float) -> float:
        return self._value(bisect_left(self._times_s, time_s), time_s)

    def after(self, time_s: float) -> float:
        return self._value(bisect_right(self._times_s, time_s), time_s)

    def next_knot_s(self, time_s: float) -> float:
        knot = bisect_right(self._times_s, time_s)
        return self._times_s[knot] if knot < len(self._times_s) else float("inf")

    def _value(self, knot: int, time_s: float) -> float:
        if knot == 0:
            return 0.0
        if knot == len(self._times_s):
            return self._values[-1]
        (start_s, end_s), (first, last) = (
            self._times_s[knot - 1 : knot + 1],
            self._values[knot - 1 : knot + 1],
        )
        return first + (last - first) * (time_s - start_s) / (end_s - start_s)
