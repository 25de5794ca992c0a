"""How long a fit takes: `bci-rt train` on large recordings, and the wait for a model after a block.

Run it alone on the machine, from the project's folder:
python -m benchmarks.fitting sizes [NAME ...] [--keep FOLDER]
python -m benchmarks.fitting waits [PRESET ...] [--keep FOLDER]
python -m benchmarks.fitting live PRESET [--busy N] [--set KEY=VALUE ...]

`sizes` needs 5 GB of disk. `waits` rehearses each preset's calibration, and lets a real trainer watch that
recording grow faster than it would live. `live` takes as long as the calibration. Every signal is simulated.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil

from bci_rt import Client, load_config
from bci_rt.engine.decoding import ActiveModel
from bci_rt.node import children
from bci_rt.node.model_loader import output_of
from bci_rt.node.trainer_process import FIT
from bci_rt.offline.rehearse import Rehearsal
from bci_rt.sim.calibration import record
from bci_rt.storage.models import parse_model
from bci_rt.storage.session import SessionWriter
from bci_rt.wire.ports import free_port

SIZES = {
    "64": ("ecog-pursuit", 64, 220),
    "1024": ("utah-spikes", 1024, 16),
    "4096": ("utah-spikes", 4096, 16),
}
"""A preset, its channels, and the seconds of calibration."""
PRESETS = [
    *("ecog-pursuit", "ecog-grid", "ecog-circle", "ecog-driving", "eeg-imagery"),
    *("utah-spikes", "utah-grid", "utah-events", "utah-direction"),
    *("pistohl2008", "schalk2007", "ince2010", "hammer2013", "hammer2016"),
]
IDLE_S = 1.0
IDLE_SHARE = 0.2
PATIENCE_S = 300


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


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
    heading("`bci-rt train`", "Time", "Of the processor", "Peak memory")
    for name in names or SIZES:
        preset, channels, seconds = SIZES[name]
        path = folder / f"{name}.npz"
        if not path.exists():
            simulate(preset, channels, seconds, path)
        took_s, processor_s, peak_bytes = min(train_once(preset, path) for _ in range(runs))
        what = f"`{preset}`, {channels} channels × {seconds} s"
        row(what, f"{took_s:.1f} s", f"{processor_s:.1f} s", f"{peak_bytes / 1e9:.2f} GB")


def rehearse_calibration(preset, folder):
    """A session that stands just before the end of its first block."""
    config = load_config(preset)
    with SessionWriter(folder, config) as writer:
        rehearsal = Rehearsal(config, 0, None, writer)
        block = config.blocks[0]
        while rehearsal.step().block.elapsed_s < block.seconds - 2 * config.step_ms / 1000:
            pass
        rehearsal.flush()


def wait_until_idle(trainer):
    """Returns its time on the processor so far."""
    before_s, used_s = -1.0, 0.0
    while used_s - before_s > IDLE_SHARE * IDLE_S:
        time.sleep(IDLE_S)
        before_s, used_s = used_s, children.processor_time_s(trainer)
    return used_s


def wait_for_model(whole, growing):
    """A trainer's time on the processor before a block's end and after it, and the wait after it."""
    shutil.copytree(whole, growing, ignore=shutil.ignore_patterns("*.xdf"))
    config = load_config(whole / "settings.toml")
    size = (whole / "session.xdf").stat().st_size
    last_second = 1 - 1 / config.blocks[0].seconds
    with (whole / "session.xdf").open("rb") as source, (growing / "session.xdf").open("wb", 0) as target:
        target.write(source.read(round(last_second * size)))
        trainer = children.spawn("bci_rt.node.trainer_process", growing, stdout=subprocess.PIPE)
        ahead_s = wait_until_idle(trainer)
        target.write(source.read())
    began = time.perf_counter()
    children.tell(trainer, FIT)
    used_s = [ahead_s]
    result = output_of(trainer, on_stage=lambda _: used_s.append(children.processor_time_s(trainer)))
    if result.file is None:
        sys.exit(result.reason)
    model = parse_model(result.file, "The model")
    ActiveModel(config, model.layout, model)
    waited_s = time.perf_counter() - began
    children.stop([trainer])
    return ahead_s, used_s[-1] - ahead_s, waited_s


def waits(presets, folder):
    heading("Preset", "Calibration", "Processor before its end", "Processor after", "Wait for the model")
    for preset in presets or PRESETS:
        if not (folder / preset).exists():
            rehearse_calibration(preset, folder / preset)
        with tempfile.TemporaryDirectory() as scratch:
            times_s = wait_for_model(next((folder / preset).iterdir()), Path(scratch, "session"))
        row(
            f"`{preset}`",
            f"{load_config(preset).blocks[0].seconds:g} s",
            *(f"{each:.1f} s" for each in times_s),
        )


def live(preset, overrides, busy, folder):
    """A real session, beside so many programs that only keep a processor busy."""
    port = free_port()
    own = [f"signal.stream=signal-{port}", f"hand.stream=hand-{port}", f"publish.port={port}", *overrides]
    settings = [word for each in own for word in ("--set", each)]
    longest_s = load_config(preset, own).blocks[0].seconds + PATIENCE_S
    spin = f"import time\nend = time.monotonic() + {longest_s}\nwhile time.monotonic() < end: pass"
    commands = [["sim", preset, *settings], ["run", preset, *settings, "--record", folder]]
    with ExitStack() as stack:
        client = stack.enter_context(Client(port=port))
        stack.enter_context(children.running(commands, quiet=True))
        for _ in range(busy):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", spin])).kill)
        began, misses_before = await_event(client, ["train"], longest_s)
        ended, misses = await_event(client, ["model", "training_failed"], PATIENCE_S)
        client.send("stop")
    heading("Preset", "Busy programs", "Wait for the model", "Late steps in calibration", "In the wait")
    row(f"`{preset}`", str(busy), f"{ended - began:.1f} s", str(misses_before), str(misses - misses_before))


def await_event(client, kinds, timeout_s):
    """When it came, and how many steps had missed their deadline by then."""
    deadline = time.perf_counter() + timeout_s
    while not any(event.kind in kinds for event in client.events(0.01)):
        if time.perf_counter() > deadline:
            sys.exit(f"There was no {kinds[0]} event.")
    return time.perf_counter(), client.send("status").data["latency"]["deadline_misses"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["sizes", "waits", "live"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--keep", type=Path, help="a folder in which the recordings stay for the next run")
    parser.add_argument("--runs", type=int, default=2, help="of each size; the quickest counts")
    parser.add_argument("--busy", type=int, default=0, help="programs that keep a processor busy, live")
    parser.add_argument("--set", action="append", default=[], help="a setting of the live session")
    arguments = parser.parse_args()
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # as a node does for its trainer
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        if arguments.part == "sizes":
            sizes(arguments.names, folder, arguments.runs)
        elif arguments.part == "waits":
            waits(arguments.names, folder)
        else:
            for preset in arguments.names or ["ecog-pursuit"]:
                live(preset, arguments.set, arguments.busy, folder)


if __name__ == "__main__":
    main()
