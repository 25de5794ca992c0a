"""`train` and `decode`, from the command line."""

import numpy as np
import pytest

from bci_rt import load_model
from tests.support import cli, cli_json
from tests.toy import samples_of, tuned


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, toy = tmp_path_factory.mktemp("files"), tuned()
    np.savez(folder / "train.npz", neural=samples_of(toy), neural_rate=20, position=toy.movement.position)
    assert cli_json("train", "binned", "train.npz", "--out", "model.npz", cwd=folder, fresh=True)[
        "above_chance"
    ]
    return folder


def test_decode_writes_what_the_pipeline_gives(folder):
    neural = samples_of(tuned(5, seed=1))
    np.savez(folder / "bare.npz", neural=neural, neural_rate=20)
    cli("decode", "model.npz", "bare.npz", "--out", "out.csv", cwd=folder)
    assert (folder / "out.csv").read_text().startswith("sample,pos_0,pos_1,vel_0,vel_1,speed\n1,")
    expected = load_model(folder / "model.npz").pipeline().push(neural)
    np.testing.assert_array_equal(np.loadtxt(folder / "out.csv", delimiter=",", skiprows=1), expected)


@pytest.mark.parametrize("command", [("train", "binned"), ("decode", "model.npz")])
def test_a_recording_is_never_overwritten(folder, command):
    before = (folder / "train.npz").read_bytes()
    assert "so it stays" in cli(*command, "train.npz", "--out", "train.npz", cwd=folder, status=2).stderr
    assert (folder / "train.npz").read_bytes() == before


def test_a_poor_model_is_written_with_a_warning(folder):
    noise = np.random.default_rng(0).normal(size=(1200, 4))
    np.savez(folder / "noise.npz", neural=noise, neural_rate=20, position=tuned().movement.position)
    assert (
        "no better than chance" in cli("train", "binned", "noise.npz", "--out", "poor.npz", cwd=folder).stderr
    )
    assert not load_model(folder / "poor.npz").above_chance
