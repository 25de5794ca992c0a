from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix, r2_score

from bci_rt.analysis.evaluation import evaluate, scores_of
from bci_rt.cli.commands.evaluate import command
from bci_rt.errors import InputError
from bci_rt.training.train import train
from tests.analysis.made import rates, recording_of, save, trials
from tests.support import cli_json
from tests.toy import untuned

KALMAN = untuned("binned", ["decoder.kind=kalman"])
LDA = untuned("binned", ["decoder.kind=lda"])


def test_a_test_score_is_that_of_the_trained_model_run_live():
    training, test = rates(0), rates(1)
    scores = scores_of(evaluate(KALMAN, [training], [test]))
    pipeline = train(KALMAN, [training]).pipeline()
    decoded = pipeline.push(test.read(0, test.samples))[:, pipeline.columns.index("vel_1")]
    truth = test.movement.velocity[:, 1]
    assert scores["r"]["vel_1"] == pytest.approx(np.corrcoef(decoded, truth)[0, 1], abs=1e-4)
    assert scores["r2"]["vel_1"] == pytest.approx(r2_score(truth, decoded), abs=1e-4)
    assert scores["above_chance"]


def test_a_folds_own_movement_and_its_gap_do_not_reach_its_fit():
    recording = rates(0)
    velocity = recording.movement.velocity.copy()
    velocity[-255:] *= -5
    changed = replace(recording, movement=replace(recording.movement, velocity=velocity))
    before, after = (evaluate(KALMAN, [one]).output for one in (recording, changed))
    np.testing.assert_array_equal(before[-240:], after[-240:])
    assert not np.allclose(before[:240], after[:240])


def test_noise_scores_chance():
    assert not scores_of(evaluate(KALMAN, [rates(0, gain=0), rates(1, gain=0)]))["above_chance"]


def test_an_estimate_of_the_past_is_scored_at_its_delay():
    features = 'features.rate={kind="fourier", at="centre"}'
    config = untuned("binned", [features, "decoder.kind=fourier", "step_ms=100"])
    scores = scores_of(evaluate(config, [rates(0, gain=3)]))
    assert scores["delay_s"] == pytest.approx(1, abs=0.1)
    assert scores["r"]["vel_0"] > 0.8


def test_confusion_keeps_the_training_classes_where_the_test_lacks_one():
    held_out = evaluate(LDA, [trials(0, gain=0.7)], [trials(1, "abde", gain=0.7)])
    scores, tested = scores_of(held_out), held_out.data.trials
    assert scores["classes"] == list("abcd")
    assert scores["trials"] == 45
    expected = confusion_matrix(tested.labels, held_out.output[tested.last_steps, 0], labels=range(4))
    assert scores["confusion"] == expected.tolist()
    assert 0.5 < scores["accuracy"] == np.trace(expected) / 45 < 1


@pytest.mark.parametrize(
    ("config", "training", "test", "words"),
    [
        (KALMAN, rates(0), [recording_of(np.ones((99, 6)))], "no movement"),
        (KALMAN, rates(0), [rates(1, dims=1)], "dimensions"),
        (LDA, trials(0), [rates(1)], "no movement or whole trial"),
        (LDA, trials(0, "ab", each=2), [], "too few for 5 folds"),
    ],
)
def test_what_cannot_be_scored_is_refused(config, training, test, words):
    with pytest.raises(InputError, match=words):
        evaluate(config, [training], test)


@pytest.mark.slow
def test_the_command_gives_the_same_scores_from_two_processes(tmp_path):
    files = [save(rates(seed), tmp_path / f"{seed}.npz") for seed in (0, 1)]
    result = cli_json("evaluate", "binned", *files, "--set", "decoder.kind=kalman", "--folds", 3, "--jobs", 2)
    assert result["r"] == pytest.approx(scores_of(evaluate(KALMAN, [rates(0), rates(1)], folds=3))["r"])
    assert len(result["folds"]) == 3


def test_the_command_prints_a_table_and_warns_of_testing_on_training_data(tmp_path, capsys):
    file = save(trials(0), tmp_path / "trials.npz")
    command("binned", [file], test=[file], overrides=["decoder.kind=lda"])
    printed = capsys.readouterr()
    assert "60 of 60" in printed.out
    assert "Circular correlation 1.000" in printed.out
    assert "given twice" in printed.err
