"""Observes the paper's model, whose state is the buses' own angles."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Bools, Floats
from agent.estimation.channels import Readings
from agent.estimation.network import Switching
from agent.estimation.observer import FrameContext, UnobservableError
from agent.estimation.rotors import Observation, wrapped
from agent.models.swing import SwingModel
from agent.site.metering import Meter
from agent.validation import listed

_DARK_PU = 0.1  # below it, a voltage's angle means little
_MOVED_SIGMAS = 10  # noise alone can part two buses by 8
_CALM_JUMP_RAD = 0.5


class BusObserver:
    def __init__(self, model: SwingModel, meters: Sequence[Meter]) -> None:
        self.model, self.rotors = model, np.flatnonzero(model.inertia > 0)
        owner = {meter.bus: k for k, meter in enumerate(meters) if meter.bus >= 0}
        self._is_metered = np.array([k in owner for k in range(len(model.names))])
        self._meter = np.array([owner.get(k, 0) for k in range(len(model.names))])
        self._rest_rad = model.rest_rad
        self._angle_rad: Floats | None = None
        self._bus: int | None = None
        self._barred = np.zeros(len(model.names), bool)
        self._was_faulted, self._moved_rad = False, 0.0
        self._before_rad = self._rest_rad

    def look(self, readings: Readings, now: FrameContext) -> Floats:
        model = self.model
        self._noise = readings.noise[self._meter]
        self._susceptance_pu = model.susceptance_pu.copy()
        self._susceptance_pu[[k for k, closed in now.switching if not closed]] = 0
        voltage_pu = np.where(self._is_metered, readings.voltage_pu[self._meter], np.nan)
        is_calm = not (now.disturbed or now.stirred or now.fallen.any())
        share = np.abs(voltage_pu) / model.voltage_pu
        wrong = (share > 1.5) | (share < 0.5) & is_calm
        if is_calm and self._angle_rad is not None and now.step_s:
            moved_rad = wrapped(np.angle(voltage_pu) - self._angle_rad)
            wrong |= np.abs(moved_rad) > _CALM_JUMP_RAD + 20 * now.step_s
        # A fault hides what is wrong with a meter, so none is let back in during one.
        self._barred = wrong = wrong | self._barred & now.disturbed
        if wrong.any():
            readings.reject(self._meter[wrong], "its voltage does not fit the grid")
            voltage_pu[wrong] = np.nan
        self._voltage_pu, self._missing = voltage_pu, np.isnan(voltage_pu)
        if self._missing.any():
            self._infer(self._missing)
        self._dip_pu = model.voltage_pu - np.abs(voltage_pu)
        return np.where(self._missing, np.nan, self._dip_pu)

    def _infer(self, missing: Bools) -> None:
        """A load bus balances its power within milliseconds, so its neighbours give its angle."""
        model, near, far = self.model, self.model.from_node, self.model.to_node
        unknown = missing & (model.inertia > 0)
        paired = missing[near] & missing[far] & (self._susceptance_pu != 0)
        unknown[near[paired]] = unknown[far[paired]] = True
        known_pu = np.nan_to_num(self._voltage_pu)
        line_pu = self._susceptance_pu * np.exp(1j * model.shift_rad)
        pull_pu = np.zeros(len(missing), complex)
        np.add.at(pull_pu, near, line_pu * known_pu[far])
        np.add.at(pull_pu, far, line_pu.conj() * known_pu[near])
        most_pu = np.abs(pull_pu) * model.voltage_pu
        unknown |= missing & (np.abs(model.injection_pu) >= 0.9 * most_pu)
        if unknown.any():
            names = listed(np.array(model.names)[unknown])
            raise UnobservableError(f"the other PMUs do not determine bus {names}")
        lead_rad = np.arcsin(model.injection_pu[missing] / most_pu[missing])
        angle_rad = np.angle(pull_pu[missing]) + lead_rad
        self._voltage_pu[missing] = model.voltage_pu[missing] * np.exp(1j * angle_rad)

    def observe(self, *, faulted: bool) -> Observation:
        model, voltage_pu = self.model, self._voltage_pu
        near, far, count = model.from_node, model.to_node, len(voltage_pu)
        line_pu = voltage_pu[near] * voltage_pu[far].conj() * self._susceptance_pu
        flow_pu, most_pu = (line_pu * np.exp(-1j * model.shift_rad)).imag, np.abs(line_pu)
        outflow_pu = np.bincount(near, flow_pu, count) - np.bincount(far, flow_pu, count)
        reach_pu = np.bincount(near, most_pu, count) + np.bincount(far, most_pu, count)
        self._follow_fault(faulted)
        variance = (self._noise / np.clip(np.abs(voltage_pu), _DARK_PU, 1)) ** 2
        values = np.array(
            [np.angle(voltage_pu), variance, outflow_pu, 1.5 * self._noise * reach_pu]
        )
        return Observation(*values[:, self.rotors])

    def _follow_fault(self, faulted: bool) -> None:
        if faulted and not self._was_faulted:
            self._bus, self._moved_rad = int(self._dip_pu.argmax()), 0.0
        if faulted or self._was_faulted:
            moved_rad = np.delete(
                wrapped(np.angle(self._voltage_pu) - self._before_rad), self._bus or 0
            )
            self._moved_rad = max(self._moved_rad, np.ptp(wrapped(moved_rad - moved_rad[0])))
        if not faulted:
            self._before_rad = np.angle(self._voltage_pu)
        self._was_faulted = faulted

    def angles_rad(self, rotor_rad: Floats, *, stirred: bool) -> Floats:
        near_rad = self._angle_rad if stirred and self._angle_rad is not None else self._rest_rad
        measured_rad = np.angle(self._voltage_pu)
        if len(self.rotors):
            near_rad = near_rad + np.median(rotor_rad - near_rad[self.rotors])
        else:
            near_rad = near_rad + (measured_rad - near_rad)[np.abs(self._voltage_pu).argmax()]
        is_lit = np.abs(self._voltage_pu) > _DARK_PU
        self._angle_rad = np.asarray(near_rad + is_lit * wrapped(measured_rad - near_rad))
        self._angle_rad[self.rotors] = rotor_rad
        return self._angle_rad

    def unmetered_rad(self, readings: Readings, switching: Switching) -> Floats | None:
        return None

    def fault_bus(self) -> int | None:
        return self._bus

    def why_unsure(self) -> str | None:
        return None

    def corroborated(self, buses: int, frames: int) -> bool:
        # This model holds the other voltages up, but a real fault moves their angles.
        return buses > 1 or self._moved_rad > _MOVED_SIGMAS * float(np.median(self._noise))

    def audit(self) -> str | None:
        return None

    def inherit(self, old: "BusObserver") -> None:
        self._angle_rad, self._before_rad = old._angle_rad, old._before_rad
        self._bus, self._moved_rad, self._was_faulted = old._bus, old._moved_rad, old._was_faulted
