"""One disturbance, without the agent and with it, told as it happens."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.console.files import write_report
from agent.site.reader import load_site
from agent.site.site import Site
from simulators.harness.bench import Bench, Response, open_bench
from simulators.harness.demo_plot import plot_angles
from simulators.harness.examples import Example, slow_rate
from simulators.harness.head_start import head_start
from simulators.harness.narration import Say, narrate, progress
from simulators.harness.ports import free_port
from simulators.harness.rig import RigOptions
from simulators.plant import make_plant, plant_warnings
from simulators.plant.disturbance import Disturbance, Fault, begin, duration_s
from simulators.plant.judge import HORIZON_S, Judgement, assess, play_out
from simulators.plant.trace import Trace

_QUIET_S = 1.0  # of normal operation, before the disturbance
_WATCHED_S = 5.0  # after a fault's one look, with the agent still on line
_SLOW_RATE = 0.1  # at which a busy machine keeps a deadline of 20 ms


@dataclass(frozen=True)
class DemoResult:
    stable_without_agent: bool
    stable_with_agent: bool
    commands: dict[str, int]
    response_ms: float | None
    verdict: str
    plot: str
    report: str
    clock_rate: float  # around each decision and step
    real_response_ms: float | None
    decision_ms: float | None  # in real time, of the plan that was sent


def without_agent(site: Site, disturbance: Disturbance) -> Judgement:
    """Time zero is the fault's clearing."""
    plant = make_plant(site)
    begin(disturbance, plant)
    cleared_s = duration_s(disturbance)
    trace = play_out(plant, cleared_s + HORIZON_S)
    return assess(plant, _from(trace, cleared_s), ())


def _from(trace: Trace, zero_s: float) -> Trace:
    return Trace(trace.time_s - zero_s, trace.angle_rad, trace.speed_rad_s)


async def run_demo(
    example: Example,
    folder: Path,
    say: Say,
    give: Callable[[DemoResult], None],
    *,
    keep_console: bool = False,
    real_time: bool = False,
) -> DemoResult:
    """With `keep_console`, the bench runs on after it has given its result, until cancelled."""
    site = load_site(example.site_path)
    disturbance = example.disturbance(site)
    what = disturbance if isinstance(disturbance, Fault) else f"the state `{disturbance.name}`"
    for warning in plant_warnings(site):
        say(f"warning: {warning}")
    say(f"The disturbance: {what}.")
    say("Simulating it. A first run compiles the kernels, which takes most of a minute.")
    rate = 1.0 if real_time else min(slow_rate(site), _SLOW_RATE)
    # A jump to a snapshot is no fault that PMUs could show.
    # Detailed machines need PMUs, since the bench's snapshots have only rotors.
    is_detailed = site.settings.grid.machines == "detailed"
    pmus = (is_detailed or None) if isinstance(disturbance, Fault) else False
    changes = (
        {"console": {"port": free_port()}} if keep_console and not site.settings.console else {}
    )
    options = RigOptions(slow_rate=rate)
    async with AsyncExitStack() as stack:
        async with head_start(site), progress(say, "preparing"):
            alone = await asyncio.to_thread(without_agent, site, disturbance)
            say(f"Without the agent: {_fate(alone)}")
            say("Starting the broker, the devices and the daemon.")
            bench = await stack.enter_async_context(
                open_bench(site.path, folder, pmus=pmus, changes=changes, options=options)
            )
        source = "PMU frames" if bench.site.settings.pmu else "a snapshot over MQTT"
        say(f"The daemon is ready, and works from {source}.")
        if rate < 1:
            say(
                f"So that a busy machine keeps up, the clock runs {1 / rate:.0f} times slower "
                "around each decision and step. The times on the left are that clock's."
            )
        await asyncio.sleep(_QUIET_S)
        response = await narrate(bench, disturbance, say)
        if bench.site.settings.pmu and not bench.rig.is_followed:
            async with progress(say, "watching the grid"):
                await asyncio.sleep(_WATCHED_S)
        say("The event has ended. Judging it, and writing the report.")
        if not keep_console:
            await bench.agents[0].finish()
        async with progress(say, "writing"):
            result = await _conclude(bench, response, alone, folder, say, rate, live=keep_console)
        give(result)
        if keep_console and (console := bench.site.settings.console):
            say(f"The console is at http://{console.host}:{console.port}/ until Ctrl-C.")
            await asyncio.Event().wait()
    return result


async def _conclude(
    bench: Bench,
    response: Response,
    alone: Judgement,
    folder: Path,
    say: Say,
    rate: float,
    *,
    live: bool,
) -> DemoResult:
    rig = bench.rig
    if live:
        await rig.clock.sleep(HORIZON_S)  # by when the daemon has saved its measurements
    judgement = assess(rig.plant, rig.trace(), ()) if live else bench.judge()
    zero_s = response.cleared_s - rig.origin_s
    shown = judgement.trace.time_s >= zero_s + alone.trace.time_s[0] + 1e-6
    trace = Trace(*(np.compress(shown, a, axis=0) for a in vars(judgement.trace).values()))
    judgement = assess(rig.plant, _from(trace, zero_s), ())
    say(f"With the agent: {_fate(judgement)}")
    commands = {"modbus": 0, "mqtt": 0}
    for device in bench.devices.values():
        commands["mqtt" if device.transport == "mqtt" else "modbus"] += len(device.received)
    real_ms = decision_ms = None
    if (plan := response.sent_plan) and (received_s := response.received_s):
        decision_ms = plan["decision_ms"]
        real_ms = round(rig.real_s(response.cleared_s, received_s) * 1e3, 3)
        response_ms = (received_s - response.cleared_s) * 1e3
        when = f"{abs(response_ms):.1f} ms {'before' if response_ms < 0 else 'after'} clearing"
        say(f"The first step reached its last device {when}.")
        say(f"Its plan took {decision_ms:.1f} ms of real time to make.")
        if rate < 1 and response_ms > 0:
            say(
                f"Waiting for the slowed clock stretched that response to {real_ms:.0f} ms "
                "of real time. With --real-time, nothing waits."
            )
    if any("late_s" in upset for upset in bench.heard("upset")):
        say("This machine was too busy to keep the deadline, which cost time: try it when idle.")
    plot = folder / "angles.png"
    await asyncio.to_thread(plot_angles, bench.site, alone, judgement, response, plot)
    report, *_ = await asyncio.to_thread(write_report, bench.site, response.event, folder)
    say(f"The plot is {plot}, and the event's report is {report}.")
    return DemoResult(
        alone.stable,
        judgement.stable,
        commands,
        response.response_ms,
        response.verdict,
        str(plot),
        str(report),
        rate,
        real_ms,
        decision_ms,
    )


def _fate(judgement: Judgement) -> str:
    if judgement.lost_at_s is None:
        swing = f"{judgement.swing_deg:.0f}° at most in {judgement.trace.time_s[-1]:.0f} s"
        return f"the grid swings by {swing}, and stays in synchronism."
    return f"the grid loses synchronism {judgement.lost_at_s:.2f} s after clearing."
