"""Machines that are parting, as the measurements alone show it.

The angle of the voltage behind each machine's reactance is followed from frame to frame, or
that of its shaft where no current is measured. That needs no estimate, so it goes on through faults
and slipping poles.
"""

import math
from collections.abc import Sequence

import numpy as np

from agent.arrays import Bools, Floats, Ints
from agent.estimation.channels import Readings
from agent.estimation.rotors import wrapped
from agent.estimation.shafts import Shafts
from agent.site.metering import Meter
from agent.site.site import Site
from agent.validation import listed

# It rises when the drift is past the first, and would reach the second so soon at its present rate.
_PARTING_RAD, _SLIP_RAD, _WARNING_S = math.radians(150), math.radians(300), 0.2
_TOGETHER_RAD_S, _TOGETHER_S = 3.0, 2.0
_RATE_S = 0.03  # the time over which a rate is smoothed
_FORGOTTEN_S = 0.1  # the longest silence across which a turn can be counted
_CALM_RAD_S, _SETTLING_S = 0.5, 20.0  # a calm grid's angles slowly become the new normal
_FRAMES = 2
_LEAST_EMF_PU = 0.3
_JUMP_RAD = 0.7  # no rotor leaves its path by so much between two frames
_MOST_JUMPS = 2  # in a row, as at a short fault's start and end


