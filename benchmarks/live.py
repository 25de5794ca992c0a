"""Latency from LSL push to ZeroMQ subscriber with recording on, beside a bare relay, on simulated signals.

Run it alone on the machine, from the project's folder, with the `bench` extra and a screen for `loaded`:
python -m benchmarks.live [plain loaded settings throughput] [--seconds N] [--channels N] [--no-record]
"""

import argparse
import tempfile
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from bci_rt import Client, load_config
from bci_rt.bench.lanes import Lane, connected, feed
from bci_rt.bench.latency import node_lane, relay_lane
from bci_rt.bench.steps import percentiles
from bci_rt.bench.workload import prepare
from bci_rt.display.screen import require_screen
from bci_rt.node import children
from bci_rt.storage.models import save_model


def ecog():
    return prepare(load_config("ecog-pursuit", {"sim.channels": 128}))


def stolen():
    """The share of processor time since the last call that a virtual machine's host gave to others."""
    return f"{getattr(psutil.cpu_times_percent(), 'steal', 0):.0f}% stolen"


def show(title, lanes):
    """The last lane is the floor."""
    floor = percentiles(lanes[-1].timings()[1])
    print(f"{title} ({stolen()})")
    for lane in lanes:
        _, heard, missing = lane.timings()
        ms = percentiles(heard)
        figures = "  ".join(f"{name} {value:6.3f}" for name, value in ms.items())
        ratios = f"p50 {ms['p50'] / floor['p50']:.2f}×, p99 {ms['p99'] / floor['p99']:.2f}× the floor"
        print(f"  {lane.name:8}{figures} ms; {ratios}; {(heard > 0.01).sum() + missing} of {len(heard)} late")


def race(title, workload, lanes, seconds):
    with connected(lanes, workload) as outlets:
        feed(lanes, outlets, workload, seconds)
    show(title, lanes)


def plain(options):
    workload = ecog()
    with node_lane(workload) as node:
        race("ecog-pursuit, 128 channels", workload, [node, relay_lane(workload)], options.seconds or 60)
    with tempfile.TemporaryDirectory() as folder:
        save_model(workload.model, model := Path(folder, "model.npz"))
        peer = Lane(
            "MNE-LSL", lambda lane: children.spawn("benchmarks.mne_lsl_node", lane.stream, lane.port, model)
        )
        race("The same work in MNE-LSL", workload, [peer, relay_lane(workload)], options.seconds or 60)


def loaded(options):
    require_screen()
    workload, done, fits = ecog(), threading.Event(), []
    blocks = '[{mode = "brain", seconds = 0.1}, {mode = "assist", assist = [0.5, 0.5], calibrate = true}]'

    def keep_training(port):
        with Client(port=port) as client:
            while not done.wait(1):
                if not client.send("status").data["training"]:
                    fits.append(client.send("train").ok)

    with node_lane(workload, {"blocks": blocks, "adapt.enabled": "true"}) as node:
        lanes = [node, relay_lane(workload)]
        with connected(lanes, workload) as outlets, children.running([["display", "--port", node.port]]):
            (trainer := threading.Thread(target=keep_training, args=[node.port])).start()
            feed(lanes, outlets, workload, options.seconds or 60)
            done.set()
            trainer.join()
    show(f"While adapting, with the display open, and through {sum(fits)} fits on end", lanes)


def settings(options):
    workload = ecog()
    for key, value in (("priority", 50), ("cpu", 1), ("busy_wait", "true")):
        with node_lane(workload, {f"realtime.{key}": value}) as node:
            race(f"realtime.{key} = {value}", workload, [node, relay_lane(workload)], options.seconds or 60)


def throughput(options):
    workload = prepare(load_config("utah-spikes", {"sim.channels": options.channels}))
    with node_lane(workload, record=not options.no_record) as node, connected([node], workload) as outlets:
        before = processor_seconds()
        feed([node], outlets, workload, options.seconds or 300)
        used = processor_seconds() - before
        with Client(port=node.port) as client:
            status = client.send("status").data
    _, heard, missing = node.timings()
    medians = [round(1000 * float(np.median(part)), 2) for part in np.array_split(heard, 10)]
    seconds = node.pushed[-1] - node.pushed[0]
    pace = (len(node.pushed) - 1) * workload.step / seconds
    print(f"utah-spikes, {options.channels} channels, pushed at {pace:.0f} Hz ({stolen()})")
    print(
        f"  {status['sample']} of {len(node.pushed) * workload.step} samples taken, {missing} states missing"
    )
    print(f"  {status['recorded_bytes'] / 1e9:.1f} GB recorded; alarms: {status['alarms']}")
    print(f"  ms: {percentiles(heard)}; medians by tenths: {medians}")
    print(
        "  Shares of one core: " + ", ".join(f"{name} {value / seconds:.0%}" for name, value in used.items())
    )


def processor_seconds():
    """What the sender, the node's loop, its other threads and the recorder have used so far."""
    sender = psutil.Process()
    (node,) = sender.children()
    loop = min(node.threads(), key=lambda thread: thread.id)
    loop_s = loop.user_time + loop.system_time
    used = {
        "sender and subscriber": sum(sender.cpu_times()[:2]),
        "loop": loop_s,
        "node's other threads": sum(node.cpu_times()[:2]) - loop_s,
        "recorder": sum(sum(child.cpu_times()[:2]) for child in node.children()),
    }
    return Counter(used)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (plain, loaded, settings, throughput)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--channels", type=int, default=1024, help="for throughput")
    parser.add_argument("--no-record", action="store_true", help="for throughput")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)
