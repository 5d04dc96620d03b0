"""Arguments and output that several commands share."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site file (TOML).")]
SnapshotsPath = Annotated[
    Path, typer.Argument(metavar="SNAPSHOTS", help="One snapshot (.json) or many (.jsonl).")
]
EventNumber = Annotated[
    int | None, typer.Argument(metavar="[EVENT]", help="Its number. The default is the newest.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def print_json(record: Mapping[str, object]) -> None:
    print(json.dumps(record, allow_nan=False), flush=True)
