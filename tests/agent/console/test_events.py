"""What the console says of prepared events, in headless Chromium."""

import math
import re
import shutil
from contextlib import ExitStack

import numpy as np
import pytest

from agent.console.files import write_report
from agent.design.plan import Plan
from agent.design.requests import Answer, Arm
from agent.estimation.findings import Tracked
from agent.grid.operating_point import OperatingPoint
from agent.grid.topology import BranchName
from agent.scheme.inputs import Armed
from agent.site.export import Export
from agent.site.reader import load_site
from simulators.harness.closed_loop import ArmedSite
from simulators.pmu.feed import ORIGIN_S
from tests.agent.console.conftest import TOKEN
from tests.agent.console.prepared import journal_of, played, serving
from tests.agent.scheme.world import World
from tests.agent.studies.review.conftest import detailed_ieee39
from tests.conftest import ROOT
from tests.support.ieee39 import GENERATORS, actuator, ieee39_site

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=60_000)

SWITCHED = actuator("units", "unit_trip", bus=38, units=4, most=3, delay_ms=60)
KINDS = (
    actuator("brake", "brake", bus=29, mw=300, longest_ms=600)
    + actuator("block", "load_block", bus=8, mw=100)
    + actuator("tie", "line", branch="{ from = 3, to = 18 }", action='"open"')
    + actuator("svc", "shunt", bus=16, up_mvar=200)
    + actuator("battery", "inverter", bus=16, up_mw=100)
    + actuator("valve", "generator", bus=36, down_mw=200, ramp_ms=100, ramp_up_ms=2000)
)
# Of each plot: the places of the time axis's ticks, and each line's colour and path.
DRAWN = """image => {
  const svg = new DOMParser().parseFromString(atob(image.src.split(",")[1]), "image/svg+xml");
  const lines = [...svg.querySelectorAll("g[id] > path")];
  return {
    ticks: [...svg.querySelectorAll("#time [id^=xtick] [id^=line2d] use")].map(
      (tick) => Math.round(tick.getAttribute("x"))),
    colours: Object.fromEntries(lines.map(
      (line) => [line.parentNode.id, line.getAttribute("style")?.match(/stroke: (#\\w+)/)?.[1]])),
    paths: Object.fromEntries(lines.map((line) => [line.parentNode.id, line.getAttribute("d")])),
  };
}"""


@pytest.fixture(scope="module")
def consoles(tmp_path_factory):
    """Each gives the address of a console on the journal of what it is given."""
    with ExitStack() as stack:

        def of_loop(armed, loop):
            measured = loop.shell.scheme.monitor.trace(ORIGIN_S, math.inf)
            folder = journal_of(tmp_path_factory.mktemp("j"), armed.site, loop.records, measured)
            shell = loop.shell
            tell = lambda *inputs: shell.step(shell.now_s, *inputs)  # noqa: E731
            served = serving(armed.site, folder, shell.scheme, lambda: shell.now_s, tell)
            return stack.enter_context(served)

        def of_world(world):
            folder = journal_of(tmp_path_factory.mktemp("j"), world.site, world.records)
            served = serving(world.site, folder, world.scheme, lambda: world.now_s, world.tell)
            return stack.enter_context(served)

        yield of_loop, of_world


@pytest.fixture(scope="module")
def detailed(tmp_path_factory):
    return ArmedSite(detailed_ieee39(tmp_path_factory.mktemp("detailed"), SWITCHED))


@pytest.fixture(scope="module")
def rescued(consoles, detailed):
    loop = played(detailed, 29, 0.1, [BranchName(28, 29)], 6.5, then_open=BranchName(3, 18))
    assert loop.verdict.held
    return loop, consoles[0](detailed, loop)


@pytest.fixture(scope="module")
def lost(consoles):
    """Its devices confirm and do nothing, so the plan is carried out and the grid slips."""
    armed = ArmedSite(load_site(ROOT / "configs/ieee39/site.toml"))
    loop = played(armed, 16, 0.2, [BranchName(16, 17)], 3.0, obey=False)
    assert loop.commands and not loop.verdict.held
    return loop, consoles[0](armed, loop)


@pytest.fixture(scope="module")
def mishaps(consoles, tmp_path_factory):
    """Event 1 is late, 2 is not confirmed, 3 uses each kind, and 4 was too late to send."""
    world = World(ieee39_site(tmp_path_factory.mktemp("kinds"), GENERATORS + SWITCHED + KINDS))
    world.fault(age_s=2.0)
    world.fault()
    world.wait(0.1)
    world.answer({"gen-30": -50.0})
    world.answer({"gen-30": -60.0})
    world.settle()
    world.fault()
    world.answer({"gen-31": -50.0, "gen-32": -50.0})
    world.wait(0.02)
    world.deliver()
    world.deliver("lost")
    world.settle(70.0)
    world.fault()
    kinds = {"units": -2, "brake": 1, "block": -1, "tie": -1, "svc": 80, "battery": 50}
    world.answer(kinds | {"valve": -200})
    world.settle()
    world.fault()
    while world.request:
        world.wait(20.0)  # beyond the widest window of a plan that is made anew
        world.answer({"gen-33": -50.0})
    world.settle(30.0)
    return world, consoles[1](world)


