"""What happened in a session reaches everything that reads it."""

from dataclasses import replace

import numpy as np
import pytest

from bci_rt.analysis.evaluation import evaluate
from bci_rt.messages import commands
from bci_rt.messages.inputs import Gap
from bci_rt.recording import Change
from bci_rt.settings import Recipe
from bci_rt.training.dataset import extract
from bci_rt.training.fit import predict
from bci_rt.training.train import train
from tests.sessions import calibration, recorded, small, small_model
from tests.toy import samples_of, with_samples


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    config = small(("brain", 4), ("rest", 4), ("brain", None), signal__exclude=["E9"])
    script = [3, commands.Exclude("e2"), 7, Gap("lost"), 2, commands.Pause(), 2, commands.Resume()]
    script += [commands.Exclude(1, False), 3]
    return recorded(tmp_path_factory.mktemp("sessions"), config, script, small_model())[0]


def test_decoding_a_session_gives_what_was_decoded_in_it(eventful):
    pipeline = small_model().pipeline()
    rows = np.concatenate(list(pipeline.follow(eventful.recording)))
    assert rows[:, 3:5].tolist() == [state.decoded.vel for state in eventful.states()]
    assert pipeline.quality[8] == "excluded"


def test_evaluation_gives_what_decoding_does(eventful):
    model, test = small_model(), replace(eventful.recording, movement=calibration().movement)
    data = extract(model.recipe, [calibration()], test=[test])
    live = np.concatenate(list(model.pipeline().follow(test)))
    np.testing.assert_allclose(predict(model, data, data.spans[1])[0], live[:, 1:], atol=1e-3)


def test_evaluation_follows_moved_offsets_as_decoding_does():
    moved = with_samples(calibration(2), samples_of(calibration(2)) + np.linspace(-900, 900, 16))
    output = evaluate(small(), [calibration()], [moved]).output[-1000:]
    np.testing.assert_allclose(
        output, small_model().pipeline().push(samples_of(moved))[-1000:, 1:], atol=1e-2
    )


@pytest.mark.slow
def test_a_fit_leaves_out_what_is_excluded_and_takes_back_what_no_longer_is(tmp_path):
    script = [commands.Exclude("E2"), 17, commands.Exclude("E2", False), commands.Exclude("E9", False)]
    script += [commands.Exclude("E5"), commands.Train(), 1]
    config = small(("hand", 15), ("brain", None), signal__exclude=["E9"])
    session, engine = recorded(tmp_path, config, script)
    first, second = (session.model(name) for name in session.models)
    assert np.flatnonzero(first.channel_stats.verdicts).tolist() == [1, 8]
    assert np.flatnonzero(second.channel_stats.verdicts).tolist() == [4]
    assert second.scaling[:, 1, [1, 8]].all()
    assert engine.describe()["excluded"] == ["E5"]
    assert np.flatnonzero(train(small(), session.recording).channel_stats.verdicts).tolist() == [4]


def test_a_channel_is_not_learnt_from_while_it_is_excluded():
    changes = Change(5000, excluded=frozenset({3})), Change(7000)
    values = extract(Recipe.of(small()), [replace(calibration(), changes=changes)]).values
    assert np.isnan(values[500:700, :, 3]).all()
    assert np.isfinite(values[900:, :, 3]).all()


@pytest.mark.slow
def test_leads_that_are_off_during_a_pause_stay_in_the_model(tmp_path):
    script = [8, commands.Pause(), 40, commands.Resume(), 8]
    recording = recorded(tmp_path, small(("hand", None)), script)[0].recording
    samples = samples_of(recording).copy()
    samples[9 * 500 : 45 * 500, :3] = 0
    assert not train(small(), with_samples(recording, samples)).channel_stats.verdicts.any()


@pytest.mark.slow
def test_only_calibration_and_its_surroundings_are_kept(tmp_path):
    config = small(("hand", 15), ("brain", None))
    data = extract(Recipe.of(config), [recorded(tmp_path, config, [70])[0].recording])
    assert data.counted.sum() * data.step_s == pytest.approx(15, abs=1.5)
    assert len(data.values) * data.step_s < 30


@pytest.mark.slow
def test_a_class_decoder_learns_only_from_the_cues_of_calibration(tmp_path):
    blocks = ("watch", 20), {"mode": "watch", "seconds": 20, "calibrate": False}
    config = small(*blocks, task__kind="cued", task__rest_s=0.3, decoder__kind="lda")
    session = recorded(tmp_path, config, [38])[0]
    end = next(event.sample for event in session.events() if event.kind == "block_end")
    cues = [cue for cue in session.recording.markers if cue.time_s * 500 < end]
    assert len(extract(Recipe.of(config), [session.recording]).scored) == len(cues)
    assert len(session.recording.markers) > len(cues) + 3
