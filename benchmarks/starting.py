"""The time from typing `bci-rt run` to its first step, with the simulator already sending and recording on.

Run it alone on the machine, from the project's folder:
python -m benchmarks.starting [PRESET ...] [--runs N] [--cold]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

from bci_rt import Client
from bci_rt.node import children
from bci_rt.wire.ports import free_port

PATIENCE_S = 120


def first_step_s(preset, settings, port, environment):
    with tempfile.TemporaryDirectory() as folder, Client(port=port) as client:
        command = [sys.executable, "-m", "bci_rt", "run", preset, *settings, "--record", folder]
        began = time.perf_counter()
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as node:
            while not ((state := client.latest(0.5)) and state.sample):
                if node.poll() is not None or time.perf_counter() - began > PATIENCE_S:
                    node.kill()
                    sys.exit(f"The node did not start:\n{node.stderr.read()}")
            took_s = time.perf_counter() - began
            client.send("stop")
            node.communicate()
    return took_s


def measure(preset, runs, cold):
    port = free_port()
    own = {"signal.stream": f"signal-{port}", "hand.stream": f"hand-{port}", "publish.port": port}
    settings = [word for key, value in own.items() for word in ("--set", f"{key}={value}")]
    # An installed package has its bytecode.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    with children.running([["sim", preset, *settings]], quiet=True):
        first_step_s(preset, settings, port, environment)
        times_s = [first_step_s(preset, settings, port, environment) for _ in range(runs)]
        print(
            f"{preset}: median {statistics.median(times_s):.2f} s, {min(times_s):.2f} to {max(times_s):.2f}"
        )
        if cold:
            with tempfile.TemporaryDirectory() as cache:
                took_s = first_step_s(preset, settings, port, environment | {"NUMBA_CACHE_DIR": cache})
            print(f"{preset}, with no kernel cached: {took_s:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=["ecog-pursuit"])
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--cold", action="store_true", help="also start once with an empty kernel cache")
    arguments = parser.parse_args()
    for preset in arguments.presets:
        measure(preset, arguments.runs, arguments.cold)


if __name__ == "__main__":
    main()
