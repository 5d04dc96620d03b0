import re

import pytest

from agent.site.settings import SiteSettings
from tests.conftest import ROOT

DOCS = ROOT / "docs"
DAEMON_PAGES = [DOCS / name for name in ("protocols.md", "operations.md", "console.md")]


@pytest.mark.xfail(not all(p.exists() for p in DAEMON_PAGES), reason="a page is not written")
def test_every_key_of_the_site_is_documented():
    schema = SiteSettings.model_json_schema()
    tables = schema, *schema["$defs"].values()
    keys = {key for table in tables for key in table.get("properties", ())}
    pages = "\n".join(page.read_text("utf-8") for page in sorted(DOCS.glob("*.md")))
    code = " ".join(re.findall(r"(?s)```.*?```|`[^`\n]+`", pages))
    assert sorted(keys - set(re.findall(r"\w+", code))) == []
