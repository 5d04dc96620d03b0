"""`gridcatch schema`"""

import json

import typer


def schema() -> None:
    """Print the JSON Schema of the site file, for an editor or a validator."""
    from agent.site.settings import SiteSettings

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | SiteSettings.model_json_schema(), indent=2))


def register(app: typer.Typer) -> None:
    app.command()(schema)
