"""Whole sessions against the simulated subject."""

import pytest

from bci_rt.errors import BciError, InputError
from bci_rt.offline.rehearse import rehearse
from bci_rt.offline.replay import Replay, verified
from bci_rt.settings import load_config
from bci_rt.sim.calibration import record
from bci_rt.storage.session import open_session
from bci_rt.training.train import train
from tests.sessions import small, small_model

# Each preset's own features, decoder, task and order of blocks, with fewer channels and shorter blocks.
CALIBRATION_S = {
    "ecog-pursuit": 25,
    "ecog-circle": 25,
    "ecog-driving": 25,
    "utah-spikes": 20,
    "utah-direction": 100,
    "eeg-imagery": 70,
}


@pytest.mark.slow
@pytest.mark.parametrize("preset", CALIBRATION_S)
def test_a_preset_goes_from_nothing_to_brain_control_and_replays(preset, tmp_path):
    shipped = load_config(preset).blocks
    assert 120 <= sum(block.seconds for block in shipped) <= 300
    lengths = [CALIBRATION_S[preset], *[1] * (len(shipped) - 2), 12]
    lighter = {f"blocks.{index}.seconds": seconds for index, seconds in enumerate(lengths)}
    config = load_config(preset, {**lighter, "sim.channels": 16, "sim.snr": 3, "step_ms": 20})
    summary = rehearse(config, record=tmp_path)
    assert summary["brain_hits"] >= 2
    session = open_session(summary["recording"])
    assert sum(1 for _ in verified(session, Replay(session).states())) == summary["steps"]


@pytest.mark.slow
def test_adapting_costs_no_hits_where_the_steering_was_tuned_for_a_fading_signal():
    plain = {"sim.offset_uv": 0, "step_ms": 20}
    config = load_config("ecog-pursuit", plain)
    model = train(config, record(config, 90, 1))
    play = plain | {"blocks": [{"mode": "brain", "seconds": 60}]}
    frozen, adapting = (
        rehearse(load_config("ecog-pursuit", play | {"adapt.enabled": on}), 2, model)["hits"]
        for on in (False, True)
    )
    assert adapting > 0.8 * frozen > 15


@pytest.mark.slow
def test_the_seed_fixes_the_session():
    config = small(("hand", 15), ("brain", 4))
    first, again, other = (rehearse(config, seed) for seed in (5, 5, 6))
    assert first == again != other
    assert first["recording"] is None


@pytest.mark.slow
def test_fits_at_chance_are_reported_and_never_installed(tmp_path):
    events = []
    with pytest.raises(BciError, match="3 fits failed"):
        rehearse(small(("hand", 10), ("brain", 4), sim__snr=0), record=tmp_path, listener=events.append)
    assert sum(event.kind == "training_failed" for event in events) == 3
    session = open_session(tmp_path)
    assert (session.closed, session.models) == (True, [])


def test_a_protocol_that_could_never_start_is_refused():
    with pytest.raises(InputError, match="--model"):
        rehearse(small(("rest", 1), ("brain", 4)))
    with pytest.raises(InputError, match="outside game"):
        rehearse(small(task__kind="outside"))


@pytest.mark.slow
def test_an_open_ended_block_ends(monkeypatch):
    monkeypatch.setattr("bci_rt.offline.rehearse.OPEN_BLOCK_S", 2.0)
    (block,) = rehearse(small(), model=small_model())["blocks"]
    assert (block["mode"], round(block["seconds"])) == ("brain", 2)
