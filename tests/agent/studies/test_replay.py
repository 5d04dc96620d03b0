"""One event through all three shells."""

import asyncio
import json
from dataclasses import replace

import pytest

from agent.errors import InputError
from agent.estimation.align import FrameSet
from agent.estimation.channels import Channels
from agent.estimation.monitor import Monitor
from agent.journal.event import RecordedEvent
from agent.journal.reader import RECORDING, JournalReader, attachment_path
from agent.journal.recording import Recording
from agent.studies.cosim import Cosim
from agent.studies.replay import replay
from simulators.harness.bench import open_bench
from simulators.harness.examples import EXAMPLES
from simulators.harness.rig import RigOptions


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The site, the daemon's event, and the commands that the devices received."""
    folder = tmp_path_factory.mktemp("recorded")
    # Far more time than the search takes, so that it is unhurried.
    changes = {"limits": {"decision_ms": 100}, "scada": None, "console": None}

    async def play():
        path, options = EXAMPLES["ieee39"].site_path, RigOptions(slow_rate=0.05)
        async with open_bench(path, folder, changes=changes, options=options) as bench:
            await bench.until_ready()
            return bench.site, await bench.disturb(EXAMPLES["ieee39"].cause)

    site, response = asyncio.run(play())
    with JournalReader(folder / "site.journal") as journal:
        return site, RecordedEvent.read(journal, response.event), response.commands


def lines_of(site, event):
    meters = Monitor(site).meters
    channels, names = Channels(meters, 60.0), site.model.branch_index.names
    recording = Recording(attachment_path(event.folder, event.id, RECORDING).read_bytes())
    for frame in (one.frame for _, one in recording.frames() if one):
        read = channels.read(FrameSet(frame.time_s, 0.0, {0: frame}))
        machines = {
            meter.table.machine: {"voltage_pu": [v.real, v.imag], "current_pu": [i.real, i.imag]}
            for meter, v, i in zip(meters, read.voltage_pu, read.current_pu, strict=True)
            if meter.table.machine
        }
        contacts = zip((k for meter in meters for k in meter.branches), read.contacts, strict=True)
        opened = [names[k].to_json() for k, closed in contacts if not closed]
        yield {"time_s": frame.time_s, "machines": machines, "open_branches": opened}


def test_the_daemon_replay_and_cosim_give_the_same_commands(recorded):
    site, event, received = recorded
    again = replay(site, event)
    assert (again.differences, again.from_frames) == ([], True)
    by_daemon = [(step.at_s, *one) for step in event.applied() for one in step.offsets.items()]
    by_daemon.sort()
    by_replay = sorted((t - event.time_s, c.device, c.offset) for t, c in again.commands)
    assert by_daemon and by_replay == by_daemon
    assert sum(map(len, received.values())) == len(by_daemon)

    cosim = Cosim(site, 60, 0.002)
    answers = [cosim.answer(json.dumps(line).encode()) for line in lines_of(site, event)]
    commands = [command for answer in answers for command in answer["commands"]]
    by_cosim = sorted((c["time_s"] - event.time_s, c["id"], c["offset"]) for c in commands)
    planned = sorted((s.at_s, *one) for s in event.plans[-1].steps for one in s.offsets.items())
    assert [one[1:] for one in planned] == [one[1:] for one in by_daemon]
    # The estimate has a memory, and the daemon's reaches further back than the recording.
    for ours, theirs in zip(by_cosim, planned, strict=True):
        assert ours[1] == theirs[1]
        assert ours[::2] == pytest.approx(theirs[::2], rel=1e-4, abs=1e-5)


def test_replay_names_a_command_that_the_scheme_would_not_send(recorded):
    site, event, _ = recorded
    step = event.of_kind("step")[0]
    first, *others = step.body["commands"]
    forged = replace(step, body=step.body | {"commands": [first | {"offset": 1.5}, *others]})
    records = [forged if record is step else record for record in event.records]
    (difference,) = replay(site, replace(event, records=records)).differences
    assert difference.startswith(f"command 1 was +1.5 to {first['device']}, and is now ")


@pytest.mark.parametrize(("share", "differences"), [(1e-6, 0), (1e-3, 1)])
def test_replay_passes_over_a_difference_of_rounding_alone(recorded, share, differences):
    site, event, _ = recorded
    step = event.of_kind("step")[0]
    commands = [one | {"offset": one["offset"] * (1 + share)} for one in step.body["commands"]]
    forged = replace(step, body=step.body | {"commands": commands})
    records = [forged if record is step else record for record in event.records]
    assert len(replay(site, replace(event, records=records)).differences) == differences


def test_replay_refuses_a_recording_of_other_streams(recorded):
    site, event, _ = recorded
    streams = (site.settings.pmu[0].model_copy(update={"id": 77}),)
    with pytest.raises(InputError, match=r"the site's have \[77\]"):
        replay(replace(site, settings=site.settings.model_copy(update={"pmu": streams})), event)
