import io
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from bci_rt.errors import InputError
from bci_rt.storage.read import read
from tests.storage.files import settings, whole

RNG = np.random.default_rng(0)
NEURAL, POSITION = RNG.normal(size=(200, 3)), RNG.normal(size=(20, 2))
FULL = {
    "neural": NEURAL,
    "neural_rate": 100.0,
    "channel_names": ["a", "bb", "c"],
    "position": POSITION,
    "position_rate": 10.0,
    "event_times": [0.5, 1.0],
    "event_labels": [1.0, 2.0],
}


def save_mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            dataset = file.create_dataset(name, data=np.atleast_2d(value).T)
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "plain.npz": np.savez,
    "compressed.npz": np.savez_compressed,
    "by-column.npz": lambda path, **v: np.savez(path, **v | {"neural": np.asfortranarray(NEURAL)}),
    "big-endian.npz": lambda path, **v: np.savez(path, **v | {"neural": NEURAL.astype(">f8")}),
    "transposed.npz": lambda path, **v: np.savez(path, **v | {"neural": NEURAL.T, "position": POSITION.T}),
    "plain.mat": lambda path, **v: scipy.io.savemat(path, v),
    "struct.mat": lambda path, **v: scipy.io.savemat(path, {"data": v}, do_compression=True),
    "cells.mat": lambda path, **v: scipy.io.savemat(path, v | {"event_labels": np.array(["1", "2"], object)}),
    "v73.mat": lambda path, channel_names, **v: save_mat73(path, **v),
}


@pytest.fixture
def saved(tmp_path):
    def save(config=None, **variables):
        np.savez(tmp_path / "a.npz", **variables)
        return read(tmp_path / "a.npz", config)

    return save


@pytest.mark.parametrize("name", SAVERS)
def test_every_way_of_saving_gives_the_same_recording(tmp_path, name):
    SAVERS[name](tmp_path / name, **FULL)
    recording = read(tmp_path / name)
    np.testing.assert_array_equal(recording.read(7, 31), NEURAL[7:31], strict=True)
    np.testing.assert_array_equal(recording.movement.position, POSITION)
    np.testing.assert_allclose(recording.movement.times_s, np.arange(20) / 10)
    assert recording.read(0, 9).flags.c_contiguous and recording.read(190, 999).shape == (10, 3)
    assert (recording.layout.rate_hz, recording.markers) == (100, ((0.5, "1"), (1.0, "2")))
    assert recording.layout.names == (None if name == "v73.mat" else ("a", "bb", "c"))
    assert ("transposed" in " ".join(recording.notes)) == (name == "transposed.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"neural_rate": 0}, "`neural_rate` must be one positive number"),
        ({"neural_rate": [1, 2]}, "`neural_rate` must be one positive number"),
        ({"neural_rate": 1e9}, "at most 200000 Hz"),
        ({"neural": np.zeros((4, 3, 2))}, "samples × channels"),
        ({"neural": NEURAL.astype(complex)}, "real numbers"),
        ({"neural": np.zeros((0, 3))}, "no regularly sampled signal"),
        ({"channel_names": ["a"]}, "3 channels but 1 channel names"),
        ({"channel_names": np.array(["a", "b", "c"], object)}, "can run code"),
        ({"event_labels": ["x"]}, "2 `event_times` but 1"),
        ({"velocity": POSITION[:5]}, "differ in shape"),
        ({"aside": [3]}, "from 0 to 2"),
    ],
)
def test_a_faulty_variable_is_named(saved, change, message):
    with pytest.raises(InputError, match=message):
        saved(**FULL | change)


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"neural": NEURAL * 1e-5}, "implausible"),
        ({"neural": NEURAL * 1e7}, "implausible"),
        ({"position": np.where(np.arange(20)[:, None] // 3 == 2, np.inf, POSITION)}, "1 gap(s)"),
        ({"position_rate": 1.0}, "Check the rate"),
        ({"event_times": [500, 1000]}, "in seconds"),
        ({"channel_names": ["a", "a", "b"]}, "by position"),
    ],
)
def test_an_oddity_gets_a_note(saved, change, note):
    (given,) = saved(**FULL | change).notes
    assert note in given


def test_other_variables_are_chosen_by_settings(saved):
    variables = {"ecog": NEURAL, "glove": RNG.normal(size=(200, 5))}
    with pytest.raises(InputError, match=r"signal\.stream.*'ecog'.*'glove'"):
        saved(**variables)
    with pytest.raises(InputError, match=r"file\.rate_hz"):
        saved(settings(signal__stream="ecog"), **variables)
    chosen = {"signal__stream": "ecog", "hand__stream": "glove", "file__rate_hz": 50}
    assert "hand.channels" in saved(settings(**chosen), **variables).notes[0]
    recording = saved(settings(**chosen, hand__channels=[4, 1]), **variables)
    np.testing.assert_array_equal(recording.movement.position, variables["glove"][:, [4, 1]])


def test_hand_channels_take_the_movement_out_of_the_signal(saved):
    recording = saved(settings(hand__channels="BB"), **FULL)
    assert recording.layout.aside == (1,)
    np.testing.assert_array_equal(recording.movement.position, NEURAL[:, [1]])
    with pytest.raises(InputError, match="Did you mean 'bb'"):
        saved(settings(hand__channels="bbb"), neural=NEURAL, neural_rate=9, channel_names=["a", "bb", "c"])


def test_the_settings_of_a_live_rig_do_not_get_in_the_way(saved):
    rig = settings(signal__stream="Amp", hand__stream="Pad", hand__channels=["LeftX", "LeftY"])
    np.testing.assert_array_equal(saved(rig, **FULL).movement.position, POSITION)


def test_an_uncompressed_signal_is_read_in_pieces(saved):
    recording = saved(neural=np.ones((2**20, 8), np.int16), neural_rate=30_000)
    tracemalloc.start()
    block = recording.read(500_000, 500_010)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert block.sum() == 80 and peak < 10**5


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_shape_that_the_file_cannot_hold_is_refused(tmp_path, compression):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 8)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w", compression) as archive:
        archive.writestr("neural.npy", claim.getvalue())
    with pytest.raises(InputError, match="claims the shape"):
        read(tmp_path / "a.npz")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the ceiling")
def test_another_library_cannot_be_talked_into_a_huge_allocation(tmp_path):
    save_mat73(tmp_path / "a.mat", neural_rate=1.0)
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file.create_dataset("neural", (8, 2**24), "f8", chunks=True).attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    with pytest.raises(InputError, match="claims more memory"):
        read(tmp_path / "a.mat")
    assert np.empty(2**27).nbytes == 2**30


@pytest.mark.parametrize(
    "suffix", ["npz", "mat", "csv", "xdf", "edf", "vhdr", "fif", "ns5", "dat", "nwb", "doc"]
)
@pytest.mark.parametrize("content", [b"", b"not a recording\n" * 40], ids=["empty", "text"])
def test_something_else_under_a_known_suffix_gets_one_line(tmp_path, suffix, content):
    (path := tmp_path / f"a.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.{suffix}") as error:
        whole(read(path))
    assert "\n" not in str(error.value)
