"""Electrode layouts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from bci_rt.config.catalogue import catalogue
from bci_rt.config.electrodes import electrode_positions, grid_cells, place_channels
from bci_rt.errors import InputError
from bci_rt.recording import Layout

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
    with pytest.raises(InputError, match="has 2 electrodes, but the signal has 1"):
        electrode_positions(str(path), 1)


@pytest.mark.parametrize(
    ("text", "places", "unplaced"),
    [
        ("columns = 2", [[0, 0], [10, 0], [0, -20]], ["c"]),
        ("columns = 4", [[0, 0], [20, 0], [30, 0]], []),
        ('columns = 3\nchannels = ["C", 0, "absent"]', [[10, 0], [0, -20], [0, 0]], ["b"]),
    ],
)
def test_a_layout_may_cover_only_some_channels(tmp_path, text, places, unplaced):
    (path := tmp_path / "strip.toml").write_text(text)
    positions, rest = place_channels(str(path), Layout(100, 4, ("a", "EMG", "b", "c"), aside=(1,)))
    assert (positions.tolist(), rest) == (places, unplaced)


def test_bids_electrodes_are_matched_by_name_and_keep_their_distances(tmp_path):
    flat = np.column_stack([electrode_positions(None, 12), np.zeros(12)])
    tilted_m = Rotation.from_euler("xyz", [20, 25, 10], degrees=True).apply(flat) / 1000 + 0.03
    rows = "".join(f"G{at}\t{x}\t{y}\t{z}\t4\n" for at, (x, y, z) in enumerate(tilted_m))
    path = tmp_path / "sub-1_space-ACPC_electrodes.tsv"
    path.write_text(f"name\tx\ty\tz\tsize\n{rows}G12\tn/a\tn/a\tn/a\t4\n", "utf-8-sig")
    (tmp_path / "sub-1_space-ACPC_coordsystem.json").write_text('{"iEEGCoordinateUnits": "m"}')
    positions, rest = place_channels(str(path), Layout(100, 13, tuple(f"G{12 - at}" for at in range(13))))
    np.testing.assert_allclose(pdist(positions[:0:-1]), pdist(flat), atol=1e-9)
    cells = np.array(grid_cells(positions))
    assert rest == ["G12"] and len(np.unique(cells, axis=0)) == 13 and cells.max() < 8
    assert cells[12, 0] < cells[4, 0] < cells[0, 0] and cells[12, 1] < cells[9, 1]
    with pytest.raises(InputError, match="Give them the same names"):
        place_channels(str(path), Layout(100, 2, ("C3", "C4")))
