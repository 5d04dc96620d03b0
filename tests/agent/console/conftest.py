import json
import shutil
import urllib.error
import urllib.request
from dataclasses import dataclass

import pytest

import simulators
from agent.site.reader import load_settings
from simulators.harness.examples import EXAMPLES

TOKEN = "a-token-for-the-tests"
# Markup, a spreadsheet formula, a comma and a formula for the plots, all in one name.
AWKWARD = '=<img src=x onerror="window.hacked=1">,$\\x$'


@dataclass
class Live:
    bench: object
    url: str
    response: object

    def request(self, path, body=None, token=None, host=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        request = urllib.request.Request(
            self.url + path, data, headers | ({"Host": host} if host else {})
        )
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request
            ) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError as error:
            return None, str(error)


@pytest.fixture(scope="package")
def live(tmp_path_factory):
    """IEEE 39 on PMUs, after a fault that the agent has caught."""
    folder = tmp_path_factory.mktemp("console")
    (folder / "token").write_text(TOKEN + "\n")
    changes = {
        "console": {"token": {"file": "token"}},
        "actuator": {"gen-36": {"id": AWKWARD}},
        "scada": None,
        # The fault ends anywhere between two frames, and it takes a second one to tell where.
        "detection": {"settle_ms": 17},
    }
    example = EXAMPLES["ieee39"]
    with simulators.running_bench(
        example.site_path, folder, changes=changes, slow_rate=0.1
    ) as bench:
        response = bench.fault(16, 0.2, ["16-17"])
        port = load_settings(bench.site_path).console.port
        live = Live(bench, f"http://127.0.0.1:{port}/", response)
        bench.until(lambda: (folder / "site.journal/events/1.npz").exists())
        bench.until(lambda: live.request("readyz")[0] == 200)
        yield live


@pytest.fixture(scope="package")
def browser():
    """One window for all, since a window costs more than most tests. The console stores nothing."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        started = driver.chromium.launch(executable_path=program, args=quiet)
        window = started.new_context(viewport={"width": 1280, "height": 900})
        window.new_page()  # which keeps it open between tests
        yield window
        started.close()


@pytest.fixture
def page(browser):
    """Fails if a script breaks or is injected, or if anything is fetched from elsewhere."""
    browser.set_offline(False)
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    ours = "http://127.0.0.1:", "data:", "file:"
    page.on("request", lambda r: r.url.startswith(ours) or faults.append(r.url))
    yield page
    assert not page.evaluate("window.hacked")
    page.close()
    assert not faults
