"""Helpers for tests that run the command line or wait on other processes."""

import json
import subprocess
import sys
import time

from bci_rt.wire.ports import free_port as free_port

BCI_RT = [sys.executable, "-m", "bci_rt"]


def cli(*args, status=0, timeout=180, **options):
    """Run a command to its end, and check its exit status and that it showed no traceback."""
    done = subprocess.run(
        [*BCI_RT, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_json(*args, **options):
    return json.loads(cli(*args, "--json", **options).stdout)


def wait_for(condition, timeout=60.0):
    """Poll until `condition()` is true, and return what it gave."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.01)
    return result
