"""Models of format version 2, fitted to simulated data. They are never made anew."""

from pathlib import Path

import numpy as np
import pytest

from bci_rt import load_model

FOLDER = Path(__file__).with_name("v2")


def test_the_model_decodes_steers_and_clicks_as_it_did():
    """The signal has other offsets than the model's, and loses a channel."""
    pipeline = load_model(FOLDER / "model.npz").pipeline(steer=True)
    with np.load(FOLDER / "decoded.npz") as stored:
        np.testing.assert_allclose(pipeline.push(stored["samples"]), stored["rows"], atol=1e-5)
    assert pipeline.columns[-3:] == ("clicks", "steer_0", "steer_1")


def test_a_model_that_was_topped_up_decodes_and_steers_as_it_did():
    pipeline = load_model(FOLDER / "topped-up.npz").pipeline(steer=True)
    with np.load(FOLDER / "topped-up-decoded.npz") as stored:
        np.testing.assert_allclose(pipeline.push(stored["samples"]), stored["rows"], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "classes", "axes"),
    [("classes", ("a", "b", "c", "d"), ()), ("four-axes", (), ("thumb", "index", "middle", "ring"))],
)
def test_models_of_classes_and_of_named_axes_decode_as_they_did(name, classes, axes):
    model = load_model(FOLDER / f"{name}.npz")
    assert (model.classes, model.axes) == (classes, axes)
    with np.load(FOLDER / f"{name}-decoded.npz") as stored:
        np.testing.assert_allclose(model.pipeline().push(stored["samples"]), stored["rows"], atol=1e-4)
