"""The warning about a `--set` that a command does not use, against what the commands really read."""

import numpy as np
import pytest
import typer

from bci_rt.cli.app import build_app
from bci_rt.cli.ignored import _USES, warn_of_ignored
from bci_rt.config.base import Settings
from bci_rt.config.signal import Cleaning
from bci_rt.settings import Config, load_config
from bci_rt.sim.poses import ControllerPose, signal_poses
from bci_rt.sim.rig import Rig
from tests.promises.test_surface import settings

COMMANDS = typer.main.get_command(build_app()).commands
TABLES = {
    type(field.default): name
    for name, field in Config.model_fields.items()
    if isinstance(field.default, Settings)
}


@pytest.mark.parametrize(
    ("command", "overrides", "warning"),
    [
        ("decode", "cursor.gain=2", "`decode` does not use it"),
        ("decode", "decoder.kind=kalman", "a model keeps"),
        ("decode", "ADAPT.enabled=true", ""),
        ("decode", "step_ms=20", "a model keeps"),
        ("info", "step_ms=20 signal.spike_channels=96", ""),
        ("info", "file.type=ecog", "`info` does not use it"),
        ("train", "adapt.enabled=true", "`train` does not use it"),
        ("train", "features.slow.band_hz=[0,3]", ""),
        ("rehearse", "publish.port=6000", "`rehearse` does not use it"),
        ("run", 'signal={stream="A"}', ""),
        ("demo", "signal.stream=A", "`demo` does not use it"),
        ("bench", "blocks.0.seconds=5", "`bench` does not use it"),
        ("sim", "decoder.kind=kalman", "`sim` does not use it"),
        ("doctor", "publish.port=6000", "`doctor` does not use it"),
        *(("decode", f"signal.{name}=1", "a model keeps") for name in Cleaning.model_fields),
    ],
)
def test_a_setting_that_a_command_ignores_gets_a_warning(command, overrides, warning, capsys):
    warn_of_ignored(command, overrides.split())
    said = capsys.readouterr().err
    assert warning in said and bool(said) == bool(warning)


def test_every_command_with_settings_says_which_it_heeds():
    with_settings = {name for name, each in COMMANDS.items() if any("--set" in p.opts for p in each.params)}
    assert with_settings - {"config"} == {name.split()[0] for name in _USES}
    known = [*Config.model_fields, *(line.split()[1] for line in settings(Config))]
    named = {name for use in _USES.values() for name in (*use.reads, *use.apart_from)}
    assert [name for name in named if not any(f"{key}.".startswith(f"{name}.") for key in known)] == []


@pytest.fixture
def reads(monkeypatch):
    """The `table.key` of each setting that is looked at."""
    keys = set()

    def spy(self, name):
        if type(self) in TABLES and name in type(self).model_fields:
            keys.add(f"{TABLES[type(self)]}.{name}")
        return object.__getattribute__(self, name)

    monkeypatch.setattr(Settings, "__getattribute__", spy)
    return keys


def check_heeded(command, reads, capsys):
    capsys.readouterr()
    assert reads
    warn_of_ignored(command, sorted(reads))
    assert capsys.readouterr().err == ""
    reads.clear()


@pytest.mark.slow
def test_no_setting_that_a_command_reads_is_called_ignored(reads, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    position = np.sin(np.arange(600)[:, None] / [7, 11])
    neural = np.gradient(position, axis=0) @ rng.normal(size=(2, 6)) + rng.normal(0, 0.02, (600, 6))
    np.savez("day.npz", neural=neural, neural_rate=20, position=position)
    for command, arguments in {
        "train": "binned day.npz --out model.npz",
        "train --from": "model.npz binned day.npz --out topped.npz",
        "evaluate": "binned day.npz --folds 2",
        "decode": "model.npz day.npz --out out.csv --set adapt.enabled=true",
        "info": "day.npz --set file.rate_hz=20",
        "export": "day.npz --to npz --out copy.npz --set file.rate_hz=20",
    }.items():
        name, *words = f"{command} {arguments}".split()
        COMMANDS[name].main(words, standalone_mode=False)
        check_heeded(command, reads, capsys)


def test_no_setting_that_shapes_the_simulators_streams_is_called_ignored(reads, capsys):
    config = load_config("ecog-grid", {"click.calibrate": "button", "sim.channels": 4})
    signal_poses(config, Rig(config).layout)
    ControllerPose(config, 2)
    reads -= {"signal.include", "signal.rate_hz"}  # They bear on how a stream is read, not on what is sent.
    check_heeded("sim", reads, capsys)
