"""A model file from anyone gives a model or a clear error."""

import io
import json
import pickle
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_rt import load_config, load_model, train
from bci_rt.errors import InputError
from bci_rt.storage.models import save_model
from tests.toy import samples_of, tuned


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.npz"
    save_model(train(load_config("binned"), tuned()), path)
    return path


def altered(path, metadata=(), **changes):
    with np.load(path) as file:
        arrays = dict(file)
    text = json.dumps(json.loads(arrays["metadata"].tobytes()) | dict(metadata))
    np.savez(
        other := path.with_name("other.npz"),
        **{**arrays, "metadata": np.frombuffer(text.encode(), "u1"), **changes},
    )
    return other


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"metadata": {"version": 3}}, "Upgrade bci-rt"),
        ({"metadata": {"dims": 3}}, "do not fit"),
        ({"metadata": {"rows": [["other", ""]]}}, "do not fit"),
        ({"metadata": {"layout": {"rate_hz": 20, "channels": 10**9}}}, "1 to 16384 are supported"),
        ({"weights.gain": np.ones((2, 1, 12))}, "do not fit"),
        ({"weights.offset": np.full(5, np.nan)}, "not finite"),
        ({"scaling": np.ones((1, 2, 11))}, "does not fit"),
        ({"jump": np.array([print], object)}, "not the plain numbers"),
    ],
)
def test_an_altered_model_is_refused(path, changes, message):
    with pytest.raises(InputError, match=message):
        load_model(altered(path, **changes)).pipeline()


def test_an_array_header_is_not_trusted(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)})
    with zipfile.ZipFile(other := altered(path), "a") as archive:
        archive.writestr("weights.huge.npy", header.getvalue())
    with pytest.raises(InputError, match="not the plain numbers"):
        load_model(other)


@pytest.mark.parametrize("content", [b"", b"text", pickle.dumps({"weights": 1})])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "model.npz").write_bytes(content)
    with pytest.raises(InputError, match="not a bci-rt model"):
        load_model(tmp_path / "model.npz")


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(-900, 2000), st.integers(0, 255)), min_size=1, max_size=3))
def test_damage_never_gives_other_output(path, edits):
    raw, neural = bytearray(path.read_bytes()), samples_of(tuned(2))
    for place, value in edits:
        raw[place] = value
    (other := path.with_name("damaged.npz")).write_bytes(raw)
    with suppress(InputError):
        np.testing.assert_array_equal(
            load_model(other).pipeline().push(neural), load_model(path).pipeline().push(neural)
        )


def test_a_model_that_inflates_is_refused_before_it_is_unpacked(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", metadata=np.zeros(2**25, np.uint8))
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks to over 16 MB"):
        load_model(tmp_path / "a.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
