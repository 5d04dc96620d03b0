"""`Sources` against the bench's PMUs and SCADA, over sockets."""

import asyncio
import re
from contextlib import asynccontextmanager

import numpy as np
import pytest

from agent.daemon.sources import Sources
from agent.design.requests import Arm
from agent.errors import InputError
from agent.grid.topology import BranchName
from agent.journal.recording import Recording
from agent.scheme.core import Scheme
from agent.scheme.inputs import Armed
from agent.scheme.outputs import Record
from drivers.clock import Clock
from drivers.mqtt.session import MqttSession
from simulators import pmu
from simulators.devices import scada
from simulators.harness.brokers import EmbeddedBroker
from simulators.harness.ports import free_port
from simulators.plant import make_plant
from tests.agent.estimation.conftest import stations_of, until, with_tables
from tests.drivers.pmu.test_client import running
from tests.support.commands import gridcatch_in_process
from tests.support.ieee39 import GENERATORS, ieee39_site

LINE = BranchName(16, 17, "1")
START_S = 1_800_000_000


class Heard:
    """Steps a scheme with what the sockets bring, and keeps what it asks and records."""

    def __init__(self, site, clock, session=None):
        self.clock, self.outputs = clock, []
        self.scheme = Scheme(site, clock.now())
        self.sources = Sources(site, clock, session, self.tell)
        self.tell(Armed(site))

    def tell(self, *inputs):
        self.outputs += self.scheme.step(self.clock.now(), *inputs)

    def records(self, kind):
        return [one.body for one in self.outputs if isinstance(one, Record) and one.kind == kind]

    @property
    def points(self):
        return [one.point for one in self.outputs if isinstance(one, Arm) and one.point]


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return ieee39_site(tmp_path_factory.mktemp("ieee39"), GENERATORS)


class PlantClock(Clock):
    """Stands at the plant's time, so that a busy machine loses no frame."""

    def __init__(self, plant):
        super().__init__()
        self.now = lambda: START_S + plant.time_s


async def test_a_fault_over_tcp_and_udp_and_its_recording(bare, tmp_path):
    stations = [f"[[pmu.station]]{one}\n" for one in stations_of(bare)]
    text = f"[[pmu]]\nport = {free_port()}\n{''.join(stations[:6])}"
    text += f'[[pmu]]\nport = {free_port()}\nid = 2\ntransport = "udp"\n{"".join(stations[6:])}'
    site = with_tables(bare, text)
    heard = Heard(site, clock := PlantClock(plant := make_plant(site)))
    monitor = heard.scheme.monitor
    plant.fault(16, 1.004, 0.15, [LINE])
    async with running(heard.sources.run()):
        await until(lambda: "refused" in (heard.sources.streams[0].trouble or ""))
        assert "GEN 30-1" in heard.scheme.readiness.alarm.unready["pmu"]
        async with pmu.PmuBench(site, clock, pmu.Impairments(noise_tve=0.002)) as bench:
            await until(lambda: all(server.receivers for server in bench.servers))
            while plant.time_s < 1.4:
                plant.advance(bench.next_time_s(clock.now()) - START_S)
                bench.sample(plant, clock.now())
                await until(
                    lambda: (
                        len(monitor.trace(clock.now() - 1e-3, np.inf).time_s) or plant.time_s < 0.05
                    )
                )
                await asyncio.sleep(0.002)
                if 1.05 < plant.time_s < 1.07:
                    heard.tell(Armed(site, observer=monitor.observer_for(site)))
            assert set(monitor.stations(clock.now()).values()) == {None}
    (taken,) = heard.records("snapshot")
    assert (taken["fault_bus"], taken["snapshot"]["open_branches"]) == (16, [LINE.to_json()])
    assert not heard.records("refused")

    recording = heard.sources.recorder.recording(START_S + 1, START_S + 2)
    assert len([frame for _, frame in Recording(recording).frames() if frame]) >= 2 * 84
    (tmp_path / "event.pmu").write_bytes(recording)
    decoded = gridcatch_in_process("pmu", "decode", tmp_path / "event.pmu", "--json").stdout
    assert len(decoded.split("\n")) > 168
    for damaged, cause in (
        (recording[:-5], "cut short"),
        (recording.replace(b"pmu 1", b"pmu 2", 1), "version"),
        (b"", "not a recording"),
    ):
        with pytest.raises(InputError, match=cause):
            list(Recording(damaged).frames())


@asynccontextmanager
async def scanning(bare, over):
    text = scada.site_tables(bare, free_port()).replace("period_s = 0.5", "period_s = 0.05")
    if over == "mqtt":
        text = re.sub(r"modbus = { address = (\d+) }", r'topic = "scada/\1"', text)
        lines = [line for line in text.splitlines() if "breaker" not in line or "to = 17" in line]
        text = "\n".join(lines) + f"\n[mqtt]\nport = {free_port()}\n"
    site, clock = with_tables(bare, text), Clock()
    session = MqttSession(site.settings.mqtt) if over == "mqtt" else None
    heard = Heard(site, clock, session)
    heard.plant, heard.available = make_plant(site), {}

    async def sample(bench):
        while True:
            bench.sample(heard.plant, clock.now(), {}, heard.available)
            await asyncio.sleep(0.15 if session else 0.02)

    async with (
        EmbeddedBroker(site.settings.mqtt.port if session else free_port(), "127.0.0.1"),
        scada.ScadaBench(site) as bench,
        running(sample(bench)),
        running(session.run() if session else asyncio.sleep(0)),
        running(heard.sources.run()),
    ):
        await until(lambda: heard.points)
        yield site, heard


@pytest.mark.parametrize("over", ["modbus", "mqtt"])
async def test_scada_reports_dispatch_outages_and_availability(bare, over):
    async with scanning(bare, over) as (site, heard):
        np.testing.assert_allclose(
            site.at(heard.points[0]).model.rest_rad, site.model.rest_rad, atol=1e-5
        )
        heard.plant.redispatch("38-1", 100, 0)
        heard.plant.change_load(8, 100, 0)
        heard.plant.switch(LINE, closed=False, at_s=0)
        heard.available["gen-35"] = False
        await until(lambda: len(heard.points) == 2)
        assert heard.scheme.point.scada_trouble is None
    point, unavailable = heard.points[1], heard.scheme.point.unavailable
    assert (point.generation_mw["38-1"], point.load_mw[8]) == pytest.approx((930, 622))
    assert ([name for name, on in point.closed.items() if not on], unavailable) == (
        [LINE],
        {"gen-35"},
    )


async def test_a_scada_that_is_away_or_gives_no_number_confirms_nothing(bare):
    site = with_tables(bare, scada.site_tables(bare, free_port()).replace("= 0.5", "= 0.05"))
    heard, plant = Heard(site, Clock()), make_plant(site)
    async with running(heard.sources.run()):
        await until(lambda: "refused" in (heard.scheme.point.scada_trouble or ""))
        async with scada.ScadaBench(site) as bench:
            bench.sample(plant, 0, {"gen-30": np.nan}, {})
            await until(lambda: "not a good number" in heard.scheme.point.scada_trouble)
    assert "scada" in heard.scheme.readiness.alarm.warnings
    assert not heard.points
