import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import agent
from tests.conftest import ROOT

DOCS = ROOT / "docs"


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (DOCS / page).read_text("utf-8"))


def examples(page, language):
    return [text for kind, text in blocks(page) if kind == language]


def shell(script, folder):
    """What the script prints."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    ran = subprocess.run(
        ["sh", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def assert_shows(printed, text):
    for line in text.splitlines():
        pattern = ".*".join(r" +".join(map(re.escape, p.split())) for p in line.split("…"))
        assert re.search(f"(?m)^ *{pattern}$", printed), (line, printed)


@pytest.fixture
def north(tmp_path):
    (tmp_path / "docs").symlink_to(DOCS)
    return Path(shell(examples("tutorial.md", "sh")[0] + "pwd", tmp_path).strip())


def test_the_tutorial_runs_as_written_and_prints_what_it_shows(north):
    for kind, text in blocks("tutorial.md")[1:]:
        if kind == "sh":
            printed = shell(text, north)
            continue
        assert_shows(printed, text)
    for picture in "run.png", "scan.png", "gridcatch-demo/angles.png":
        assert (north / picture).exists()


def test_the_reference_examples_work_together(north, monkeypatch, gridcatch):
    monkeypatch.chdir(north)
    for name, page, language in (
        ("site.toml", "site.md", "toml"),
        ("machines.csv", "cases.md", "csv"),
        ("snapshot.json", "snapshots.md", "json"),
        ("faults.csv", "studies.md", "csv"),
        ("candidates.toml", "studies.md", "toml"),
    ):
        Path(name).write_text(*examples(page, language))
    site = agent.load_site("site.toml")
    assert len(agent.read_snapshots("snapshot.json", site)) == 1
    Path("table.toml").write_text(
        Path("site.toml").read_text().replace("north.dyr", "machines.csv")
    )
    assert agent.load_site("table.toml").model.inertia == pytest.approx(site.model.inertia)

    scan, place, compare, _ = (command.split()[1:] for command in examples("studies.md", "sh"))
    assert "Mill tower" in gridcatch(*scan, "--jobs", 1).out
    assert "falls-brake" in gridcatch(*place, "--jobs", 1).out
    assert "Conventional actions rescue" in gridcatch(*compare, "--jobs", 1).out
