"""A fit that follows a growing recording gives the model that the finished one gives."""

import io
import shutil

import numpy as np
import pytest

from bci_rt import runner
from bci_rt.messages import commands
from bci_rt.messages.inputs import Gap
from bci_rt.runner import SessionFit
from bci_rt.storage.models import file_of
from bci_rt.training.extraction import Extraction
from bci_rt.training.train import train
from tests.sessions import recorded, small, small_model

RATE_HZ = 500
SCRIPTS = {
    "steady": (20, [19]),
    "eventful": (
        20,
        [5, commands.Exclude("E2"), 12, Gap("lost"), 1, commands.Pause(), 1, commands.Resume(), 1],
    ),
    "open-ended": (None, [22]),
    "late exclusion": (20, [18, commands.Exclude("E2"), 1]),
}


@pytest.fixture
def samples_run(monkeypatch):
    """The length of each piece of signal that has gone through an extractor."""
    lengths = []
    take = Extraction._take_samples
    monkeypatch.setattr(
        Extraction, "_take_samples", lambda self, samples: (lengths.append(len(samples)), take(self, samples))
    )
    return lengths


def followed(whole, folder):
    """A fit that has looked at the file at a dozen lengths, most of them in the middle of a chunk."""
    shutil.copytree(whole, folder, copy_function=shutil.copyfile)
    data = (whole / "session.xdf").read_bytes()
    fitting = None
    with (folder / "session.xdf").open("wb", 0) as file:
        for stop in np.linspace(0.45 * len(data), len(data), 12).astype(int):
            if fitting:
                fitting.get_ahead()
            file.write(data[file.tell() : stop])
            fitting = fitting or SessionFit(folder)
    return fitting


def arrays_of(model):
    return {name: array.tobytes() for name, array in np.load(io.BytesIO(file_of(model))).items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_head_start_changes_no_bit_and_leaves_little_to_do(tmp_path, samples_run, name):
    seconds, script = SCRIPTS[name]
    config = small(("hand", seconds), ("brain", None))
    session = recorded(tmp_path, config, script)[0]
    fitting = followed(session.folder, tmp_path / "growing")
    samples_run.clear()
    model = fitting.model()
    assert sum(samples_run) < 4 * RATE_HZ
    assert arrays_of(model) == arrays_of(train(config, session.recording))


@pytest.mark.slow
def test_a_top_up_its_verdict_and_a_practice_fit_change_no_bit_either(tmp_path, samples_run, monkeypatch):
    monkeypatch.setattr(runner, "_PRACTISE_AFTER_S", 10)
    config = small(("hand", 20), ("brain", None), adapt__top_up_s=20)
    session = recorded(tmp_path, config, [19], small_model())[0]
    fitting = followed(session.folder, tmp_path / "growing")
    samples_run.clear()
    model = fitting.model()
    verdict = fitting.verdict(model)
    assert sum(samples_run) < 8 * RATE_HZ
    assert arrays_of(model) == arrays_of(SessionFit(session.folder).model())
    assert verdict == runner.judge_in_session(model, session) and verdict.change


@pytest.mark.slow
def test_a_block_that_is_discarded_later_leaves_no_trace(tmp_path):
    config = small(("hand", None), ("hand", None), ("brain", None))
    session = recorded(tmp_path, config, [20, commands.Discard(), commands.Start(), 18])[0]
    model = followed(session.folder, tmp_path / "growing").model()
    assert arrays_of(model) == arrays_of(train(config, session.recording))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seconds", "ran_s", "until_s"), [(20, 19, 16), (20, 14, None), (10, 9, None), (None, 16, 14.55)]
)
def test_channels_are_measured_on_most_of_a_calibration_or_on_all(tmp_path, seconds, ran_s, until_s):
    recording = recorded(tmp_path, small(("hand", seconds), ("brain", None)), [ran_s])[0].recording
    assert recording.surveyed_until == (until_s and pytest.approx(until_s * RATE_HZ, abs=RATE_HZ))