def test_a_lost_grid_s_banner_says_so_though_the_plan_was_carried_out(page, lost):
    loop, url = lost
    page.goto(url + "events/1")
    expect(page.locator("h1")).to_have_text("Event 1: The grid lost synchronism.")
    expect(page.locator("#banner")).to_have_class("banner bad")
    banner = page.inner_text("#banner")
    assert "holds" not in banner and re.search(r"with (\d+) of \1 confirmed", banner)
    first_s = next(r.body["snapshot"]["time"] for r in loop.records if r.kind == "snapshot")
    slip_s = float(re.search(r"apart after ([\d.]+) s", banner)[1])
    assert slip_s == pytest.approx(loop.verdict.lost_at_s - (first_s - ORIGIN_S), abs=0.05)


def test_a_lost_grid_gets_no_reassuring_energy_plot(page, lost):
    page.goto(lost[1] + "events/1")
    expect(page.locator("#decisions")).to_contain_text("holds it with the site's margin")
    assert page.locator("#swing").count() == 1 and page.locator("#energy").count() == 0


def test_the_plots_of_an_event_share_their_time_axis_and_their_colours(page, lost):
    page.goto(lost[1] + "events/1")
    swing, angles, offsets = (
        page.locator(f"#{name}").evaluate(DRAWN) for name in ("swing", "angles", "offsets")
    )
    assert len(swing["ticks"]) > 2 and swing["ticks"] == angles["ticks"] == offsets["ticks"]
    # The site lists gen-30 to gen-38 in the order of their machines.
    used = [k for k in range(9) if f"device-{k}" in offsets["colours"]]
    for k in used:
        own = {colour for gid, colour in angles["colours"].items() if f"machine-{k}-" in gid}
        assert own == {offsets["colours"][f"device-{k}"]}
    assert len({offsets["colours"][f"device-{k}"] for k in used}) == len(used) > 1


def test_the_groups_that_are_parting_are_named_until_that_is_acknowledged(page, lost):
    loop, url = lost
    page.goto(url)
    expect(page.locator("#readiness")).to_have_text("Out of step: machines are parting")
    expect(page.locator("#events")).to_contain_text("The grid lost synchronism.")
    ahead, behind = (page.inner_text(side).split(", ") for side in ("#ahead", "#behind"))
    model = loop.plant.site.model
    drift = dict(zip(model.names, loop.plant.state().angle_rad[-1] - model.rest_rad, strict=True))
    assert sorted(ahead + behind) == sorted(drift)
    assert np.mean([drift[m] for m in ahead]) > np.mean([drift[m] for m in behind]) + math.pi
    page.click("#acknowledge")
    expect(page.locator("#answer")).to_contain_text("the token is wrong")
    page.fill("#token", TOKEN)
    page.click("#acknowledge")
    expect(page.locator("#parting")).to_be_hidden()
    (by,) = (record.body["by"] for record in loop.records if record.kind == "acknowledged")
    assert by == "the console, from 127.0.0.1"


def test_a_followed_event_shows_each_decision_and_its_swing_beside_the_prediction(page, rescued):
    loop, url = rescued
    page.goto(url + "events/1")
    expect(page.locator("h1")).to_have_text("Event 1: The grid stayed in synchronism.")
    plans = [record.body for record in loop.records if record.kind == "plan"]
    rows = page.locator("#decisions tbody tr").all_inner_texts()
    assert len(rows) == len(plans) > 1
    for row, plan in zip(rows, plans, strict=True):
        assert plan["because"] in row and plan["plan"]["reason"] in row
    expect(page.locator("#done")).to_contain_text(re.compile(r"latched: units: \d units? tripped"))
    expect(page.locator("#timeline td", has_text="Received")).to_have_count(1)
    paths = page.locator("#swing").evaluate(DRAWN)["paths"]
    measured, acted, idle = (
        np.array(re.findall(r"[\d.]+", paths[gid]), float)[1::2].min()  # the highest point
        for gid in ("measured", "acted", "idle")
    )
    assert abs(measured - acted) < 0.05 * abs(measured - idle)


