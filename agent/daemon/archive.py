"""Keeps the journal's folder: flushed, within its limit, and with each event's files."""

import asyncio
import io
import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.dynamics.batch import Trajectory
from agent.estimation.monitor import KEPT_S, Monitor
from agent.journal.reader import MEASURED, RECORDING, attachment_path
from agent.journal.recording import Recorder
from agent.journal.writer import Journal, sync, tidy
from agent.scheme.core import Scheme
from agent.scheme.outputs import Record
from agent.site.site import Site

_LOOK_S = 0.05
_TIDY_S = 2.0
# What is kept of the measurements, around each snapshot.
_BEFORE_S, _AFTER_S = 3.0, 10.0
_LATEST_S = KEPT_S - _BEFORE_S - 2.0


class Archive:
    def __init__(
        self,
        site: Site,
        journal: Journal,
        scheme: Scheme,
        recorder: Recorder,
        now: Callable[[], float],
    ) -> None:
        self._journal, self._scheme, self._recorder, self._now = journal, scheme, recorder, now
        self._keep_events = site.settings.service.keep_events
        self._to_attach: dict[int, float] = {}  # the snapshot's time, by event
        self._attaching = asyncio.Lock()
        self.trouble: str | None = None
        journal.listeners.append(self._on_record)

    def _on_record(self, record: Record) -> None:
        if self._scheme.monitor and record.kind == "snapshot" and record.event:
            time_s = record.body["snapshot"]["time"] - self._journal.dating.of_event(record.event)
            self._to_attach.setdefault(record.event, time_s)

    async def run(self) -> None:
        folder, synced, dropped_to, tidied_s = self._journal.folder, -1, 0, -math.inf
        while True:
            if self._scheme.is_at_rest and time.monotonic() - tidied_s > _TIDY_S:
                tidied_s = time.monotonic()
                await asyncio.to_thread(tidy, folder, dropped_to)
                # The first write after tidying waits for the disk, so let it not be a command's.
                dropped_to = self._journal.retain(self._keep_events)
                self._journal.commit()
                await self.attach(self._now() - _AFTER_S)
            else:  # a long event must not outlast the measurements that are kept
                await self.attach(self._now() - _LATEST_S)
            if synced != self._journal.commits:
                synced = self._journal.commits
                self.trouble = await asyncio.to_thread(sync, folder)
            await asyncio.sleep(_LOOK_S)

    async def attach(self, before_s: float = math.inf) -> None:
        """Saves the streams and the measured angles around the snapshots from before that time."""
        async with self._attaching:  # a stopping daemon calls this while `run` may be at it
            for event, time_s in list(self._to_attach.items()):
                if (monitor := self._scheme.monitor) and time_s < before_s:
                    await self._attach(event, time_s, monitor)
                    del self._to_attach[event]

    async def _attach(self, event: int, time_s: float, monitor: Monitor) -> None:
        span_s = time_s - _BEFORE_S, time_s + _AFTER_S
        scale_s = self._journal.dating.of_event(event)
        trace = monitor.trace(*span_s, time_s)
        measured = replace(trace, time_s=trace.time_s + scale_s)
        kept = self._recorder.recording(*span_s, scale_s), measured
        try:
            await asyncio.to_thread(_save, self._journal.folder, event, *kept)
        except OSError as error:
            self._journal.add("not_recorded", event, reason=error.strerror)


def _save(folder: Path, event: int, recording: bytes, measured: Trajectory) -> None:
    arrays = io.BytesIO()
    np.savez(arrays, version=1, **vars(measured))
    for suffix, data in ((RECORDING, recording), (MEASURED, arrays.getvalue())):
        path = attachment_path(folder, event, suffix)
        partial = path.with_name(f"{path.name}.partial")
        partial.write_bytes(data)
        partial.replace(path)
