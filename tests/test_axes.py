"""More than three axes, and their names, from a file or a game to the decoder's output."""

from dataclasses import replace

import numpy as np
import pytest

from bci_rt import load_config, read, train
from bci_rt.config.devices import read_controller
from bci_rt.config.header import Header
from bci_rt.config.signal import HandSettings
from bci_rt.errors import InputError
from bci_rt.sim.poses import ControllerPose
from bci_rt.sim.rig import Rig
from bci_rt.storage.describe import describe
from bci_rt.wire.typed import read_typed
from tests.storage.files import header, samples, settings, write_xdf
from tests.toy import samples_of, tuned

FINGERS = ("thumb", "index", "middle", "ring", "little")


def table(folder, columns):
    """A CSV file in which each column holds its own position."""
    rows = [["time_s", "C3", *columns], *([row / 10, row, *range(len(columns))] for row in range(50))]
    (path := folder / "a.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return path


def arrays(folder, position, **more):
    np.savez(path := folder / "a.npz", neural=np.eye(50, 4), neural_rate=10, position=position, **more)
    return path


def outside(**task):
    return load_config("ecog-pursuit", {"task": {"kind": "outside", **task}, "sim.channels": 4})


def test_columns_are_taken_in_numeric_order_and_never_as_signal(tmp_path):
    columns = sorted(f"pos_{axis}" for axis in range(12))
    recording = read(table(tmp_path, columns))
    assert recording.movement.position[0].tolist() == [columns.index(f"pos_{axis}") for axis in range(12)]
    assert recording.layout.aside == tuple(range(1, 13))
    assert not recording.notes


@pytest.mark.parametrize(
    ("columns", "dims", "note"),
    [
        (["pos_1", "pos_2", "pos_3", "pos_4"], 4, ""),
        (["pos_x", "pos_y", "pos_z", "pos_3:grip"], 4, ""),
        (["pos_0", "pos_1", "pos_4"], 3, "skips"),
        (["pos_0", "position_0"], 1, "repeats"),
        (["pos_x", "pos_grip"], 1, "Set aside as not neural: pos_grip"),
        (["pos_0:a", "pos_1:a"], 2, "distinct names"),
    ],
)
def test_odd_columns_get_a_note(tmp_path, columns, dims, note):
    recording = read(table(tmp_path, columns))
    assert recording.movement.position.shape[1] == dims
    assert [note in each for each in recording.notes] == [True] * bool(note)


def test_over_32_axes_are_no_movement_until_some_are_chosen(tmp_path):
    path = table(tmp_path, [f"pos_{axis}" for axis in range(33)])
    recording = read(path)
    assert recording.movement is None and len(recording.layout.aside) == 33
    assert "33 channels, too many" in recording.notes[0]
    with pytest.raises(InputError, match="1 to 32"):
        read(path, settings(hand__channels=list(range(33))))
    assert read(path, settings(hand__channels=list(range(32)))).movement.position.shape[1] == 32


def test_names_come_from_an_array_file_and_choose_its_axes(tmp_path):
    path = arrays(tmp_path, np.tile(np.arange(5.0), (50, 1)).T, axis_names=FINGERS)
    assert describe(path)["recording"]["movement"]["axes"] == list(FINGERS)
    movement = read(path, settings(hand__channels="ring,thumb")).movement
    assert (movement.names, movement.position[0].tolist()) == (("ring", "thumb"), [3, 0])
    with pytest.raises(InputError, match="5 `axis_names`"):
        read(arrays(tmp_path, np.zeros((50, 4)), axis_names=FINGERS))


@pytest.mark.parametrize(("kind", "taken"), [("Position", True), ("MoCap", False), ("Gamepad", False)])
def test_a_wide_stream_is_movement_only_if_it_says_so_or_the_settings_do(tmp_path, kind, taken):
    labels = "".join(f"<channel><label>{name}</label></channel>" for name in FINGERS)
    times_s = np.arange(50) / 10
    path = write_xdf(
        tmp_path / "a.xdf",
        header(1, "amp", 2, 10),
        header(2, "glove", 5, 10, kind, desc=f"<channels>{labels}</channels>"),
        samples(1, np.eye(50, 2), times_s),
        samples(2, np.eye(50, 5), times_s),
    )
    recording = read(path)
    assert (recording.movement is not None) == taken
    assert any("hand.channels" in note for note in recording.notes) != taken
    assert read(path, settings(hand__channels=FINGERS)).movement.names == FINGERS


@pytest.mark.slow
def test_a_model_decodes_every_axis_and_keeps_the_names():
    recording = tuned(dims=5, channels=20, noise=0.3)
    recording = replace(recording, movement=replace(recording.movement, names=FINGERS))
    model = train(settings(decoder__kind="kalman"), recording)
    assert model.axes == FINGERS
    assert min(model.scores["r"][f"vel_{axis}"] for axis in range(5)) > 0.7
    assert np.isfinite(model.pipeline().push(samples_of(recording))[-1]).all()


def test_an_outside_game_names_its_axes():
    assert outside(dims=5, names=",".join(FINGERS)).task.axis_names == FINGERS
    assert len(read_typed("target", [",".join(["0.5"] * 32)]).pos) == 32
    for task, message in (
        ({"names": FINGERS}, "task.dims = 5"),
        ({"names": ["a", "a"]}, "differ"),
        ({"dims": 33}, "32"),
    ):
        with pytest.raises(InputError, match=message):
            outside(**task)


def test_a_glove_is_read_by_the_names_of_the_task():
    glove = Header("glove", "Position", 5, 100.0, columns=tuple({"label": name} for name in FINGERS))
    assert read_controller(glove, HandSettings(), 2, ("ring", "thumb")).columns == (3, 0)
    assert read_controller(glove, HandSettings(), 5, tuple("abcde")).columns == (0, 1, 2, 3, 4)


def test_the_simulated_hand_has_as_many_axes_as_the_task():
    config = outside(dims=32)
    rig = Rig(config)
    assert len(ControllerPose(config, rig.dims).encode(rig.advance(20)[1])) == 32
