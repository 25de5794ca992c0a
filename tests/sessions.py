"""Small simulated sessions, for tests of the engine, rehearsal and replay."""

from functools import cache

from bci_rt.offline.rehearse import Rehearsal
from bci_rt.settings import load_config
from bci_rt.sim.calibration import record
from bci_rt.storage.session import SessionWriter, open_session
from bci_rt.training.train import train

TIDY = {
    "sim.bursts": 0,
    "sim.high_pass_hz": 0,
    "sim.offset_uv": 0,
    "cursor.gain": 1.5,
    "cursor.tune": False,
}
"""An amplifier on which a few seconds of calibration give control."""
SMALL = TIDY | {"step_ms": 20, "sim.channels": 16, "sim.rate_hz": 500, "sim.snr": 3, "decoder.kind": "kalman"}


def small(*blocks, **settings):
    """A light `ecog-pursuit`. Blocks are (mode, seconds) or tables; `a__b=1` sets `a.b`."""
    tables = [b if isinstance(b, dict) else {"mode": b[0], "seconds": b[1]} for b in blocks]
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    return load_config("ecog-pursuit", {**SMALL, "blocks": tables, **dotted})


@cache
def calibration(seed=1):
    return record(small(), 30, seed)


@cache
def small_model(seed=1):
    return train(small(), [calibration(seed)])


def run_for(rehearsal, seconds):
    return [rehearsal.step() for _ in range(round(seconds / rehearsal.engine.pipeline.step_s))]


def recorded(folder, config, script, model=None):
    """A session that follows a script of inputs and seconds, and its last engine."""
    with SessionWriter(folder, config) as writer:
        rehearsal = Rehearsal(config, 0, model, writer)
        for item in script:
            if isinstance(item, int):
                run_for(rehearsal, item)
            else:
                assert rehearsal.apply(item).ok
        rehearsal.flush()
    return open_session(writer.folder), rehearsal.engine
