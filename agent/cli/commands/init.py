"""`gridcatch init`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="A .raw, .m or .json case.")],
    dynamics: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Its .dyr file or machine table. Default: CASE's .dyr."),
    ] = None,
    typical_machines: Annotated[
        bool,
        typer.Option("--typical-machines", help="Give typical values to machines that FILE lacks."),
    ] = False,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SITE", help="The site file to write.")
    ] = Path("site.toml"),
) -> None:
    """Write a commented starter site for a case."""
    from agent.studies.starter import starter_site
    from agent.text import writing

    if output.suffix.lower() != ".toml":
        raise InputError.at(output, "", "a site's name ends in .toml")
    if output.exists():
        raise InputError.at(output, "", "it exists already: name another with --output")
    text, warnings = starter_site(case, dynamics, typical_machines, output)
    with writing(output), output.open("x", encoding="utf-8") as file:
        file.write(text)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {output}. Its actuators are placeholders: edit them to match your devices.")
    print("Scanning every bus is slow, so start with one bus N, such as a listed plant's.")
    print(f"Next: gridcatch scan {shlex.quote(str(output))} --bus N")
