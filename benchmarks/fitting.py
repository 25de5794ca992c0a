"""How long a fit takes: `bci-rt train` on large recordings, and the wait for a model after a block.

Run it alone on the machine, from the project's folder:
python -m benchmarks.fitting sizes [NAME ...] [--keep FOLDER]
python -m benchmarks.fitting waits [PRESET ...] [--keep FOLDER]
python -m benchmarks.fitting live PRESET [--busy N] [--set KEY=VALUE ...]

`sizes` needs 5 GB of disk. `waits` rehearses each preset's calibration, and lets a real trainer watch that
recording grow faster than it would live. `live` takes as long as the calibration. Every signal is simulated.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from bci_rt import load_config
from bci_rt.sim.calibration import record

SIZES = {
    "64": ("ecog-pursuit", 64, 220),
    "1024": ("utah-spikes", 1024, 16),
    "4096": ("utah-spikes", 4096, 16),
}
"""A preset, its channels, and the seconds of calibration."""


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def simulate(preset, channels, seconds, path):
    recording = record(load_config(preset, {"sim.channels": channels}), seconds)
    movement = recording.movement
    np.savez(
        path,
        neural=recording.read(0, recording.samples),
        neural_rate=recording.layout.rate_hz,
        position=movement.position,
        position_rate=1 / np.median(np.diff(movement.times_s)),
    )


def train_once(preset, path):
    """The command's time on the clock and on the processor, and the most memory that it held."""
    command = [sys.executable, "-m", "bci_rt", "train", preset, path.name, "--out", "model.npz"]
    (path.parent / "model.npz").unlink(missing_ok=True)
    began = time.perf_counter()
    peak_bytes = processor_s = 0
    with psutil.Popen(command, cwd=path.parent, stdout=subprocess.DEVNULL) as training:
        while training.poll() is None:
            with suppress(psutil.Error):
                family = [training, *training.children()]
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
                processor_s = sum(sum(each.cpu_times()[:2]) for each in family)
            time.sleep(0.01)
    if training.returncode:
        sys.exit(f"Training on {path} failed.")
    return time.perf_counter() - began, processor_s, peak_bytes


def sizes(names, folder, runs):
    row("`bci-rt train`", "Time", "Of the processor", "Peak memory")
    for name in names or SIZES:
        preset, channels, seconds = SIZES[name]
        path = folder / f"{name}.npz"
        if not path.exists():
            simulate(preset, channels, seconds, path)
        took_s, processor_s, peak_bytes = min(train_once(preset, path) for _ in range(runs))
        what = f"`{preset}`, {channels} channels × {seconds} s"
        row(what, f"{took_s:.1f} s", f"{processor_s:.1f} s", f"{peak_bytes / 1e9:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["sizes", "waits", "live"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--keep", type=Path, help="a folder in which the recordings stay for the next run")
    parser.add_argument(
        "--runs", type=int, default=2, help="the quickest counts, since the first may compile"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        sizes(arguments.names, folder, arguments.runs)


if __name__ == "__main__":
    main()
