"""A battery or an inverter, moved by one of the power setpoints of SunSpec's model 704.

The setpoint is absolute. With each one go the values to which the device must revert, and its
timer. So the device itself holds both the offset and the way back, for any agent to read.
Names that end in `_w` hold vars where the power is reactive.

The device reverts at its own rate, and its priority for reactive power is left as it is. Only
function 16 and the first device of a map are used. `ControllerHb` is never written, since that
would hide the failure of the controller that owns it.
"""

import math
import time
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass

from drivers.commands import Command, Outcome, Rating, Reading
from drivers.device import Shared
from drivers.errors import LinkError, RejectedError, SetupError
from drivers.modbus.connection import ModbusConnection
from drivers.modbus.gateway import Priority
from drivers.modbus.polled import PolledDevice
from drivers.modbus.settings import Register
from drivers.sunspec.models import (
    BASES,
    Model,
    Values,
    discover,
    is_symbol,
    points_of,
    scaled,
    step_of,
)
from drivers.sunspec.powers import ACTIVE, REACTIVE
from drivers.sunspec.settings import SunSpecLink

COMMON, MEASUREMENT, CAPACITY, CONTROLS, STORAGE, OPERATION = 1, 701, 702, 704, 713, 715
REVERSION_S = 3  # as a timer's value, it also marks a setpoint as an agent's
_RENEWING_S = 0.5
_SETTLING_S = REVERSION_S + 2.0  # until then, its output may still hold some of our offset
_W_PER_MW = 1e6

_STATUS = {
    MEASUREMENT: ("W", "Var", "St", "InvSt", "ConnSt"),
    CAPACITY: (
        *("WMax", "WMaxRtg", "WChaRteMax", "WChaRteMaxRtg", "WDisChaRteMax", "WDisChaRteMaxRtg"),
        *("VarMaxInj", "VarMaxInjRtg", "VarMaxAbs", "VarMaxAbsRtg"),
    ),
    STORAGE: ("SoC", "Sta"),
    OPERATION: ("LocRemCtl",),
}
_CURTAILMENT = "WMaxLimPctEna", "WMaxLimPct"  # in model 704
_UNAVAILABLE = (
    (MEASUREMENT, "St", "OFF", "it is off"),
    *(
        (MEASUREMENT, "InvSt", state, f"its inverter is not running: its state is {state}")
        for state in ("OFF", "SLEEPING", "STARTING", "SHUTTING_DOWN", "FAULT", "STANDBY")
    ),
    (MEASUREMENT, "ConnSt", "DISCONNECTED", "it is disconnected from the grid"),
    (STORAGE, "Sta", "ERROR", "its storage reports an error"),
    (OPERATION, "LocRemCtl", "LOCAL", "it is under local control"),
)


@dataclass(frozen=True)
class _Home:
    """What the device does without us."""

    controls: Values
    output_w: float


