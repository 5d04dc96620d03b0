import asyncio
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np

from agent.daemon.archive import Archive
from agent.dynamics.batch import Trajectory
from agent.journal.writer import Journal
from agent.site.reader import load_site


async def test_a_daemon_that_stops_while_it_saves_an_event_saves_it_once(configs, tmp_path):
    site = load_site(configs / "nine-bus/least_action.toml")
    trace = Trajectory(np.zeros(1), np.zeros((1, 9)), np.zeros((1, 9)))
    scheme = SimpleNamespace(monitor=Mock(**{"trace.return_value": trace}))
    recorder = Mock(**{"recording.return_value": b"frames"})
    (tmp_path / "events").mkdir()
    with Journal(tmp_path, lambda: 0.0) as journal:
        archive = Archive(site, journal, scheme, recorder, lambda: 0.0)
        journal.add("snapshot", 1, snapshot={"time": 0.0})
        await asyncio.gather(archive.attach(), archive.attach())
        journal.commit()
        assert [record.kind for record in journal.event(1)] == ["snapshot"]
    assert recorder.recording.call_count == 1
    assert (tmp_path / "events/1.pmu").read_bytes() == b"frames"
