"""A long live session under random faults: is every sample accounted for, and does memory stay flat?

    python benchmarks/soak.py [--minutes 30] [--seed 0]

Rehearses a first day of pointing and clicking. The second day is live, with the real simulator and node as
processes: two amplifiers, of which one has the faults, a top-up at the start and another half way, recording,
adaptation and a console's feed. It then replays the recording. Exits with status 1 if a check fails.
"""

import argparse
import json
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from bci_rt import Client, load_config
from bci_rt.cli.output import print_json
from bci_rt.storage.session import open_session
from bci_rt.wire.ports import free_port

BCI_RT = [sys.executable, "-m", "bci_rt"]
MOST_GROWTH = 0.05
TOP_UP_S = 60


def start(stack, log, *arguments):
    process = subprocess.Popen([*BCI_RT, *map(str, arguments), "--json"], stdout=subprocess.PIPE, stderr=log)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def resident_mb(node):
    """Without the pages of libraries' files, which the system takes back and fetches again as it likes."""
    process = psutil.Process(node.pid)
    resident = 0
    for each in (process, *process.children()):
        with suppress(psutil.NoSuchProcess):  # A trainer has just ended.
            memory = each.memory_info()
            resident += memory.rss - getattr(memory, "shared", 0)
    return resident / 1e6


def first_day(settings, folder):
    """The folder of a rehearsed session, whose model has a click decoder."""
    command = [*BCI_RT, "rehearse", settings, "--record", folder / "first", "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["recording"]


def live(config, folder, seconds, seed):
    """The simulator's account, the node's summary, and the node's memory once a second."""
    settings = folder / "soak.toml"
    settings.write_text(config.to_toml())
    day = "--model", first_day(settings, folder), "--top-up", TOP_UP_S, "--set", 'blocks=[{mode="brain"}]'
    with ExitStack() as stack:
        client = stack.enter_context(Client.from_settings(config.publish))
        log = stack.enter_context((folder / "log.txt").open("w"))
        node = start(stack, log, "run", settings, *day, "--record", folder)
        sim = start(stack, log, "sim", settings, "--seconds", seconds, "--seed", seed)
        memory_mb = []
        while sim.poll() is None and node.poll() is None:
            time.sleep(1)
            list(client.monitor())
            if (state := client.latest()) and state.sample:
                memory_mb.append(resident_mb(node))
                if len(memory_mb) == seconds // 2:
                    client.send("calibrate", seconds=TOP_UP_S)
        if node.poll() is not None or sim.returncode:
            sys.exit((folder / "log.txt").read_text()[-2000:])
        node.terminate()
        return json.load(sim.stdout), json.load(node.stdout), memory_mb


def growth(memory_mb):
    """From the second tenth of the run, when the buffers have filled, to the last."""
    tenth = max(1, len(memory_mb) // 10)
    return statistics.median(memory_mb[tenth : 2 * tenth]), statistics.median(memory_mb[-tenth:])


def judge(account, summary, memory_mb):
    session = open_session(summary["recording"])
    early_mb, late_mb = growth(memory_mb)
    statuses = Counter()
    oldest_ok_s = 0.0
    decoded_clicks = clicks_before = 0
    for state in session.states():
        statuses[state.status] += 1
        if state.mode == "brain":  # In a top-up it is the computer that clicks.
            decoded_clicks += state.clicks - clicks_before
        clicks_before = state.clicks
        if state.status == "ok":
            oldest_ok_s = max(oldest_ok_s, state.t_sent - state.t_sample)
    replay = subprocess.run([*BCI_RT, "replay", summary["recording"], "--verify"], stdout=subprocess.PIPE)
    # What a fault took from a running count must be found, and so must anything that went missing on the way.
    sound, faulty = (source.samples for source in session.sources)
    missing = account["dropped"].get("loss", 0) + account["sent"] - faulty
    events = session.events()
    rate_hz = session.layout.rate_hz
    faults = max(1, len(account["faults"]))
    return {
        "faults": Counter(fault["kind"] for fault in account["faults"]),
        "simulator": {key: account[key] for key in ("samples", "sent", "unheard", "dropped")},
        "node": {
            key: summary[key] for key in ("samples", "lost_samples", "reconnections", "hits", "latency_ms")
        },
        "recorded": {"sound amplifier": sound, "faulty amplifier": faulty},
        "decoded_clicks": decoded_clicks,
        "fits": [event.text for event in events if event.kind in ("model", "training_failed")],
        "statuses": statuses,
        "oldest_sample_sent_as_ok_s": oldest_ok_s,
        "memory_mb": {"early": early_mb, "late": late_mb},
        "checks": {
            "every sample sent was recorded": (sound, faulty) == (account["samples"], account["sent"]),
            "joining skipped under 0.1 s a fault": faulty - summary["samples"] < 0.1 * rate_hz * faults,
            "every sample consumed was recorded": session.recording.samples == summary["samples"],
            "every sample lost was counted": summary["lost_samples"] == missing,
            "both top-ups came into use": sum(event.kind == "model" for event in events) >= 3,
            "clicks were decoded": decoded_clicks > 0,
            "memory is flat": abs(late_mb / early_mb - 1) <= MOST_GROWTH,
            "the replay is exact": replay.returncode == 0,
        },
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    name = f"bci-rt-soak-{secrets.token_hex(2)}"
    settings = {
        "signal.stream": [f"{name}-a", f"{name}-b"],
        "signal.counter": "counter",
        "signal.wait_s": 120,
        "hand.stream": f"{name}-hand",
        "publish.port": free_port(),
        "adapt.enabled": True,
        "sim.snr": 4,  # At the usual size, ECoG's clicks are too weak to be used.
        "sim.random_faults_every_s": 6,
    }
    with tempfile.TemporaryDirectory(prefix="bci-rt-soak-") as folder:
        run = live(load_config("ecog-grid", settings), Path(folder), options.minutes * 60, options.seed)
        result = judge(*run)
    print_json(result)
    sys.exit(0 if all(result["checks"].values()) else 1)


if __name__ == "__main__":
    main()
