"""Arming and decisions from 2,000 to 25,000 buses, with the actuators and faults of `scale`."""

import gc
import math
import re
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import agent
from agent.design.fleet import Fleet
from agent.dynamics.prepare import dynamics_of
from agent.site.site import Site
from agent.site.snapshot import Snapshot
from benchmarks.arithmetic import profile_row
from benchmarks.common import Row, outside_data, print_rows
from benchmarks.power_flow import MATPOWER
from benchmarks.scale import armed, generate_faults, in_fresh_process, write_site
from benchmarks.sparse_peer import swing_and_dip
from simulators.plant import make_plant
from simulators.plant.judge import Judgement, assess, play_out


class Grid(NamedTuple):
    name: str
    case: Path
    dynamics: Path | None
    decision_ms: float
    faults: int
    judged: int  # of each verdict, `act` and `no_action`: the judges are slow
    has_deadline_target: bool = True
    most_s: float = math.inf
    most_mb: float = math.inf
    is_detailed: bool = False
    is_rerated: bool = False


def rerated(folder: Path, case: Path) -> Path:
    """Typical machines, each rated for the reactive power that the power flow gives it too."""
    model = agent.load_site(write_site(folder, case, None, 20, actuators=False)).model
    lines = ["bus,id,rating_mva,inertia_s,reactance_pu"]
    for unit in model.case.machines:
        rating_mva = model.base_mva * max(unit.rating_pu, abs(unit.power_pu) / 0.8)
        lines.append(f"{unit.bus},{unit.id},{rating_mva},4,0.3")
    (path := folder / "machines.csv").write_text("\n".join(lines))
    return path


def on_the_bench(site: Site, snapshot: Snapshot, plan: agent.Plan) -> Judgement:
    """The detailed plant has its own states, so it starts before the fault that is named."""
    bus, cleared_ms = map(int, re.findall(r"\d+", snapshot.name))
    plant, cleared_s = make_plant(site), cleared_ms / 1e3
    plant.fault(bus, 0.0, cleared_s)
    steps = [agent.Step(cleared_s + step.at_s, step.offsets) for step in plan.steps]
    for step in steps:
        for name, offset in step.offsets.items():
            plant.command(name, offset, step.at_s)
    until_s = 10 + max((step.at_s for step in steps), default=cleared_s)
    return assess(plant, play_out(plant, until_s), steps)


def judged_rows(grid: Grid, site: Site, cases: list[tuple[Snapshot, agent.Plan]]) -> Iterator[Row]:
    """By code that the planner has no part in, on the whole model."""
    dynamics, held, errors_deg = dynamics_of(site, detailed=True), [], []
    simulator, fleet = dynamics.simulator(), Fleet(site.actuators)
    for verdict in "act", "no_action":
        for snapshot, plan in [one for one in cases if one[1].verdict == verdict][: grid.judged]:
            if grid.is_detailed:
                found = on_the_bench(site, snapshot, plan)
                swing_deg, is_held = found.swing_deg, found.held
            else:
                swing_deg, dip_hz = swing_and_dip(site, snapshot, plan.steps)
                is_held = swing_deg < 360 and (dip_hz < 0.5 or not plan.steps)
            until_s = 10 + max((step.at_s for step in plan.steps), default=0.0)
            state, ramps = dynamics.state_of(snapshot)[:, None], fleet.ramps(plan.steps)
            (ours_rad,) = simulator.run(state, ramps, until_s, precise=True).swing_rad
            held.append(is_held)
            errors_deg += [abs(math.degrees(ours_rad) - swing_deg)] * int(is_held)
    yield Row(
        f"{grid.name}: verdicts that hold; their error in peak swing, median and worst",
        f"{sum(held)} of {len(held)}; {np.median(errors_deg):.2f}°, {max(errors_deg):.2f}°",
        "the bench's plant" if grid.is_detailed else "RK45",
        "all",
        all(held),
    )


def decided(grid: Grid, arming: agent.Arming, snapshots: list[Snapshot]) -> list[agent.Plan]:
    gc.freeze()
    return [arming.decide(one, budget_s=grid.decision_ms / 1e3) for one in snapshots]


def decision_row(figure: str, plans: list[agent.Plan], target_ms: float | None) -> Row:
    median_ms, p99_ms = np.percentile([plan.decision_ms for plan in plans], [50, 99])
    acts = sum(plan.verdict == "act" for plan in plans)
    endangered = sum(plan.verdict != "no_action" for plan in plans)
    ours = f"{median_ms:.0f}, {p99_ms:.0f} ms; {acts} of {endangered}"
    row = Row(f"{figure}: decision, median and p99; rescued", ours)
    if target_ms is None:
        return row._replace(target="plans", met=acts > 0)
    return row._replace(target=f"p99 ≤ {target_ms:g} ms", met=bool(p99_ms <= target_ms))


