"""Live sessions on the streams of neural-data-simulator 0.2.10, which runs in an environment of its own.

    python3.11 -m venv nds
    nds/bin/pip install neural-data-simulator==0.2.10 pylsl==1.16.2
    python benchmarks/nds.py nds/bin raw events

Our simulated subject watches the session and sends its velocity to that program's encoder. Its generator
makes the spikes, the noise, the waveforms and the streams. Each electrode has one cosine-tuned unit.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from pylsl import local_clock
from pylsl.lib import libpath

from bci_rt import Client, load_config
from bci_rt.cli.output import print_json
from bci_rt.config.header import Header
from bci_rt.lsl.clock import sleep_until
from bci_rt.lsl.outlet import Outlet
from bci_rt.lsl.scope import LabFile, confine, settings_text
from bci_rt.offline.replay import Replay, verified
from bci_rt.sim.rig import TICK_S, Rig
from bci_rt.storage.session import open_session
from bci_rt.wire.ports import free_port

INPUTS = {
    "raw": ("utah-spikes", "NDS-RawData", "nds"),
    "events": ("utah-events", "NDS-SpikeEvents", "nds-events"),
}
HAND = "bci-rt-nds-hand"


def start_simulator(stack, programs, home, channels, seed):
    """It keeps its settings in the home folder, so it gets a new one."""
    environment = os.environ | {"HOME": str(home), "USERPROFILE": str(home), "PYLSL_LIB": libpath}
    environment.pop("PYTHONPATH", None)
    setup = [programs / "nds_post_install_config", "--ignore-sample-data-download"]
    subprocess.run(setup, env=environment, check=True, capture_output=True)
    (home / ".nds" / "lsl.config").write_text(settings_text("machine", LabFile(None, {})))
    (data := home / ".nds" / "sample_data").mkdir(exist_ok=True)
    rng = np.random.default_rng(seed)
    np.savez(
        data / "session_4_tuning_curves_params.npz",  # The name that its encoder looks for.
        b0=rng.uniform(10, 30, channels),
        m=rng.uniform(0, 20, channels),
        pd=rng.uniform(0, 2 * np.pi, channels),
        bs=rng.uniform(0, 5, channels),
    )
    processes = []
    for program, setting in (
        ("encoder", f"encoder.output.n_channels={channels}"),
        ("ephys_generator", f"ephys_generator.random_seed={seed + 1}"),
    ):
        command = [programs / program, "--overrides", setting, "log_level=ERROR"]
        process = stack.enter_context(subprocess.Popen(command, env=environment, cwd=home))
        stack.callback(process.kill)
        processes.append(process)
    return processes


def play_the_subject(rig, port, node, simulator, behaviour, hand):
    with Client(port=port) as client:
        due = local_clock()
        while node.poll() is None:
            if any(process.poll() is not None for process in simulator):
                sys.exit("The simulator has ended. It needs a processor to itself, or fewer --channels.")
            if state := client.latest():
                rig.see(state)
            _, axes = rig.advance(1)
            behaviour.push([rig.hand_velocity.tolist()])
            hand.push([axes])
            due = max(due + TICK_S, local_clock() - 0.1)
            sleep_until(due)


def session_on(kind, programs, channels, seed):
    preset, stream, profile = INPUTS[kind]
    settings = {"signal.stream": stream, "signal.profile": profile, "signal.wait_s": 120}
    settings |= {"hand.stream": HAND, "publish.port": free_port()}
    settings |= {"signal.spike_channels": channels} if kind == "events" else {}
    # Only the subject of this rig is used. Its hand moves as its cortex fires, with no lead.
    rig = Rig(load_config("utah-events", {"sim.channels": 1, "sim.lead_s": 0}), seed)
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bci-rt-nds-")))
        behaviour = stack.enter_context(Outlet(Header("NDS-Behavior", "Behavior", 2, 1 / TICK_S)))
        hand = stack.enter_context(Outlet(Header(HAND, "Joystick", 2, 1 / TICK_S)))
        simulator = start_simulator(stack, programs, home, channels, seed)
        sets = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        command = [sys.executable, "-m", "bci_rt", "run", preset, *sets, "--record", home, "--json"]
        with (home / "summary.json").open("w+") as output:
            node = stack.enter_context(subprocess.Popen(command, stdout=output))
            stack.callback(node.kill)
            play_the_subject(rig, settings["publish.port"], node, simulator, behaviour, hand)
            output.seek(0)
            return score(json.load(output))


def score(summary):
    session = open_session(summary["recording"])
    steps = sum(1 for _ in verified(session, Replay(session).states()))
    scores = ("name", "seconds", "hits", "misses", "time_to_target_s", "path_efficiency")
    statuses = [state.status for state in session.states() if state.block and state.mode == "brain"]
    return {
        "fit": session.model(session.models[0]).summary,
        "blocks": [{key: block[key] for key in scores} for block in summary["blocks"]],
        "ok_share_of_brain_block": statuses.count("ok") / len(statuses),
        "steps_replayed_exactly": steps,
        **{key: summary[key] for key in ("lost_samples", "measured_rate_hz")},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("programs", type=Path, help="the folder with the simulator's commands")
    parser.add_argument("inputs", nargs="+", choices=INPUTS)
    parser.add_argument("--channels", type=int, default=96)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    confine()
    programs = options.programs.resolve()
    print_json({kind: session_on(kind, programs, options.channels, options.seed) for kind in options.inputs})


if __name__ == "__main__":
    main()
