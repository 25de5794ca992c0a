"""Whichever way a model goes in, and whatever it is like, the session fits itself to it."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from bci_rt.engine.engine import Engine
from bci_rt.messages import commands
from bci_rt.messages.inputs import Install
from bci_rt.messages.state import State
from bci_rt.sim.calibration import record
from bci_rt.training.train import train
from tests.engine.test_protocol import Run
from tests.sessions import calibration, run_for, small, small_model
from tests.toy import recording_of, samples_of

LOAD = Install("other", "load")


def reordered():
    config = small()
    return train(
        config.model_copy(update={"features": dict(reversed(config.features.items()))}), calibration()
    )


def at_another_rate():
    return train(small(), replace(calibration(), layout=replace(calibration().layout, rate_hz=500.4)))


@pytest.mark.slow
@pytest.mark.parametrize("other", [reordered, at_another_rate])
def test_a_model_that_is_almost_the_same_decodes_as_it_would_alone(other):
    samples, model = samples_of(calibration()), other()
    engine = Engine(small(task__kind="none"), calibration().layout, small_model())
    engine.push(samples[:1000])
    assert engine.apply(LOAD, engine.prepare(model)).ok
    decoded = [state.decoded.vel for state in engine.push(samples[1000:5000])]
    np.testing.assert_allclose(decoded, model.pipeline().push(samples[1000:5000])[:, 3:5], atol=1e-6)


@pytest.mark.slow
def test_the_task_takes_the_classes_and_the_timing_of_a_loaded_model():
    settings = {"task__kind": "cued", "decoder__kind": "lda"}
    config = small(**settings, decoder__classes=["a", "b", "c"], decoder__window_s=1.5)
    run = Run(("brain", None), **settings)
    run.apply(LOAD, train(config, record(config, 40)))
    moving = next(state for state in run_for(run, 8) if state.task.phase == "move")
    assert list(moving.task.choices) == ["a", "b", "c"]
    assert (moving.sample - run.of("cue")[0].sample) / 500 == pytest.approx(1.5, abs=0.05)


def test_with_no_task_the_cursor_takes_the_models_axes():
    movement = calibration().movement
    three = replace(movement, position=None, velocity=movement.velocity[:, [0, 1, 0]], names=("a", "b", "c"))
    run = Run(model=small_model(), task__kind="none")
    run.apply(LOAD, train(small(decoder__kind="regression"), replace(calibration(), movement=three)))
    assert (len(run.step().cursor.pos), run.step().axes) == (3, ["a", "b", "c"])


def test_an_exclusion_outlasts_a_model_that_lacks_the_channel():
    layout, movement = calibration().layout, calibration().movement
    fewer = recording_of(samples_of(calibration())[:, 1:], 500, names=layout.names[1:])
    run = Run(model=small_model())
    run.apply(commands.Exclude("E1"))
    run.apply(LOAD, train(small(), replace(fewer, movement=movement)))
    run.apply(commands.Revert())
    assert (run.engine.describe()["excluded"], run.engine.pipeline.quality[0]) == (["E1"], "excluded")


def test_output_that_is_not_finite_is_a_fault_that_clients_can_read():
    model = small_model()
    run = Run(
        model=replace(model, weights={**model.weights, "scale": np.full_like(model.weights["scale"], 1e308)})
    )
    last = run_for(run, 3)[-1]
    assert (last.status, last.cursor.vel, last.decoded.vel) == ("fault", [0, 0], None)
    assert msgspec.json.decode(msgspec.json.encode(last), type=State) == last
    assert "not finite" in run.of("failure")[0].text


def test_a_gate_with_no_speed_to_go_by_stays_open_and_says_so():
    model = train(small(decoder__kind="regression", decoder__variables=["position"]), calibration())
    run = Run(model=model, cursor__gate=0.5)
    assert any(run_for(run, 3)[-1].cursor.vel)
    assert "gate stays open" in run.of("mismatch")[0].text


def test_assisted_hits_are_not_the_brains():
    run = Run(model=small_model(), sim__snr=0)
    run.apply(commands.SetAssist(1))
    assert run_for(run, 10)[-1].assist == 1
    summary = run.engine.summary()
    assert summary["brain_hits"] == 0 < summary["hits"] == summary["blocks"][0]["assisted_hits"]
    assert summary["blocks"][0]["assist"] == pytest.approx(1)
