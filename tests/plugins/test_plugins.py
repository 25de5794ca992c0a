"""A lab's own kinds work wherever a built-in one does, and cannot end a session."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import bci_rt
from bci_rt import BciError, check_plugin, load_config, plugins, train
from bci_rt.errors import InputError
from bci_rt.messages.inputs import Install
from bci_rt.offline.rehearse import rehearse
from bci_rt.offline.replay import Replay, verified
from bci_rt.storage.models import save_model
from bci_rt.storage.session import open_session
from tests.engine.test_protocol import Run
from tests.node.live import lab
from tests.sessions import SMALL, calibration, run_for, small, small_model
from tests.support import cli, cli_json
from tests.toy import samples_of, tuned

KINDS = Path(__file__).with_name("kinds.py")
EXAMPLES = Path(__file__).parents[2] / "examples"
FEATURE = {"features__own": {"kind": "middle"}}


@pytest.fixture(autouse=True)
def loaded():
    """Other tests must see only the built-in kinds."""
    before = {table: dict(kinds) for table, kinds in plugins.KINDS.items()}
    plugins.load_files([KINDS])
    yield
    plugins.FILES.clear()
    plugins._load_installed.cache_clear()
    for table, kinds in before.items():
        plugins.KINDS[table].clear()
        plugins.KINDS[table].update(kinds)


def spoilt(model, where, **fault):
    """The model with its decoder's, or its own feature's, settings changed."""
    recipe = model.recipe
    change = {"decoder": recipe.decoder.model_copy(update=fault)}
    if where == "feature":
        change = {"features": recipe.features | {"own": recipe.features["own"].model_copy(update=fault)}}
    return type(model)(**vars(model) | {"recipe": recipe.model_copy(update=change)})


def own_model():
    return train(small(decoder__kind="linear", **FEATURE), calibration())


@pytest.mark.slow
def test_all_three_sorts_calibrate_adapt_steer_and_replay(tmp_path):
    settings = {"decoder__kind": "linear", "task__kind": "corners", "adapt__enabled": True, **FEATURE}
    summary = rehearse(small(("hand", 20), ("brain", 15), **settings), record=tmp_path)
    assert summary["brain_hits"] >= 4
    session = open_session(summary["recording"])
    assert len(list(verified(session, Replay(session).states()))) == summary["steps"]


@pytest.mark.slow
def test_the_example_is_short_and_steers():
    assert len((EXAMPLES / "own_decoder.py").read_text().splitlines()) <= 30
    sets = ["decoder.kind=own", "sim.channels=32", "sim.snr=3"]
    sets += ['blocks=[{mode="hand",seconds=25},{mode="brain",seconds=15}]']
    words = [word for each in sets for word in ("--set", each)]
    assert (
        cli_json("rehearse", "utah-spikes", *words, "--plugin", EXAMPLES / "own_decoder.py")["brain_hits"]
        >= 4
    )


@pytest.mark.slow
def test_an_installed_network_loads_only_when_it_is_named(tmp_path, monkeypatch):
    (about := tmp_path / "mine-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[bci_rt.plugins]\nbad = nowhere\nnetwork = onnx_decoder:Network\n"
    )
    for folder in (tmp_path, EXAMPLES / "onnx_decoder"):
        monkeypatch.syspath_prepend(folder)
    plugins._load_installed.cache_clear()
    load_config("binned")
    assert "onnx_decoder" not in sys.modules
    config = load_config("binned", {"decoder.kind": "network"})
    assert train(config, tuned()).scores["r"]["vel_0"] > 0.8
    check_plugin(config.decoder)
    with pytest.raises(InputError, match=r"no kind 'other'.*'bad' cannot be loaded"):
        load_config("binned", {"decoder.kind": "other"})


@pytest.mark.slow
def test_workers_have_the_plugin_and_a_model_is_refused_without_it(tmp_path):
    toy, file, model = tuned(), tmp_path / "toy.npz", tmp_path / "model.npz"
    np.savez(file, neural=samples_of(toy), neural_rate=20, position=toy.movement.position)
    scores = cli_json(
        "evaluate", "binned", file, "--set", "decoder.kind=linear", "--jobs", 2, "--plugin", KINDS
    )
    assert scores["above_chance"]
    save_model(train(load_config("binned", {"decoder.kind": "linear"}), toy), model)
    assert os.fsencode(KINDS.name) not in model.read_bytes()
    refused = cli("decode", model, file, "--out", tmp_path / "a.csv", status=2, fresh=True)
    assert "no kind 'linear'" in refused.stderr


@pytest.mark.slow
def test_the_stages_of_a_tuned_plugin_can_be_told_apart():
    model = train(small(decoder__kind="linear", cursor__tune=True), calibration())
    names = [plugin.name for plugin in model.pipeline(steer=True).plugins]
    assert len(set(names)) == len(names) > 1


def test_a_feature_may_have_no_value_for_a_channel_that_is_left_out():
    model = spoilt(own_model(), "feature", fault="logarithm")
    pipeline = model.pipeline(exclude=[3])
    pipeline.push(samples_of(calibration())[:2000])
    assert pipeline.plugins[0].last_failure is None


def test_settings_are_validated():
    with pytest.raises(InputError, match=r"decoder\.after is 'soon'"):
        small(decoder__kind="linear", decoder__after="soon")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 / 0", r"ZeroDivisionError.*mine\.py, line 2"),
        ("", "adds no kind"),
        ("bci_rt.register(int)", "Derive it"),
        ("@bci_rt.register\nclass A(bci_rt.Decoder):\n    kind: str = 'a'", "lacks the method `fit`"),
        ("@bci_rt.register\nclass A(bci_rt.Feature):\n    kind: str = 'raw'", "is taken"),
        ("@bci_rt.register\nclass A(bci_rt.Feature):\n    pass", "needs a name"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (path := tmp_path / "mine.py").write_text(f"import bci_rt\n{text}\n")
    with pytest.raises(InputError, match=message):
        plugins.load_files([path])


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["raises", "shape", "nan"])
@pytest.mark.parametrize("where", ["decoder", "feature", "task"])
def test_a_failure_is_a_fault_that_names_the_plugin(where, fault):
    if where == "task":
        run = Run(model=small_model(), task={"kind": "corners", "fault": fault, "after": 100})
    else:
        run = Run(model=spoilt(own_model(), where, fault=fault, after=100))
    states = run_for(run, 3)
    assert (states[90].status, states[-1].status, states[-1].cursor.vel) == ("ok", "fault", [0, 0])
    assert f"The {where} '" in states[-1].detail
    assert [event.level for event in run.of("failure")] == ["alarm"]
    if where != "task":
        run.apply(Install("sound", "load"), small_model())
        assert run_for(run, 2)[-1].status == "ok"


@pytest.mark.parametrize("settings", [{"decoder__kind": "linear", "decoder__fault": "raises"}, FEATURE])
def test_training_names_a_plugin_that_always_fails(settings):
    fault = {} if "decoder__kind" in settings else {"features__own__fault": "raises"}
    with pytest.raises(InputError, match=r"failed: RuntimeError: On purpose\. See kinds\.py"):
        train(small(**settings, **fault), calibration())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "kind"),
    [("decoder", "linear"), ("decoder", "nearest"), ("features", "middle"), ("task", "corners")],
)
def test_the_contract_passes_a_sound_kind_and_fails_a_broken_one(table, kind):
    cls = plugins.KINDS[table][kind]
    check_plugin(cls)
    for fault in ("shape", "random"):
        with pytest.raises(BciError):
            check_plugin(cls(fault=fault))


def test_the_contract_finds_state_that_outlasts_a_restart():
    class Summing:
        total = 0.0

        def step(self, samples):
            self.total = 0.9 * self.total + samples.mean(axis=0)
            return self.total

    @bci_rt.register
    class Leaky(bci_rt.Feature):
        kind: str = "leaky"

        def start(self, rate_hz, step, channels):
            return Summing()

    with pytest.raises(BciError, match="survives a restart"):
        check_plugin(Leaky)


@pytest.mark.slow
def test_a_live_node_trains_a_plugin_outlives_one_that_hangs_and_replays(tmp_path):
    model = own_model()
    for fault in ("dawdles", "hangs"):
        save_model(spoilt(model, "decoder", fault=fault, after=20), tmp_path / f"{fault}.npz")
    blocks = '[{mode="hand",seconds=4},{mode="brain"}]'
    with lab(**SMALL | {"decoder.kind": "linear", "blocks": blocks, "realtime.budget_ms": 4}) as rig:
        rig.start("sim", "--plugin", KINDS)
        rig.run("--record", tmp_path, "--plugin", KINDS)
        rig.until(lambda: any("Cross-validated" in event.text for event in rig.events))
        rig.send("load", path=str(tmp_path / "dawdles.npz"))
        # On a busy computer another stage may overrun first.
        rig.until(lambda: any("decoder 'linear' takes over 4 ms" in event.text for event in rig.events))
        rig.send("load", path=str(tmp_path / "hangs.npz"))
        assert "decoder 'linear' cannot keep up" in rig.next_state(lambda s: s.status == "fault").detail
        rig.send("revert")
        rig.next_state()
        summary = rig.node.stop()
    assert summary["lost_samples"] == 0
    session = open_session(summary["recording"])
    assert len(list(verified(session, Replay(session).states()))) == summary["steps"]
