"""`gridcatch run`"""

from typing import Annotated

import typer

from agent.cli.options import SitePath

JsonLogs = Annotated[bool, typer.Option("--json-logs", help="Log one JSON object a line.")]


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(site_path: SitePath, json_logs: JsonLogs = False) -> None:
    """Run the daemon. It commands only if the site says that it is armed."""
    from agent.cli.daemon import run_daemon
    from drivers.clock import Clock

    run_daemon(site_path, Clock(), json_logs=json_logs)
