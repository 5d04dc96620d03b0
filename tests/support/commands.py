import subprocess
import sys


def _run(package, arguments, exits, **options):
    command = [sys.executable, "-m", package, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == exits, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def gridcatch(*arguments, exits=0, **options):
    return _run("agent.cli", arguments, exits, **options)


def gridcatch_bench(*arguments, exits=0, **options):
    return _run("simulators.cli", arguments, exits, **options)
