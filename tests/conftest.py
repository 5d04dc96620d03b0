import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent

# Read when numpy loads, here and in every child. Spare BLAS threads spin, on cores that are taken.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# By default, a tenth of a worker's time goes on searching its imports for garbage.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Each of these fixtures plays a whole event, so one worker takes all the tests that share it.
DEAR = {"live", "lost", "recorded", "reviewed"}
# The workers end together if the long benches come first, and the drivers' short tests last.
PLACE = {"simulators": -1, "drivers": 1}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: PLACE.get(item.nodeid.removeprefix("tests/").split("/")[0], 0))
    for item in items:
        # It has the console draw a page, and the console works only on an idle processor.
        if item.path == ROOT / "tests/promises/test_daemon.py":
            item.add_marker("alone")
        for name in DEAR.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(name))


@pytest.fixture(scope="session")
def shared():
    """The folder of outside grids, emergencies and PMU streams, beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the outside data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def configs():
    return ROOT / "configs"