class OutOfStep:
    def __init__(self, site: Site, meters: Sequence[Meter]) -> None:
        model = site.model
        self.reason: str | None = None  # while the alarm stands
        self.groups: tuple[tuple[str, ...], tuple[str, ...]] = (), ()  # ahead, and behind
        self._names, self._node = np.array(model.names), model.node
        placed = [
            (m.machine if model.node == "machine" else m.bus, k) for k, m in enumerate(meters)
        ]
        pairs = np.array([pair for pair in placed if pair[0] >= 0], np.int64)
        self._nodes, self._meters = pairs.reshape(-1, 2).T
        self._impedance_pu = model.source_impedance_pu[self._nodes]
        tables = (meters[k].table for k in self._meters)
        self._is_shaft = np.array([bool(t.rotor_angle and not t.current) for t in tables], bool)
        self._shafts = Shafts(len(self._meters)) if self._is_shaft.any() else None
        self._offset_rad = np.zeros(len(model.names))  # of a meter, from the estimate
        self._jumps = np.zeros(len(model.names), np.int64)
        self._was_measured = np.zeros(len(model.names), bool)
        self._drift_rad, self._rate_rad_s, self._angle_rad = np.zeros((3, len(model.names)))
        self._heard_s = np.full(len(model.names), -np.inf)
        self._parts: tuple[bytes, list[Ints]] = b"", []
        self._time_s = self._apart_s = -math.inf
        self._frames, self._is_acknowledged = 0, False

    @property
    def reads_shafts(self) -> bool:
        return self._shafts is not None

    def acknowledge(self) -> None:
        """It rises again only after the machines have been together."""
        self.reason, self._is_acknowledged = None, self._is_acknowledged or bool(self.reason)

    def inherit(self, old: "OutOfStep") -> None:
        """The case changes after a trip, which is no time to forget a swing or an alarm."""
        _, ours, its = np.intersect1d(self._names, old._names, return_indices=True)
        self._drift_rad[:] = np.median(old._drift_rad[its]) if len(its) else 0.0
        self._drift_rad[ours] = old._drift_rad[its]
        self.reason, self.groups, self._apart_s = old.reason, old.groups, old._apart_s
        self._frames, self._is_acknowledged = old._frames, old._is_acknowledged

    def update(self, readings: Readings, estimate_rad: Floats | None, islands: Ints) -> None:
        """`estimate_rad` serves for what no PMU gives. `islands` is by node; −1 if it is off."""
        time_s = readings.time_s
        step_s, self._time_s = min(max(time_s - self._time_s, 0.0), _FORGOTTEN_S), time_s
        angle_rad, is_sequel = self._angles_rad(readings, estimate_rad, step_s)
        is_heard, since_s = ~np.isnan(angle_rad) & (islands >= 0), time_s - self._heard_s
        is_followed = is_heard & is_sequel & (np.abs(since_s) <= _FORGOTTEN_S)
        if len(followed := is_followed.nonzero()[0]) and step_s:
            self._advance(followed, angle_rad - self._angle_rad, since_s[followed], step_s)
        np.copyto(self._angle_rad, angle_rad, where=is_heard)
        self._heard_s[is_heard] = time_s
        if self._parts[0] != (key := followed.tobytes() + islands.tobytes()):
            parts = (followed[islands[followed] == k] for k in range(islands.max() + 1))
            self._parts = key, [nodes for nodes in parts if len(nodes) > 1]
        self._judge(self._parts[1], step_s)

    def _angles_rad(
        self, readings: Readings, estimate_rad: Floats | None, step_s: float
    ) -> tuple[Floats, Bools]:
        """By node, and whether each is a sequel to the one before."""
        drop_pu = readings.current_pu[self._meters] * self._impedance_pu
        drop_pu[np.isnan(drop_pu)] = 0
        emf_pu = readings.voltage_pu[self._meters] + drop_pu
        read_rad = np.angle(emf_pu)
        if self._shafts:
            shaft_rad = self._shafts.angles_rad(readings.rotor_rad[self._meters], emf_pu, step_s)
            read_rad = np.where(self._is_shaft, shaft_rad, read_rad)
        angle_rad = np.full(len(self._names), np.nan)
        angle_rad[self._nodes] = read_rad
        is_measured = ~np.isnan(angle_rad)
        angle_rad[self._nodes[(np.abs(emf_pu) <= _LEAST_EMF_PU) & ~self._is_shaft]] = np.nan
        if estimate_rad is not None:
            offset_rad = angle_rad - estimate_rad
            np.copyto(self._offset_rad, offset_rad, where=~np.isnan(offset_rad))
            np.copyto(angle_rad, estimate_rad + self._offset_rad, where=~is_measured)
        is_sequel = is_measured & self._was_measured
        if not is_sequel.all():
            is_sequel = self._without_jumps(angle_rad, is_sequel, readings.time_s)
        np.copyto(self._was_measured, is_measured, where=~np.isnan(angle_rad))
        return angle_rad, is_sequel

    def _without_jumps(self, angle_rad: Floats, is_sure: Bools, time_s: float) -> Bools:
        """A fault beside a machine makes its inferred angle jump. If that goes on, it is the rate
        that is wrong, as after a slipping machine has been tripped.
        """
        since_s = np.clip(time_s - self._heard_s, 0.0, _FORGOTTEN_S)
        moved_rad = wrapped(angle_rad - self._angle_rad)
        jump_rad = np.abs(wrapped(moved_rad - self._rate_rad_s * since_s))
        self._jumps = (self._jumps + 1) * (~is_sure & (jump_rad >= _JUMP_RAD))
        is_lost = (self._jumps > _MOST_JUMPS) & (since_s > 0)
        np.divide(moved_rad, since_s, out=self._rate_rad_s, where=is_lost)
        return np.asarray(is_sure | (jump_rad < _JUMP_RAD))

    def _advance(self, nodes: Ints, moved_rad: Floats, since_s: Floats, step_s: float) -> None:
        smoothed_rad_s = self._rate_rad_s[nodes]
        expected_rad = smoothed_rad_s * since_s
        rate_rad_s = smoothed_rad_s + wrapped(moved_rad[nodes] - expected_rad) / since_s
        # One that is not heard is taken to move with the others.
        common_rad_s = sorted(rate_rad_s.tolist())[len(nodes) // 2]
        self._drift_rad[nodes] += (rate_rad_s - common_rad_s) * since_s
        gain = step_s / (step_s + _RATE_S)
        self._rate_rad_s[nodes] = smoothed_rad_s + (rate_rad_s - smoothed_rad_s) * gain

    def _judge(self, parts: list[Ints], step_s: float) -> None:
        parting, fastest_rad_s = None, 0.0
        for nodes in parts:
            drift_rad, rate_rad_s = self._drift_rad[nodes], self._rate_rad_s[nodes].tolist()
            ahead, behind = drift_rad.argmax(), drift_rad.argmin()
            apart_rad = drift_rad[ahead] - drift_rad[behind]
            soon_rad = apart_rad + max(rate_rad_s[ahead] - rate_rad_s[behind], 0) * _WARNING_S
            parting = nodes if apart_rad > _PARTING_RAD and soon_rad > _SLIP_RAD else parting
            fastest_rad_s = max(fastest_rad_s, max(rate_rad_s) - min(rate_rad_s))
        self._frames = 0 if parting is None else self._frames + 1
        if (
            parting is not None
            and self._frames >= _FRAMES
            and not (self.reason or self._is_acknowledged)
        ):
            self._raise(parting)
        if fastest_rad_s > _TOGETHER_RAD_S or self._frames == 1 or not parts:
            self._apart_s = self._time_s
        elif abs(self._time_s - self._apart_s) > _TOGETHER_S and (
            self.reason or self._is_acknowledged
        ):
            self.reason, self._is_acknowledged, self._frames = None, False, 0
            self._drift_rad[:] = 0  # whole turns may lie between them now
        if fastest_rad_s < _CALM_RAD_S:
            self._drift_rad *= 1 - step_s / _SETTLING_S

    def _raise(self, nodes: Ints) -> None:
        order = nodes[np.argsort(self._drift_rad[nodes])]
        cut = int(np.diff(self._drift_rad[order]).argmax()) + 1
        behind, ahead = (
            tuple(self._names[np.sort(part)].tolist()) for part in np.split(order, [cut])
        )
        self.groups = ahead, behind
        self.reason = f"{self._node} {listed(ahead)} is parting from {listed(behind)}"
