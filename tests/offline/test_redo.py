"""A recorded session with a discarded block, and the verdicts on its fits."""

from dataclasses import replace

import numpy as np
import pytest

from bci_rt.analysis.course import follow
from bci_rt.analysis.evaluation import evaluate
from bci_rt.messages import commands
from bci_rt.offline.replay import Replay, verified
from bci_rt.runner import judge_in_session
from bci_rt.storage.read import read
from bci_rt.training.train import train
from bci_rt.training.verdict import Rival, judge
from tests.sessions import calibration, recorded, small, small_model
from tests.toy import samples_of, with_samples


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    script = 6, commands.SetGain(2), commands.Redo(), 17, commands.Calibrate(10), 11, commands.Stop()
    return recorded(tmp_path_factory.mktemp("redo"), small(("hand", 15), ("brain", None)), script)[0]


def test_no_fit_sees_a_discarded_sample(session):
    recording = read(session.folder)
    assert recording.discarded == (range(3000),)
    spoilt = samples_of(recording).copy()
    assert spoilt[:3000].std() > 1
    spoilt[:3000] = np.random.default_rng(0).normal(0, 3000, (3000, 16))
    spoilt = with_samples(recording, spoilt)
    live, again = session.model(session.models[-1]), train(small(), spoilt)
    np.testing.assert_array_equal(live.scaling, again.scaling)
    for name, weights in live.weights.items():
        np.testing.assert_array_equal(weights, again.weights[name])
    results = [evaluate(small(), [each], folds=2) for each in (recording, spoilt)]
    np.testing.assert_array_equal(results[0].output, results[1].output)
    assert len(results[0].data.scored) * 0.02 == pytest.approx(25, abs=0.1)


def test_the_cues_of_a_discarded_block_are_gone(tmp_path):
    config = small(("watch", None), task__kind="cued", decoder__kind="lda")
    session = recorded(tmp_path, config, [9, commands.Redo(), 5])[0]
    cued_s = [event.sample / 500 for event in session.events() if event.kind == "cue"]
    assert min(cued_s) < 9 < max(cued_s)
    assert [cue.time_s for cue in session.recording.markers] == [time_s for time_s in cued_s if time_s > 9]


def test_it_replays_exactly_and_its_course_leaves_the_block_out(session):
    assert sum(1 for _ in verified(session, Replay(session).states())) == 34 * 50
    course = follow(session)
    assert [block["discarded"] for block in course.all_blocks] == [True, False, False, False, False]
    assert len(course.blocks) == 4
    assert [event.data["cmd"] for event in course.of_kind("operator")] == [
        "gain",
        "redo",
        "calibrate",
        "stop",
    ]


def test_the_model_in_use_is_scored_on_what_it_has_not_seen(session):
    recording, new = session.recording, train(small(), session.recording)
    first = session.model(session.models[0])
    since = next(event.data["learnt_until"] for event in session.events() if event.kind == "model")
    text = judge(new, rival=Rival("old", first, recording, since)).text
    # The same figure, from the pipeline that runs live.
    rows = np.concatenate(list(first.pipeline().follow(recording)))
    meant = recording.movement.velocity
    unseen = (rows[:, 0] > since) & np.isfinite(meant[:, 0])
    r = np.mean([np.corrcoef(rows[unseen, 3 + axis], meant[unseen, axis])[0, 1] for axis in range(2)])
    assert "on the newest 10 s" in text
    assert float(text.split("against ")[1][:4]) == pytest.approx(r, abs=0.02)
    assert "each on its own calibration" in judge_in_session(new, session).text


@pytest.mark.slow
def test_a_verdict_tells_better_from_worse_and_says_when_it_cannot_compare():
    good = small_model()
    mirrored = replace(calibration(2).movement, velocity=-calibration(2).movement.velocity)
    backwards = train(small(), replace(calibration(2), movement=mirrored))
    verdict = judge(good, rival=Rival("old", backwards, calibration()))
    assert (verdict.grade, verdict.change, verdict.sound) == ("good", "better", True)
    poorer = replace(good, held_out=(np.roll(good.held_out[0], 25, axis=0), good.held_out[1]))
    verdict = judge(poorer, rival=Rival("old", small_model(2), calibration()))
    assert (verdict.change, verdict.sound) == ("worse", False)
    verdict = judge(good, rival=Rival("old", replace(good, dims=3), calibration()))
    assert verdict.change is None and "cannot be compared with old" in verdict.text


@pytest.mark.parametrize(
    ("r", "follows", "grade", "words"),
    [
        ([-0.46, -0.46, 0.7, 0.7], "velocity", "good", "Position is not decoded (r -0.46)"),
        ([-0.46, -0.46, 0.7, 0.7], "position", "weak", "position r -0.46, where chance gives 0"),
        ([0.5, 0.5, 0.9, 0.02], "velocity", "weak", "Along y it is not decoded"),
        ([0.5, 0.5, 0.4, 0.5], "velocity", "fair", "Fair: velocity r 0.45"),
    ],
)
def test_the_grade_is_that_of_what_steers(r, follows, grade, words):
    model = small_model()
    scores = {**model.scores, "r": dict(zip(("pos_0", "pos_1", "vel_0", "vel_1"), r, strict=True))}
    verdict = judge(replace(model, scores=scores), follows)
    assert verdict.grade == grade and words in verdict.text


@pytest.mark.parametrize("scores", [{}, {"r": 5}, {"r": {"vel_0": None}}])
def test_missing_or_unreadable_scores_are_no_error(scores):
    assert judge(replace(small_model(), scores=scores)).grade == "unscored"


def test_noise_is_no_better_than_chance():
    noise = np.random.default_rng(0).normal(0, 20, (calibration().samples, 16))
    verdict = judge(train(small(), with_samples(calibration(), noise)))
    assert verdict.grade == "chance" and verdict.text.startswith("No better than chance")
