import pytest

from agent.grid.topology import BranchName
from agent.site.load import load_site
from agent.studies.faults import Fault, choose_faults
from tests.files.checks import assert_faults

LINE = BranchName(21, 22, "1")


@pytest.fixture
def listed(site, tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "faults.csv").write_text(text, encoding)
        return choose_faults(site, list_path=tmp_path / "faults.csv", **options)

    return read


def test_every_bus_is_faulted_and_every_branch_opened_from_both_ends(site):
    assert len(choose_faults(site)) == 39 + 2 * 46
    assert len(choose_faults(site, open_lines=False)) == 39
    assert choose_faults(site, buses=[30, 30]) == [Fault(30), Fault(30, (BranchName(2, 30, "1"),))]


def test_the_middle_of_a_three_winding_transformer_is_no_bus(shared, tmp_path):
    case = shared / "grids" / "more" / "wscc9_3wxfr.raw"
    (tmp_path / "site.toml").write_text(f"[grid]\ncase = '{case}'\ntypical_machines = true")
    site = load_site(tmp_path / "site.toml")
    assert {fault.bus for fault in choose_faults(site)} == set(range(1, 10))
    assert_faults(lambda: choose_faults(site, buses=[10]), "no bus 10")


def test_a_list_may_be_bus_numbers_alone(listed):
    assert listed("bus\n4\n9\n4\n", clearing_ms=80) == [Fault(4, (), 80), Fault(9, (), 80)]


def test_rows_that_share_a_name_open_all_their_branches(listed):
    (fault,) = listed("name,bus,from,to\ntower,22,22,21\ntower,22,22,23\n")
    assert fault == Fault(22, (LINE, BranchName(22, 23, "1")), None, "tower")


def test_a_spreadsheets_list_reads_as_a_clean_one(listed):
    text = "Winter\r\n\r\nBus;From;To;Circuit;Clearing (ms)\r\n22,0;21;22;1,0;83,3\r\n;;;;"
    assert listed(text, "utf-16") == [Fault(22, (LINE,), 83.3)]


def test_all_that_is_wrong_with_a_list_is_reported_at_once(listed):
    rows = ["400,,,,", "4,4,9,,", "4,4,,,", "4,,,0.1,", "4,,,80,a", "5,,,80,a", "4,,,83,3,x"]
    assert_faults(
        lambda: listed("\n".join(["bus,from,to,clearing_ms,name", *rows])),
        "line 2: the grid has no bus 400",
        "line 3: .*no branch between buses 4 and 9",
        "line 4: to must be a bus number",
        "line 5: clearing_ms must be 1 to 10000 milliseconds",
        "line 7: another row named",
        "line 8: more values than columns",
    )


def test_a_list_with_nothing_to_scan_is_an_error(listed):
    assert_faults(lambda: listed("bus\n"), "has no fault")
    assert_faults(lambda: listed("bus\n4\n", buses=[5]), "no fault that the options choose")