class SunSpecDevice(PolledDevice):
    def __init__(self, rating: Rating, link: SunSpecLink, shared: Shared) -> None:
        self._power = power = REACTIVE if link.reactive else ACTIVE
        if rating.is_switched or rating.latches:
            raise SetupError("a SunSpec setpoint reverts, and this kind is switched or latches")
        if rating.unit != power.unit:
            hint = ": give `reactive = true`" if rating.unit == REACTIVE.unit else ""
            raise SetupError(
                f"this link sets {power.unit}, and its offset is in {rating.unit}{hint}"
            )
        super().__init__(rating, link, shared, ModbusConnection(link, splits_writes=False))
        self._w_per_unit = -_W_PER_MW if rating.consumes else _W_PER_MW
        self._bases = deque(BASES)
        self._models: dict[int, Model] = {}
        self._status: dict[int, Values] = {model_id: {} for model_id in _STATUS}
        self._controls: Values = {}
        self._home: _Home | None = None
        self._standing: Command | None = None  # whose timer we keep from running out
        self._written_s = -math.inf
        self._unfit: str | None = None

    @staticmethod
    def addresses(device_id: str, link: SunSpecLink, shared: Shared) -> list[Hashable]:
        return [(link.host, link.port, link.unit, link.key, link.reactive)]

    @property
    def trouble(self) -> str | None:
        return super().trouble or (self._unfit if self._is_home else None)

    # Reading.

    async def _read(self, priority: Priority) -> Reading:
        connection, began_s = self._connection, self._clock.now()
        models, status = self._models, dict(self._status)
        try:
            if priority is Priority.POLL:
                models = models or await self._discover()
                for model_id, names in _STATUS.items():
                    model = models.get(model_id)
                    status[model_id] = (
                        await model.read(connection, names, priority) if model else {}
                    )
                began_s = self._clock.now()
            elif not models:
                raise LinkError("its models are not known")
            names = *self._power.block, *_CURTAILMENT
            controls = await models[CONTROLS].read(connection, names, priority)
            self._check_overtaken(priority)
            self._models, self._status, self._controls = models, status, controls
            offset_w = self._take_up()
        except LinkError:
            if priority is Priority.POLL and not self._is_overtaken:
                self._models = {}  # it may come back with another map
            raise
        return self._heard(offset_w / self._w_per_unit, began_s, available=True)

    async def _discover(self) -> dict[int, Model]:
        models = await discover(self._connection, self._bases)
        listed = ", ".join(map(str, models)) or "none"
        if lacking := [str(one) for one in (COMMON, MEASUREMENT, CONTROLS) if one not in models]:
            cause = f"lacks SunSpec model {' and '.join(lacking)}. It has {listed}"
            raise RejectedError(f"{self._connection} {cause}")
        maker, name = await models[COMMON].texts(self._connection, "Mn", "Md")
        self.description = f"{maker} {name}, with models {listed}"
        return models

    def _take_up(self) -> float:
        """Returns the offset of its output, in watts."""
        controls, mode = self._controls, self._mode(self._controls)
        value, after = (controls[name] or 0 for name in self._power.setpoints[mode])
        step_w = self._step_w(mode)
        self._tolerance = max(self.rating.tolerance, 0.99 * step_w / _W_PER_MW)
        is_marked = controls[self._power.timer] == REVERSION_S
        if (
            controls[self._power.enable]
            and is_marked
            and (value != after or not controls[self._power.enable_after])
        ):
            if self._home is None or self._is_settled:  # another run's: the device says the rest
                back = {
                    self._power.enable: controls[self._power.enable_after],
                    self._power.setpoints[mode][0]: after,
                    self._power.timer: 0,
                }
                self._home = _Home(controls | back, after * step_w)
            return (value - after) * step_w
        if (
            self._home is None
            or self._is_settled
            or (controls[self._power.enable] and not self._standing)
        ):
            output_w = scaled(MEASUREMENT, self._power.measured, self._status[MEASUREMENT])
            if is_marked:  # left by a reversion
                controls = controls | {
                    self._power.timer: self._home.controls[self._power.timer] if self._home else 0
                }
            self._home = _Home(
                controls, value * step_w if controls[self._power.enable] else output_w
            )
            self._standing = None
        self._unfit = self._why_unfit(self._home.output_w)
        return 0.0

    @property
    def _is_settled(self) -> bool:
        return time.monotonic() - self._written_s > _SETTLING_S

    def _mode(self, controls: Values) -> str:
        """One in which it can be set, and can revert. A setpoint in force decides it."""
        if lacking := [
            name
            for name in (self._power.enable, self._power.enable_after, self._power.timer)
            if controls[name] is None
        ]:
            raise RejectedError(f"its model {CONTROLS} does not implement {', '.join(lacking)}")
        for mode, (_, after) in self._power.setpoints.items():
            is_free = not controls[self._power.enable] or controls[self._power.mode] is None
            is_allowed = is_free or is_symbol(CONTROLS, self._power.mode, controls, mode)
            if is_allowed and controls[after] is not None and self._step_w(mode) > 0:
                return mode
        pairs = ", or ".join(" and ".join(pair) for pair in self._power.setpoints.values())
        raise RejectedError(
            f"its model {CONTROLS} has no setpoint that can revert: {pairs} with a rating, and "
            "their scale factor, for the mode in force"
        )

    def _step_w(self, mode: str) -> float:
        step = step_of(CONTROLS, self._power.setpoints[mode][0], self._controls)
        return step * self._limit_w("WMax", "WMaxRtg") / 100 if mode == "W_MAX_PCT" else step

    def _limit_w(self, *names: str) -> float:
        """The first that is implemented, or NaN."""
        limits_w = (scaled(CAPACITY, name, self._status[CAPACITY]) for name in names)
        return next((limit_w for limit_w in limits_w if not math.isnan(limit_w)), math.nan)

    def _why_unfit(self, output_w: float) -> str | None:
        for model_id, name, symbol, why in _UNAVAILABLE:
            if is_symbol(model_id, name, self._status[model_id], symbol):
                return why
        if math.isnan(output_w):
            return f"its model {MEASUREMENT} does not implement {self._power.measured}"
        rating, slack_w = self.rating, self._tolerance * _W_PER_MW
        low_w, high_w = sorted(
            output_w + end * self._w_per_unit for end in (rating.low, rating.high)
        )
        least_w, most_w = self._reach_w()
        if low_w < least_w - slack_w or high_w > most_w + slack_w:
            low, high, least, most = (w / _W_PER_MW + 0.0 for w in (low_w, high_w, least_w, most_w))
            return (
                f"its range needs an output of {low:g} to {high:g} {rating.unit}, "
                f"and it can give {least:g} to {most:g} now"
            )
        return None

    def _reach_w(self) -> tuple[float, float]:
        """The least and the most that it can give now. NaN where it does not say."""
        if self._power is REACTIVE:
            absorbed_w = abs(self._limit_w("VarMaxAbs", "VarMaxAbsRtg"))
            return -absorbed_w, self._limit_w("VarMaxInj", "VarMaxInjRtg")
        rated_w = self._limit_w("WMax", "WMaxRtg")
        most_w = _least(rated_w, self._limit_w("WDisChaRteMax", "WDisChaRteMaxRtg"))
        if math.isnan(least_w := -self._limit_w("WChaRteMax", "WChaRteMaxRtg")):
            least_w = -most_w if STORAGE in self._models or math.isnan(most_w) else 0.0
        if is_symbol(CONTROLS, "WMaxLimPctEna", self._controls, "ENABLED"):
            most_w = _least(most_w, rated_w * scaled(CONTROLS, "WMaxLimPct", self._controls) / 100)
        charge = scaled(STORAGE, "SoC", self._status[STORAGE])
        return 0.0 if charge >= 100 else least_w, 0.0 if charge <= 0 else most_w

    # Writing.

    def _requests(self) -> tuple[int, int]:
        return len(self._runs(self._controls)), 1

    def _writes(self, command: Command) -> list[tuple[Register, list[int]]]:
        if not (self._models and (home := self._home)) or math.isnan(home.output_w):
            raise ValueError("its own setpoint is not known")
        if not command.offset:
            return self._runs(home.controls)
        mode = self._mode(home.controls)
        step_w, (setpoint, after) = self._step_w(mode), self._power.setpoints[mode]
        base = round(home.output_w / step_w)
        wanted = home.controls | {
            self._power.enable: 1,
            setpoint: base + round(command.offset * self._w_per_unit / step_w),
            after: base,
            self._power.enable_after: home.controls[self._power.enable],
            self._power.timer: REVERSION_S,
        }
        if wanted[self._power.mode] is not None:
            wanted[self._power.mode] = points_of(CONTROLS)[self._power.mode].symbols[mode]
        return self._runs(wanted)[::-1]  # the timer first, and the switch last

    def _runs(self, values: Values) -> list[tuple[Register, list[int]]]:
        """One write for each run of points. A device may refuse one that it does not implement."""
        start, points = self._models[CONTROLS].address, points_of(CONTROLS)
        runs: list[tuple[Register, list[int]]] = []
        for name in self._power.block:
            if values[name] is not None:
                address = start + points[name].offset
                if not runs or runs[-1][0].address + len(runs[-1][1]) != address:
                    runs.append((Register(address=address, type="uint16"), []))
                runs[-1][1].extend(points[name].encode(values[name]))
        return runs

    async def _write(self, command: Command) -> Outcome:
        self._standing, self._written_s = command if command.offset else None, time.monotonic()
        return await super()._write(command)

    async def _tend(self) -> None:
        """The heartbeat: the same setpoint again, which starts the timer afresh."""
        command, reading, began_s = self._standing, self.reading, time.monotonic()
        is_due = self.wants_heartbeat and began_s - self._written_s >= _RENEWING_S
        if is_due and command and reading and reading.offset == command.offset:
            try:
                writes = self._writes(command)
            except ValueError as error:
                raise RejectedError(f"its setpoint cannot be renewed: {error}") from None
            for first, words in writes:
                await self._write_between_commands(first, words, lambda: self.wants_heartbeat)
            self._written_s = began_s


def _least(*limits_w: float) -> float:
    return min((limit_w for limit_w in limits_w if not math.isnan(limit_w)), default=math.nan)
