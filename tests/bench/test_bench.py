"""`bench` and `doctor` report what they should. No test here depends on how fast anything is."""

import numpy as np
import pytest

from bci_rt import train
from bci_rt.bench.checks import check_disk
from bci_rt.bench.lanes import WARMUP_S, Lane
from bci_rt.bench.workload import prepare
from tests.support import cli, cli_json
from tests.toy import tuned, untuned


@pytest.mark.slow
def test_a_budget_that_cannot_be_met_exits_1_with_figures_and_a_plot(tmp_path):
    options = "--channels", 8, "--seconds", 1, "--plot", "latency.png", "--set", "realtime.budget_ms=0.001"
    figures = cli_json("bench", *options, status=1, cwd=tmp_path)
    assert figures["channels"] == 8
    assert figures["deadline_misses"] == figures["steps"] > 50
    for name in ("compute_ms", "latency_ms", "floor_ms"):
        assert 0 < figures[name]["p50"] <= figures[name]["p99"] <= figures[name]["worst"]
    assert list(figures["split_ms"]) == ["transport", "features", "decoder", "publishing"]
    assert 40 < figures["group_delay_ms"]["slow"] < 80
    assert [path.name for path in tmp_path.iterdir()] == ["latency.png"]


def test_states_are_matched_to_their_pushes():
    pushed = [100.0, *(100 + WARMUP_S + np.arange(3))]
    frames = [(pushed[1] - 1e-4, 0.002), (pushed[1], 0.5), (pushed[3] + 1e-4, 0.004)]
    heard = [
        (round(t) + late, b'{"t_sample":%f,"t_sent":%f}' % (t, round(t) + late / 2)) for t, late in frames
    ]
    sent, latency, missing = Lane("node", None, pushed=pushed, heard=heard).timings()
    assert (sent.tolist(), latency.tolist(), missing) == (
        pytest.approx([0.001, 0.002]),
        pytest.approx([0.002, 0.004]),
        1,
    )


def test_a_given_model_keeps_its_weights_and_takes_the_simulated_signal():
    given = train(untuned(), tuned(15, 500, 6))
    workload = prepare(untuned(), given)
    pipeline = workload.model.pipeline()
    pipeline.push(workload.samples[:1500])
    assert pipeline.warm
    assert workload.model.weights is given.weights


@pytest.mark.slow
def test_doctor_names_each_check_and_fails_on_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    result = cli_json("doctor", "--set", "record.folder=file/recordings", status=1, cwd=tmp_path)
    checks = {check["name"]: check for check in result["checks"]}
    assert list(checks) == ["liblsl", "Qt", "timer jitter", "priority", "disk"]
    assert checks["liblsl"]["verdict"] == "ok"
    assert checks["disk"]["verdict"] == "failed"
    assert "record.folder" in checks["disk"]["remedy"]


def test_a_disk_slower_than_the_signal_fails(tmp_path):
    assert [check_disk(tmp_path, needed).verdict for needed in (1, 1e15)] == ["ok", "failed"]


@pytest.mark.slow
def test_a_model_brings_its_own_channels():
    assert "Leave out --channels" in cli("bench", "--model", "m.npz", "--channels", 4, status=2).stderr
