"""Electrode layouts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from bci_rt.config.catalogue import catalogue
from bci_rt.config.electrodes import electrode_positions
from bci_rt.errors import InputError

SHIPPED = {
    "ecog-6x8": (48, 10),
    "ecog-8x8": (64, 10),
    "ecog-8x16": (128, 4),
    "utah-96": (96, 0.4),
    "utah-2x64": (128, 0.4),
}


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_layouts_have_their_size_and_pitch(name):
    channels, pitch_mm = SHIPPED[name]
    assert name in catalogue("electrodes")
    positions = electrode_positions(name, channels)
    np.testing.assert_allclose(KDTree(positions).query(positions, 2)[0][:, 1], pitch_mm)


@given(st.integers(1, 16_384), st.integers(1, 2))
def test_any_number_of_channels_gets_places_of_its_own(channels, arrays):
    assert len(np.unique(electrode_positions(None, channels, arrays=arrays), axis=0)) == channels


def test_channels_run_along_the_top_row_first():
    assert electrode_positions(None, 4).tolist() == [[0, 10], [10, 10], [0, 0], [10, 0]]


def test_a_file_can_list_places_and_must_fit_the_signal(tmp_path):
    path = tmp_path / "strip.toml"
    path.write_text("positions_mm = [[0, 0], [3, 4.5]]")
    assert electrode_positions(str(path), 2).tolist() == [[0, 0], [3, 4.5]]
    with pytest.raises(InputError, match="has 2 electrodes, but the signal has 3"):
        electrode_positions(str(path), 3)