def measure(grid: Grid, path: Path) -> list[Row]:
    with threadpool_limits(1):
        site, arming, arming_s, memory_mb = armed(path)
        size = f"{len(site.model.bus_numbers):,} buses, {len(site.model.names):,} machines"
        found = [Row(f"{grid.name} ({size}): arming", f"{arming_s:.1f} s, {memory_mb:.0f} MB")]
        if grid.most_mb < math.inf:
            target = f"{grid.most_s:g} s, " * (grid.most_s < math.inf) + f"{grid.most_mb:g} MB"
            met = arming_s <= grid.most_s and memory_mb <= grid.most_mb
            found[0] = found[0]._replace(target=f"≤ {target}", met=met)
        # Among thousands of machines, most are too small to matter, and slip before any command.
        faults = generate_faults(site, largest=50 if grid.is_rerated else None)
        snapshots = list(islice(faults, grid.faults))
        plans = decided(grid, arming, snapshots)
        target_ms = grid.decision_ms if grid.has_deadline_target else None
        found.append(decision_row(grid.name, plans, target_ms))
        if grid.is_detailed:
            path.write_text(f"{path.read_text()}[design]\ncores = 2\n")
            threaded = decided(grid, agent.arm(agent.load_site(path)), snapshots)
            found.append(decision_row(f"{grid.name}, on 2 cores", threaded, target_ms))
            dynamics = dynamics_of(site, detailed=True)
            found.append(profile_row(grid.name, dynamics, dynamics.precise))
        (judged,) = judged_rows(grid, site, list(zip(snapshots, plans, strict=True)))
        if not grid.is_detailed:
            return [*found, judged]
        # The bench's plant is another grid then, so that row shows a model's error, and not ours.
        return [*found, judged._replace(target="", met=None), *as_the_bench_has_it(grid, path)]


def as_the_bench_has_it(grid: Grid, path: Path) -> Iterator[Row]:
    """Without the inverters' records, so that both take those plants for impedances."""
    records = grid.dynamics.read_text().split("/")
    kept = [one for one in records if not re.search(r"'RE[GEP]C", one)]
    (dynamics := path.with_name("synchronous.dyr")).write_text("/".join(kept))
    site = agent.load_site(write_site(path.parent, grid.case, dynamics, grid.decision_ms, True))
    snapshots = list(islice(generate_faults(site), grid.faults // 2))
    cases = list(zip(snapshots, decided(grid, agent.arm(site), snapshots), strict=True))
    yield from judged_rows(grid._replace(name=f"{grid.name}, with no inverter model"), site, cases)


def refusal_row(folder: Path) -> Row:
    path = write_site(folder, MATPOWER / "case_ACTIVSg70k.m", None, 20, actuators=False)
    began_s, cause = time.perf_counter(), ""
    try:
        agent.load_site(path)
    except agent.InputError as error:
        cause = error.problems[0].cause
    ours = f"{time.perf_counter() - began_s:.1f} s: {cause.split(':')[0]}"
    return Row("ACTIVSg70k: refusal", ours, "", "refused", "synchronous machines" in cause)


def grids() -> Iterator[Grid]:
    """Those of the `matpower` package come first, since the others may not be here."""
    growing = {"has_deadline_target": False, "is_rerated": True}
    yield Grid("pegase9241", MATPOWER / "case9241pegase.m", None, 100, 100, 4)
    yield Grid("ACTIVSg10k", MATPOWER / "case_ACTIVSg10k.m", None, 150, 20, 1, **growing)
    largest = MATPOWER / "case_ACTIVSg25k.m"
    yield Grid("ACTIVSg25k", largest, None, 400, 20, 1, most_mb=4000, **growing)
    folder = outside_data() / "grids"
    yield Grid("ACTIVSg2000", folder / "activsg2000/ACTIVSg2000.raw", None, 100, 100, 15)
    texas = folder / "wild/texas3125.raw", folder / "wild/texas3125.dyr"
    yield Grid("Detailed Texas", *texas, 150, 100, 5, most_s=30, most_mb=2000, is_detailed=True)


def grid_rows(grid: Grid) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        dynamics = rerated(Path(name), grid.case) if grid.is_rerated else grid.dynamics
        path = write_site(Path(name), grid.case, dynamics, grid.decision_ms, grid.is_detailed)
        return in_fresh_process(measure, grid, path)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield refusal_row(Path(name))
    for grid in grids():
        yield from grid_rows(grid)


if __name__ == "__main__":
    print_rows(rows())
