"""Expected values come from the bench's plant, whose integrator is not the review's."""

import json
import math
import pickle
from dataclasses import replace
from itertools import islice

import pytest

from agent.design.plan import Step
from agent.grid.topology import BranchName
from agent.site.reader import load_site
from agent.studies.faults import Fault
from agent.studies.review.false_commands import worst_of
from agent.studies.review.findings import Course, FalseCommand, Run
from agent.studies.review.grid import Contingency, StudyGrid
from agent.studies.review.loop import ArmedScheme, Failure, outcome_of
from agent.studies.review.reviewer import Reviewer
from agent.studies.review.setting import ReviewOptions, Setting
from simulators.harness.closed_loop import ArmedSite, ClosedLoop, Synchronism
from simulators.plant import make_plant
from simulators.pmu import Impairments
from tests.conftest import ROOT
from tests.support.commands import gridcatch_in_process
from tests.support.ieee39 import GENERATORS, ieee39_site

LINE = (BranchName(28, 29, "1"),)
FAULTS = "name,bus,from,to,clearing_ms\n<b>long,29,28,29,100\nshort,4,,,50\nsplit,38,29,38,50\n"
CLASSICAL = ROOT / "configs/ieee39/site.toml"


@pytest.fixture(scope="module")
def reviewed(detailed):
    folder = detailed.path.parent
    (folder / "faults.csv").write_text(FAULTS)
    command = ["review", detailed.path, "--faults", folder / "faults.csv", "--jobs", 1]
    command += ["--results", folder / "results.jsonl", "--out", folder / "review.html"]
    printed = gridcatch_in_process(*command, "--json").stdout
    records = [json.loads(line) for line in printed.splitlines()]
    by_name = {one.get("name") or (one["device"], one["offset"]): one for one in records}
    return folder, command, printed, by_name


def on_the_bench(site, clearing_s):
    plant = make_plant(site)
    plant.fault(29, 1.0 + 0.5 / 60, clearing_s, LINE)
    return plant, 1.0 + 0.5 / 60 + clearing_s


def test_frames_are_the_bench_plant_s_under_every_kind_of_command(detailed):
    site = Setting.of(detailed, ReviewOptions()).applied_to(detailed)
    ours, (plant, cleared_s) = (
        Contingency(StudyGrid(site), Fault(29, LINE), 0.05),
        on_the_bench(site, 0.05),
    )
    offsets = {"valve": -300, "units": -1, "brake": 1, "block": -1, "line": -1, "pst": 10}
    for exact, _ in islice(ours.frames(1 / 60, 0.1), 50):
        plant.advance(cleared_s + exact.time_s)
        voltage_pu, current_pu = plant.phasors_pu()
        assert exact.voltage_pu[:-1] == pytest.approx(voltage_pu[site.model.node_bus], abs=0.004)
        assert exact.current_pu[:-1] == pytest.approx(current_pu[:10], rel=0.01)
        assert exact.contacts.tolist() == plant.closed().tolist()
        if exact.time_s > 0.05 and not ours.steps:
            ours.steps.append(Step(exact.time_s + 0.01, offsets))
            for device, offset in offsets.items():
                plant.command(device, offset, plant.time_s + 0.01)


def test_a_rescue_and_a_failed_device_end_as_they_do_on_the_bench(detailed, reviewed):
    found, armed = reviewed[3]["<b>long"], ArmedSite(detailed)
    plant, cleared_s = on_the_bench(armed.site, 0.1)
    (loop := ClosedLoop(armed, plant, Impairments(latency_ms=20))).run(4.0)
    assert loop.verdict.held and found["scheme"]["outcome"] == "rescued"
    assert found["scheme"]["action"].keys() == {device for _, device, _ in loop.commands}
    first_s = loop.commands[0][0] - cleared_s
    assert found["scheme"]["first_command_s"] == pytest.approx(first_s, abs=0.02)
    (alone := Synchronism(on_the_bench(detailed, 0.1)[0])).advance(3.0)
    lost_at_s = pytest.approx(alone.lost_at_s - cleared_s, abs=0.02)
    assert found["scheme"]["alone"]["lost_at_s"] == lost_at_s
    assert found["critical_clearing_s"] < 0.1
    assert found["later_held_ms"] < found["later_lost_ms"]
    failed = found["device_failures"]["valve"]
    assert (failed["outcome"], failed["course"]["lost_at_s"]) == ("lost_after_alarm", lost_at_s)
    assert list(found["pmu_failures"]) == list(detailed.model.names)


def test_a_harmless_fault_is_left_alone_and_a_split_is_not_called_safe(reviewed):
    folder, _, _, found = reviewed
    assert found["short"]["scheme"]["outcome"] == "left_alone"
    assert found["short"]["device_failures"] == {}
    assert (found["split"]["status"], found["split"]["scheme"]) == ("splits_grid", None)
    page = (folder / "review.html").read_text()
    assert "It holds in 2 of 3" in page and "not thereby safe" in page
    assert "bus 29, open 28-29-1" in page
    assert "&lt;b&gt;long" in page and "<b>long" not in page
    assert "claims compliance with no standard" in page and "Assumed, since" in page
    assert "src=" not in page and "http" not in page


def test_a_false_trip_sinks_the_frequency_as_on_the_bench(detailed, reviewed):
    (plant := make_plant(detailed)).command("units", -3, 0.0)
    drop_hz = -plant.frequency_hz(plant.advance(12.0)).min()
    found = reviewed[3]["units", -3]
    assert found["course"]["frequency_drop_hz"] == pytest.approx(drop_hz, abs=0.01)
    assert (found["harm"], found["held_for_s"]) == ("frequency", None)
    brake = reviewed[3]["brake", 1]
    assert brake["harm"] is None and brake["held_for_s"] <= 0.6