def test_the_overview_shows_what_has_latched_the_point_and_each_pmu(page, rescued):
    page.goto(rescued[1])
    expect(page.locator("#latched")).to_contain_text(re.compile(r"tripped \(\d+ MW\)"))
    expect(page.locator("#age")).to_have_text("unknown")
    expect(page.locator("#point")).to_contain_text("case file")
    expect(page.locator("#pmus tr", has_text="machine 38-1")).to_contain_text("healthy")
    shell = rescued[0].shell
    shell.step(shell.now_s + 1.0)
    expect(page.locator("#pmus tr", has_text="machine 38-1")).to_contain_text("no frame has come")


def test_the_operating_point_is_as_old_as_its_source_says(page, consoles, mishaps, tmp_path):
    world = World(mishaps[0].site)
    world.tell(Armed(world.site, Arm(OperatingPoint({"30-1": 250.0}))))
    world.wait(90.0)
    page.goto(consoles[1](world))
    expect(page.locator("#age")).to_have_text("90 s")
    expect(page.locator("#point")).to_have_text("Since SCADA last confirmed it")
    export = Export(tmp_path / "copy.raw", "noon.raw", world.now_s - 600)
    world.tell(Armed(world.site, Arm(export=export)))
    expect(page.locator("#age")).to_have_text("10 min")
    expect(page.locator("#point")).to_have_text("Since the EMS wrote noon.raw")


def test_a_refused_snapshot_stays_on_the_page_after_its_alarm(page, mishaps):
    world, url = mishaps
    assert "refused" not in world.alarms
    page.goto(url)
    expect(page.locator("#refused")).to_contain_text("snapshot s1: it is 2,000 ms old")


def test_late_commands_are_in_the_headline(page, mishaps):
    page.goto(mishaps[1])
    titles = page.locator("#events td:nth-child(3)")
    unknown = "Whether the grid held is not known."
    late = f"{unknown} Commands were late."
    expect(titles).to_have_text(
        [f"{unknown} Commands were too late to send.", *[unknown] * 2, late]
    )
    page.get_by_role("link", name="Event 1").click()
    expect(page.locator("h1")).to_have_text(f"Event 1: {late}")
    expect(page.locator("#done")).to_contain_text("A step was 84 ms later than first planned")


def test_a_command_that_was_never_confirmed_has_no_confirmation(page, mishaps):
    page.goto(mishaps[1] + "events/2")
    expect(page.locator("#stages")).to_contain_text("Not confirmed")
    assert "Confirmation" not in page.inner_text("#stages")
    expect(page.locator("#done")).to_contain_text("Commands failed at gen-32.")


def test_each_kind_of_device_is_told_in_its_own_words(page, mishaps):
    page.goto(mishaps[1] + "events/3")
    told = page.inner_text("#steps")
    for words in (
        *("units: 2 units tripped (415 MW)", "brake: resistor in (300 MW)", "brake: resistor out"),
        *("block: shed (100 MW)", "tie: opened", "svc: +80 Mvar", "battery: +50 MW"),
    ):
        assert words in told
    expect(page.locator("#stages")).to_contain_text("Confirmation")
    drawn = page.locator("#offsets").evaluate(DRAWN)["paths"]
    assert sum(gid.startswith("device-") for gid in drawn) == 7


def test_a_journal_of_the_first_release_is_judged_only_as_far_as_it_was_measured(page, tmp_path):
    shutil.copytree(ROOT / "tests/promises/stored", tmp_path, dirs_exist_ok=True)
    html, *_ = write_report(load_site(tmp_path / "north.toml"), 2, tmp_path)
    page.goto(html.as_uri())
    assert page.inner_text("h1") == "Event 2: Whether the grid held is not known."
    assert "The measurements break off after" in page.inner_text("#measured")


def test_the_overview_shows_a_later_no_rescue_and_is_not_acting_without_steps(
    page, consoles, mishaps
):
    world = World(mishaps[0].site)
    world.tell(Tracked(world.new_snapshot(), change="an outage"))
    world.answer({"gen-30": -50.0}, hold_s=0.2)
    world.settle(0.25)
    world.tell(Tracked(world.new_snapshot()))
    world.tell(Answer(Plan(world.request.name, "no_rescue", "why", 1.0), stands=True))
    page.goto(consoles[1](world))
    expect(page.locator("#events td:nth-child(4)")).to_have_text("act, and no_rescue")
    expect(page.locator("#phase")).to_have_text("following")


def test_the_labels_of_a_runaway_angle_fit_the_chart(page, mishaps):
    page.goto(mishaps[1])
    leftmost = """() => {
      byId("charts").hidden = false;
      chart(byId("angles"), [1, 0], [[-1e6, 1e5]], 20);
      return Math.min(...[...byId("angles").querySelectorAll("text")].map((t) => t.getBBox().x));
    }"""
    assert page.evaluate(leftmost) > 0
