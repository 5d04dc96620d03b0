"""Observes the AC model's machines: E = V + zI at each terminal.

With those EMFs the network alone gives every voltage, however the machines swing and whatever is
inside them. What the meters read beyond that is a fault's current, or a missing machine's error.
"""

import math
from collections.abc import Sequence

import numpy as np

from agent.arrays import Bools, Complexes, Floats, Ints
from agent.estimation.channels import Readings
from agent.estimation.locator import Locator
from agent.estimation.network import Network, Switching
from agent.estimation.observer import LEARNING_S, FrameContext, UnobservableError
from agent.estimation.rotors import Observation
from agent.models.ac import AcModel
from agent.site.metering import Meter
from agent.validation import listed

_CALM_JUMP, _WILDEST_JUMP = 0.2, 1.0  # of an EMF from where it was expected, as a share of it
_EMF_SHARES = 0.4, 1.9
_BUS_ERROR_PU = 0.2
_FROZEN_ERROR_PU = 0.03
_IDLE_SHARE = 0.02  # of the current that is due
_UNEXPLAINED_PU = 0.05
_MOST_DOUBT_RAD_S = 0.5
_INFERRED_RAD = 0.02  # the error that uncertain loads put in an unmeasured machine's angle
_MISMATCH_RAD = 3.0  # of an EMF's angle, for each share that its magnitude has moved
_MISMATCH_S = 1.0
_ALIGNING_S = 10.0