def test_a_false_command_s_figures_are_those_of_one_run(reviewed):
    wide = FalseCommand(-1, 0.5, Course(None, 40.0, 0.1), None)
    deep = FalseCommand(-1, None, Course(None, 20.0, 0.2), None)
    assert worst_of([deep, wide]) == replace(wide, deepest=deep)
    harmful = [replace(one, harm="frequency") for one in (wide, deep)]
    assert worst_of(harmful) == harmful[1]
    deeper = sum(bool(one.get("deepest")) for one in reviewed[3].values())
    assert (reviewed[0] / "review.html").read_text().count("Hz (taken back: ") == deeper > 0


def test_a_review_that_was_cut_short_goes_on_to_the_same_findings(reviewed, tmp_path):
    folder, command, printed, _ = reviewed
    header, first, *rest = (folder / "results.jsonl").read_text().splitlines(keepends=True)
    (results := tmp_path / "cut.jsonl").write_text("".join([header, *rest, first[:30]]))
    again = gridcatch_in_process(*command, "--results", results, "--json")
    assert again.stdout == printed and "8 of 9 findings" in again.stderr
    said = gridcatch_in_process(*command).stdout
    assert "Yes, in 1 of 1 runs with one failed: valve." in said and "do: units." in said


@pytest.mark.parametrize(
    ("old", "new", "options", "cause"),
    [
        ("", "", ["--latency-ms", 50], "the options changed"),
        ('"version": 1', '"version": 2', [], "version 2 is unknown"),
        ("gridcatch review", "gridcatch scan", [], "not a review's results"),
        ('"rescued"', '"saved"', [], "this is no finding"),
    ],
)
def test_results_that_do_not_fit_are_refused_and_kept(reviewed, tmp_path, old, new, options, cause):
    folder, command, *_ = reviewed
    text = (folder / "results.jsonl").read_text().replace(old, new)
    (results := tmp_path / "other.jsonl").write_text(text)
    assert cause in gridcatch_in_process(*command, "--results", results, *options, exits=2).stderr
    assert results.read_text() == text


def test_what_cannot_be_reviewed_is_refused_with_the_cause(detailed, tmp_path):
    for site, options, cause in (
        (detailed.path, ["--bus", 4], "it has no clearing time"),
        (detailed.path, ["--clearing-ms", 90, "--out", detailed.path], "uses the file already"),
        (ROOT / "configs/nine-bus/paper.toml", [], "needs a .raw or .m case"),
        (ieee39_site(tmp_path, "").path, [], "it has no scheme"),
    ):
        assert cause in gridcatch_in_process("review", site, *options, exits=2).stderr


def test_the_site_s_own_pmus_are_failed_and_no_link_goes_to_a_worker():
    setting = Setting.of(site := load_site(CLASSICAL), ReviewOptions())
    assert site.settings.pmu[0].host.encode() not in pickle.dumps(setting)
    scheme, fault = (
        ArmedScheme(setting.applied_to(site), setting.options),
        Fault(16, (BranchName(16, 17, "1"),)),
    )
    assert scheme.run(fault, 0.2, Failure(pmu="GEN 30-1"), shortened=True).outcome == "rescued"
    # Without its contacts, the scheme cannot know which line has opened.
    assert scheme.run(fault, 0.2, Failure(pmu="BREAKERS 1")).outcome == "lost_after_alarm"


@pytest.mark.parametrize(
    ("lost_at_s", "thorough", "pmus"), [(2.0, False, 10), (12.0, False, 0), (12.0, True, 10)]
)
def test_only_a_slow_loss_is_spared_its_failures(detailed, monkeypatch, lost_at_s, thorough, pmus):
    course = Course(lost_at_s, 360, 0.0)
    run = Run("lost_after_alarm", course, course, {}, None, 0.1, True)
    monkeypatch.setattr(ArmedScheme, "run", lambda *_, **__: run)
    reviewer = Reviewer(detailed, Setting.of(detailed, ReviewOptions(thorough=thorough)))
    assert len(reviewer(Fault(4, (), 50.0)).pmu_failures) == pmus


def test_a_site_on_snapshots_is_reviewed_on_local_workers(tmp_path):
    site = ieee39_site(tmp_path, GENERATORS)
    (tmp_path / "f.csv").write_text("bus,from,to,clearing_ms\n16,16,17,190\n4,,,50\n")
    options = "--faults", tmp_path / "f.csv", "--out", tmp_path / "r.html", "--jobs", 2
    said = gridcatch_in_process("review", site.path, *options).stdout
    assert "1 × holds, with no command; 1 × rescued." in said and "the site has no PMUs" in said


HOLDS, SINKS, SLIPS = Course(None, 90, 0.1), Course(None, 90, 0.6), Course(1.0, 360, 0.0)


@pytest.mark.parametrize(
    ("alone", "course", "has_sent", "alarm_s", "outcome"),
    [
        (SINKS, SINKS, False, math.inf, "left_alone"),
        (HOLDS, HOLDS, True, math.inf, "needless"),
        (HOLDS, SLIPS, True, 0.0, "harmed"),
        (HOLDS, SINKS, True, math.inf, "harmed"),
        (SLIPS, SINKS, True, math.inf, "low_frequency"),
        (SLIPS, SLIPS, False, 0.85, "lost_after_alarm"),
        (SLIPS, SLIPS, True, 0.95, "lost_unwarned"),
    ],
)
def test_outcomes(alone, course, has_sent, alarm_s, outcome):
    assert outcome_of(alone, course, 0.5 if has_sent else math.inf, has_sent, alarm_s) == outcome
