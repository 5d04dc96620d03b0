import pytest

import agent
from agent.design import arming
from agent.design.found import Found
from simulators.plant.judge import judge
from tests.support.faults import assert_faults
from tests.support.ieee39 import GENERATORS, ieee39_site

NAMING = "[design]\nscan_results = 'scan.jsonl'\n"


@pytest.fixture
def scanned(tmp_path, gridcatch):
    """The findings by bus, from a scan of a site that names the file which the scan writes."""
    site = ieee39_site(tmp_path, NAMING + GENERATORS)
    assert "scan.jsonl is missing" in site.warnings[-1]
    options = "--no-lines", "--results", tmp_path / "scan.jsonl", "--json", "--jobs", 1
    records = gridcatch("scan", site.path, "--bus", 32, "--bus", 35, "--bus", 38, *options).records
    return {record["fault_bus"]: record for record in records}


@pytest.mark.parametrize(("bus", "plant"), [(29, 38), (10, 32), (22, 35)])
def test_the_search_is_offered_the_rescue_of_the_likest_fault(
    scanned, tmp_path, monkeypatch, bus, plant
):
    site, offered = agent.load_site(tmp_path / "site.toml"), []
    armed = agent.arm(site)
    monkeypatch.setattr(
        arming, "least_action", lambda _, idle, moves, deadline: Found(offered.extend(moves))
    )
    armed.decide(agent.simulate_fault(site, bus, 0.4))
    first = {a.id: offset for a, offset in zip(site.actuators, offered[0], strict=True) if offset}
    assert first == scanned[plant]["action"]


def test_results_for_other_devices_give_plans_within_todays(scanned, tmp_path):
    site = ieee39_site(tmp_path, NAMING + GENERATORS.replace("250", "200").replace("gen-3", "g", 3))
    snapshot = agent.simulate_fault(site, 38, scanned[38]["critical_clearing_s"] + 0.002)
    plan = agent.arm(site).decide(snapshot, unavailable=frozenset({"gen-39"}))
    assert plan.verdict == "act"
    assert all("gen-39" not in step.offsets for step in plan.steps)
    assert judge(site, snapshot, plan.steps).held


def test_a_file_still_being_written_is_read_and_a_damaged_one_is_not(scanned, tmp_path):
    path = tmp_path / "scan.jsonl"
    text = path.read_text()
    path.write_text(text[:-20])
    assert len(agent.load_site(tmp_path / "site.toml").rescues) == 2
    path.write_text(text.replace('"action"', '"deed"', 1))
    assert_faults(lambda: agent.load_site(tmp_path / "site.toml"), "line 2: this is no finding")