class MachineObserver:
    def __init__(self, model: AcModel, meters: Sequence[Meter]) -> None:
        count = len(model.names)
        self.model, self.rotors = model, np.arange(count)
        self._meters = np.array([k for k, meter in enumerate(meters) if meter.bus >= 0], np.int64)
        self._network = Network(model, np.array([meters[k].bus for k in self._meters], np.int64))
        self._is_bus_meter = np.array([meters[k].machine < 0 for k in self._meters], bool)
        owner = {meter.machine: k for k, meter in enumerate(meters) if meter.machine >= 0}
        self._is_metered = np.array([k in owner for k in range(count)])
        self._meter = np.array([owner.get(k, 0) for k in range(count)])
        self._has_current = np.array([bool(meters[k].table.current) for k in self._meter])
        terminal_pu = model.voltage_pu[model.terminal]
        rest_pu = model.emf_pu * np.exp(1j * model.rest_rad)
        self._lead = rest_pu / terminal_pu
        self._rating_pu = np.array([unit.rating_pu for unit in model.case.machines])
        self._armed_pu = np.abs((rest_pu - terminal_pu) * model.machine_admittance_pu)
        self._missed_pu = np.zeros(count)  # the current that was due when it was found to be off
        # What is learnt. `ratio` is of a voltage to the network's: transformers and loads err.
        self._magnitude_pu, self._mismatch = model.emf_pu.copy(), 0.0
        self._ratio = np.ones(len(self._meters), complex)
        self._alignment, self._aligned = np.zeros(count, complex), np.zeros(count)
        self._learnt = 0
        self._barred: dict[int, str] = {}
        self._sound_pu = np.full(len(self._meters), np.nan, complex)
        self._locator, self._was_faulted = Locator(model), False

    def look(self, readings: Readings, now: FrameContext) -> Floats:
        self._readings, self._now = readings, now
        self._transfer = self._network.transfer(now.switching)
        # A fault hides what is wrong with a meter, so none is let back in during one.
        for meter, cause in self._barred.items() if now.disturbed else ():
            readings.reject(np.array([meter]), cause)
        self._fit()
        if now.disturbed:
            wrong, cause = self._frozen(), "its values are frozen"
        else:
            wrong = self._is_bus_meter & (np.abs(self._residual_pu) > _BUS_ERROR_PU)
            cause = "its voltage does not fit the grid"
        if wrong.any():
            self._bar(self._meters[wrong], cause)
            self._fit()
        good = self._good
        if self._missing.any():
            self._inference = self._transfer.inference(good, self._missing)
            if self._inference is None:
                names = listed(np.array(self.model.names)[self._missing])
                raise UnobservableError(f"the other PMUs do not determine machine {names}")
        return np.asarray(np.abs(self._network_pu) - np.abs(self._voltage_pu))

    def _frozen(self) -> Bools:
        """Meters that have not moved at all, though the fault that the others see reaches them."""
        still: Bools = self._voltage_pu == self._sound_pu
        if still.any():
            live = self._good[~still[self._good]]
            explained, current_pu = self._transfer.fault_fits(live, self._residual_pu[live])
            bus = explained.argmax()
            felt_pu = self._transfer.impedance_pu[: len(still), bus] * current_pu[bus]
            still &= np.abs(felt_pu) > _FROZEN_ERROR_PU
        return still

    def _bar(self, meters: Ints, cause: str) -> None:
        self._readings.reject(meters, cause)
        self._barred |= dict.fromkeys(meters.tolist(), cause)

    def _fit(self) -> None:
        emf_pu = self._measured_emf_pu()
        self._missing = missing = np.isnan(emf_pu)
        if missing.any():
            expected_rad = self._now.expected_rad
            if expected_rad is None:
                turned = np.nansum(emf_pu * np.exp(-1j * self.model.rest_rad))
                expected_rad = self.model.rest_rad + np.angle(turned)
            emf_pu[missing] = (self._magnitude_pu * np.exp(1j * expected_rad))[missing]
        self._emf_pu, self._sound_grid_pu = emf_pu, self._transfer.gain @ emf_pu
        self._voltage_pu = self._readings.voltage_pu[self._meters]
        self._good = np.flatnonzero(~np.isnan(self._voltage_pu))
        self._network_pu = self._sound_grid_pu[: len(self._meters)] * self._ratio
        self._residual_pu = self._voltage_pu - self._network_pu

    def _measured_emf_pu(self) -> Complexes:
        model, readings, now = self.model, self._readings, self._now
        voltage_pu = np.where(self._is_metered, readings.voltage_pu[self._meter], np.nan)
        current_pu = readings.current_pu[self._meter]
        if (idle := self._idle(voltage_pu, current_pu)).any():
            readings.reject(self._meter[idle], "it measures no current")
            names = listed(np.array(model.names)[idle])
            raise UnobservableError(f"machine {names} carries no current, and may have tripped")
        emf_pu = voltage_pu + current_pu / model.machine_admittance_pu
        self._shaft = np.exp(1j * readings.rotor_rad[self._meter])
        if not self._has_current.all():
            aligned_pu = self._magnitude_pu * self._shaft * np.exp(1j * np.angle(self._alignment))
            guess_pu = np.where(self._aligned > 0, aligned_pu, voltage_pu * self._lead)
            emf_pu = np.where(self._has_current, emf_pu, guess_pu + 0 * voltage_pu * self._shaft)
        share = np.abs(emf_pu) / model.emf_pu
        wrong = (share < _EMF_SHARES[0]) | (share > _EMF_SHARES[1])
        if now.expected_rad is not None:
            jump = np.abs(emf_pu / self._magnitude_pu - np.exp(1j * now.expected_rad))
            wrong |= jump > (_WILDEST_JUMP if now.disturbed or now.stirred else _CALM_JUMP)
        if wrong.any():
            self._bar(self._meter[wrong], "its voltage and current do not fit its machine")
            emf_pu[wrong] = np.nan
        return np.asarray(emf_pu)

    def _idle(self, voltage_pu: Complexes, current_pu: Complexes) -> Bools:
        """One that was lightly loaded shows it only by not answering a move of its terminal."""
        due_pu = np.maximum(self._armed_pu, self._missed_pu)
        if (expected_rad := self._now.expected_rad) is not None:
            drop_pu = self._magnitude_pu * np.exp(1j * expected_rad) - voltage_pu
            due_pu = np.fmax(due_pu, np.abs(drop_pu * self.model.machine_admittance_pu))
        flows = np.abs(current_pu) >= _IDLE_SHARE * due_pu
        idle: Bools = ~(flows | np.isnan(current_pu)) & (np.abs(voltage_pu) > 0.5)
        idle &= due_pu > 0.1 * self._rating_pu
        self._missed_pu = np.where(idle, due_pu, self._missed_pu * ~flows)
        return idle

    def observe(self, *, faulted: bool) -> Observation:
        model, missing, emf_pu = self.model, self._missing, self._emf_pu
        noise = self._readings.noise[self._meter]
        terminal_pu = self._sound_grid_pu[len(self._meters) :]
        if faulted:
            self._locator = self._locator if self._was_faulted else Locator(model)
            residual_pu = self._residual_pu[self._good]
            terminal_pu = terminal_pu + self._locator.fit(self._transfer, self._good, residual_pu)
        self._was_faulted = faulted
        terminal_pu = np.where(missing, terminal_pu, self._readings.voltage_pu[self._meter])
        flow_pu = emf_pu * np.conj((emf_pu - terminal_pu) * model.machine_admittance_pu)
        self._power_pu, error_pu = flow_pu.real, 1.5 * noise * np.abs(flow_pu)
        error_pu += ~self._has_current * 0.3 * np.abs(model.mechanical_pu)
        if faulted:
            self._power_pu, doubt_pu = self._locator.bridge(
                self._power_pu, missing, emf_pu, noise[~missing].max(initial=0.0), self._now.step_s
            )
            error_pu += doubt_pu
        angle_rad, variance = np.angle(emf_pu), noise**2 + self._doubt_rad(noise) ** 2
        if (shaft := ~np.isnan(self._shaft) & (self._aligned > 0) & ~missing).any():
            angle_rad[shaft] = np.angle(self._shaft * self._alignment)[shaft]
            variance[shaft] = noise[shaft] ** 2
        if missing.any():
            assert self._inference is not None
            inferred_pu = emf_pu[missing] + self._inference.solver @ self._residual_pu[self._good]
            angle_rad[missing] = np.angle(inferred_pu)
            spread_rad = self._inference.gain * noise[~missing].max(initial=0.0) + _INFERRED_RAD
            variance[missing] += math.inf if faulted else spread_rad**2
            error_pu[missing] += 0.1 * np.abs(model.mechanical_pu[missing])
        if not (faulted or self._now.disturbed):
            self._learn(terminal_pu)
        return Observation(angle_rad, variance, self._power_pu, error_pu)

    def _doubt_rad(self, noise: Floats) -> float:
        """A classical EMF keeps its magnitude. One that does not has also left its rotor."""
        moved = np.abs(np.abs(self._emf_pu) / self._magnitude_pu - 1) - 4 * noise
        fading = self._mismatch * math.exp(-self._now.step_s / _MISMATCH_S)
        self._mismatch = max(fading, float(moved.max())) if self._learnt else 0.0
        return _MISMATCH_RAD * self._mismatch

    def _learn(self, terminal_pu: Complexes) -> None:
        self._learnt += 1
        step_s, good = self._now.step_s, self._good
        gain = max(step_s / LEARNING_S, 1 / self._learnt)
        self._magnitude_pu += gain * (np.abs(self._emf_pu) - self._magnitude_pu)
        self._sound_pu = self._voltage_pu
        self._barred = {
            k: cause for k, cause in self._barred.items() if k in self._readings.troubles
        }
        # It would learn a missing machine's error, and in a swing it would divide by little.
        if not (self._missing.any() or self._now.stirred):
            error = self._residual_pu[good] / self._network_pu[good]
            self._ratio[good] *= 1 + step_s / LEARNING_S * error
        due: Bools = ~np.isnan(self._shaft) & ~self._missing
        due &= (self._aligned == 0) | (not self._now.stirred)
        if due.any():
            self._aligned += due
            emf_pu = np.where(self._has_current, self._emf_pu, terminal_pu * self._lead)[due]
            gains = np.maximum(step_s / _ALIGNING_S, 1 / self._aligned[due])
            self._alignment[due] += gains * (emf_pu / self._shaft[due] - self._alignment[due])

    def angles_rad(self, rotor_rad: Floats, *, stirred: bool) -> Floats:
        return rotor_rad.copy()

    def unmetered_rad(self, readings: Readings, switching: Switching) -> Floats | None:
        """A tripped machine does no harm here: V + zI is then the EMF that feeds nothing."""
        model, voltage_pu = self.model, readings.voltage_pu[self._meters]
        drop_pu = readings.current_pu[self._meter] / model.machine_admittance_pu
        emf_pu = np.where(self._is_metered, readings.voltage_pu[self._meter] + drop_pu, np.nan)
        missing, good = np.isnan(emf_pu), np.flatnonzero(~np.isnan(voltage_pu))
        transfer = self._network.transfer(switching)
        if not missing.any() or (inference := transfer.inference(good, missing)) is None:
            return None
        gain, seen_pu = transfer.gain[good], (voltage_pu / self._ratio)[good]
        emf_pu[missing] = inference.solver @ (seen_pu - gain[:, ~missing] @ emf_pu[~missing])
        if np.abs(seen_pu - gain @ emf_pu).max() > _UNEXPLAINED_PU:  # a fault is on
            return None
        is_sound = missing & (np.abs(emf_pu) > _EMF_SHARES[0] * model.emf_pu)
        return np.where(is_sound, np.angle(emf_pu), np.nan)

    def fault_bus(self) -> int | None:
        return self._locator.bus

    def why_unsure(self) -> str | None:
        unsure = ~(self._locator.speed_doubt_rad_s < _MOST_DOUBT_RAD_S)
        names = listed(np.array(self.model.names)[unsure])
        return f"it is too near machine {names}, whose PMU is missing" if names else None

    def corroborated(self, buses: int, frames: int) -> bool:
        return buses > 1 or (frames > 1 and self.fault_bus() is not None)

    def audit(self) -> str | None:
        armed_pu = self.model.mechanical_pu
        backwards = self._power_pu * armed_pu < -0.25 * armed_pu**2
        if (backwards := backwards & (np.abs(armed_pu) > 0.1 * self._rating_pu)).any():
            names = listed(np.array(self.model.names)[backwards])
            return f"the power of machine {names} flows backwards: check the current's polarity"
        return None

    def inherit(self, old: "MachineObserver") -> None:
        self._magnitude_pu, self._mismatch = old._magnitude_pu, old._mismatch
        self._alignment, self._aligned, self._learnt = old._alignment, old._aligned, old._learnt
        self._barred, self._sound_pu = old._barred, old._sound_pu
        self._locator, self._missed_pu = old._locator, old._missed_pu
        self._was_faulted = old._was_faulted
