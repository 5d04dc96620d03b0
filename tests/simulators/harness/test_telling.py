"""What the bench's commands print for people."""

import re

import pytest
import typer
from typer.testing import CliRunner

from agent.grid.topology import BranchName
from agent.studies.faults import Fault
from simulators.cli.commands import drill
from simulators.drills import DRILLS
from simulators.harness.narration import Narration
from simulators.plant.disturbance import parse_branch


def test_a_demo_tells_a_decision_before_the_command_that_was_heard_first():
    narration, decision, command, end = Narration(), (1.0, "act"), (1.02, "gen"), (1.3, "end")
    assert narration.due([command], 10.0, 1.03, False) == []
    assert narration.due([command, decision], 11.0, 1.1, False) == [decision, command]
    assert narration.due([command, decision, end], 11.1, 1.3, True) == [end]


def test_the_help_of_drill_names_each_drill():
    drill.register(app := typer.Typer())
    words = re.findall(r"[\w-]+", CliRunner().invoke(app, ["--help"]).output)
    assert [word for word in words if word in DRILLS] == list(DRILLS)


@pytest.mark.parametrize(("circuit", "name"), [("1", "4-5"), ("2", "4-5 circuit 2"), (None, "4-5")])
def test_a_scan_prints_a_branch_as_open_takes_it_and_keeps_its_json_name(circuit, name):
    fault = Fault(4, (branch := BranchName(4, 5, circuit),))
    assert parse_branch(str(fault).removeprefix("bus 4, open ")) == branch
    assert fault.to_json()["name"] == f"bus 4, open {name}"
