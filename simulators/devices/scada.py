"""A plant's injections, breakers and devices as a site's SCADA points."""

import asyncio
import json
import math
from collections.abc import Mapping
from contextlib import AsyncExitStack, suppress
from typing import Self

from agent.models.ac import AcModel
from agent.models.actuators import Actuator, Quantity
from agent.site.measurement import BreakerPoint, GenerationPoint, LoadPoint, Point
from agent.site.site import Site
from drivers.modbus.registers import encode
from drivers.modbus.server import SilenceError, serve_modbus
from drivers.modbus.settings import Table
from drivers.mqtt.session import MqttSession
from simulators.harness.ports import LOOPBACK
from simulators.plant import classical_plant
from simulators.plant.base import Plant
from simulators.pmu.tables import branch_table


def site_tables(site: Site, port: int) -> str:
    """Every injection, breaker and device of a site that has no SCADA, on one Modbus server."""
    generation_mw, load_mw = classical_plant(site).injections_mw()
    subjects = [f'"generation", machine = {json.dumps(name)}' for name in generation_mw]
    subjects += [f'"load", bus = {bus}' for bus in load_mw]
    subjects += [f'"breaker", branch = {branch_table(b)}' for b in site.model.branch_index.names]
    subjects += [
        f'"{kind}", actuator = {json.dumps(actuator.id, ensure_ascii=False)}'
        for actuator in site.actuators
        for kind in ("setpoint", "available")
    ]
    points = "".join(
        f"  {{ kind = {subject}, modbus = {{ address = {2 * k} }} }},\n"
        for k, subject in enumerate(subjects)
    )
    return f"\n[scada]\nmodbus = {{ port = {port} }}\nperiod_s = 0.5\npoint = [\n{points}]\n"


class ScadaBench:
    def __init__(self, site: Site) -> None:
        self._site, self._settings = site, site.settings.scada
        self._actuators = {actuator.id: actuator for actuator in site.actuators}
        self._words: dict[tuple[Table, int], int] = {}
        self._mqtt: MqttSession | None = None
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        scada, broker = self._settings, self._site.settings.mqtt
        if scada and scada.modbus:
            server = serve_modbus({scada.modbus.unit: self}, LOOPBACK, scada.modbus.port)
            await self._stack.enter_async_context(server)
        if scada and broker and any(point.topic for point in scada.point):
            self._mqtt = MqttSession(broker)
            self._stack.push_async_callback(_stop, asyncio.create_task(self._mqtt.run()))
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._stack.aclose()

    def read(self, table: Table, address: int, count: int) -> list[int]:
        if not self._words:
            raise SilenceError
        return [self._words[table, at] for at in range(address, address + count)]

    def write(self, table: Table, address: int, words: list[int]) -> None:
        raise LookupError("SCADA points are read only")

    def sample(
        self,
        plant: Plant,
        time_s: float,
        setpoints: Mapping[str, float],
        available: Mapping[str, bool],
    ) -> None:
        """`setpoints` are the offsets that the devices have accepted."""
        if not self._settings:
            return
        model, closed = self._site.model, plant.closed()
        generation_mw, load_mw = plant.injections_mw()
        generation_mw = _with_trips_taken_up(generation_mw, plant)

        def value_of(point: Point) -> float:
            if isinstance(point, GenerationPoint):
                return generation_mw.get(model.names[model.layout.find_machine(point.machine)], 0.0)
            if isinstance(point, LoadPoint):
                return load_mw.get(point.bus, 0.0)
            if isinstance(point, BreakerPoint):
                is_closed = closed[model.branch_index.find(point.branch.name)]
                return point.closed_when if is_closed else not point.closed_when
            if point.kind == "available":
                return available.get(point.actuator, True)
            base = _own_setpoint(self._actuators[point.actuator], plant, generation_mw)
            return base + setpoints.get(point.actuator, 0.0)

        for point in self._settings.point:
            value = float(value_of(point))
            if register := point.modbus:
                for at, word in enumerate(encode(register, value), start=register.address):
                    self._words[register.table, at] = word
            elif self._mqtt and point.topic:
                self._mqtt.post(point.topic, json.dumps(value))


def _with_trips_taken_up(generation_mw: Mapping[str, float], plant: Plant) -> dict[str, float]:
    """SCADA measures what machines give, and the others give what a tripped one no longer does."""
    model = plant.site.model
    if not (isinstance(model, AcModel) and 0 < plant.running.sum() < len(model.names)):
        return dict(generation_mw)
    lost_mw = model.mechanical_pu @ (1 - plant.running) * model.base_mva
    weights = model.inertia * plant.running
    more_mw = dict(zip(model.names, (lost_mw * weights / weights.sum()).tolist(), strict=True))
    return {name: mw + more_mw.get(name, 0.0) for name, mw in generation_mw.items()}


def _own_setpoint(actuator: Actuator, plant: Plant, generation_mw: Mapping[str, float]) -> float:
    """What the device is set to, without the agent's offset."""
    model = plant.site.model
    for effect in actuator.effects:
        sign = math.copysign(1, effect.scale)
        if effect.quantity is Quantity.SHAFT_POWER:
            output_mw = generation_mw.get(model.names[effect.index], 0.0)
            return sign * output_mw - plant.offset(actuator.id, plant.time_s)
        if effect.quantity is Quantity.SHIFT:
            return sign * math.degrees(model.branch_shift_rad(effect.index))
    return 0.0


async def _stop(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
