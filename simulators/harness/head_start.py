"""Compiles a detailed site's kernels in a spare process, while the daemon compiles its others."""

import asyncio
import importlib
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from agent.dynamics.batch import no_ramps
from agent.dynamics.detailed import DetailedDynamics
from agent.dynamics.rotor_state import joined
from agent.site.reader import load_site
from agent.site.site import Site


@asynccontextmanager
async def head_start(site: Site) -> AsyncIterator[None]:
    """It only fills caches, so nothing depends on how it ends."""
    if site.settings.grid.machines != "detailed":
        yield
        return
    quiet = asyncio.subprocess.DEVNULL
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, str(site.path), stdin=quiet, stderr=quiet
    )
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def compile_kernels(site: Site) -> None:
    if model := site.detailed:
        dynamics = DetailedDynamics(model, site.actuators)
        for precise in True, False:
            dynamics.simulator().run(model.rest[:, None], no_ramps(1), 0.1, precise=precise)
        # The daemon begins with the classical kernel in double precision.
        rotors = joined(*dynamics.rotors(model.rest))
        dynamics.classical.simulator().sensitivity(rotors, no_ramps(1), 0.1)
    importlib.import_module("matplotlib.font_manager")  # which lists the fonts, once


if __name__ == "__main__":
    compile_kernels(load_site(Path(sys.argv[1])))
