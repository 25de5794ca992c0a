"""Settings as people type them."""

import pytest

from bci_rt import load_config
from bci_rt.config.loading import presets
from bci_rt.errors import InputError

TEXT = 'extends = "ecog-pursuit"\nstep_ms = 20\n[signal]\nstream = "Müller"\nreference = "median"\n'


def load(tmp_path, raw, *overrides):
    (path := tmp_path / "my.toml").write_bytes(raw)
    return load_config(path, overrides)


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("step_ms", "Step_MS")
        .replace("[signal]", "[SIGNAL]")
        .replace("median", "Median")
        .encode(),
        TEXT.replace("20", '"20"').encode(),
    ],
)
def test_other_ways_to_save_it_give_the_same_settings(tmp_path, raw):
    config = load(tmp_path, raw)
    assert config == load_config(
        "ecog-pursuit", ["step_ms=20", "signal.stream=Müller", "signal.reference=median"]
    )


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (TEXT.encode("cp1252"), r"not Unicode text \(line 4\)"),
        (TEXT.replace('"median"', "\u201cmedian\u201d").encode(), "curly quotes"),
        (TEXT.replace("reference", "referense").encode(), "Did you mean 'reference'"),
        (TEXT.replace("ecog-pursuit", "ecog-persuit").encode(), "Did you mean 'ecog-pursuit'"),
        (TEXT.replace("ecog-pursuit", "my.toml").encode(), "extends itself"),
        (TEXT.replace("20", "nan").encode(), "step_ms is nan"),
        (b"#" * 2_000_000, "too large"),
        (b"a" + b".a" * 12_000 + b" = 1", "16 dots or more"),
        (b"[a" + b""" . "a" .'b'""" * 6000 + b"]", "16 dots or more"),
    ],
    ids=range(9),
)
def test_mistakes_are_named(tmp_path, raw, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, raw)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("decoder.kind=kalmann", "Did you mean 'kalman'"),
        ("features.beta.band_hz=[30,13]", "low below high"),
        ("decoder.memory_s=1e9", "less than or equal to 60"),
        ("blocks.99.seconds=1", "not in this list"),
        pytest.param("a." * 2000 + "a=1", "16 dots or more", id="deep"),
        ("step_ms", "table.key=VALUE"),
    ],
)
def test_bad_overrides_are_named(override, message):
    with pytest.raises(InputError, match=message):
        load_config(overrides=[override])


def test_false_removes_a_table_and_a_number_picks_a_block():
    config = load_config(overrides=["features.beta=false", "blocks.0.seconds=3"])
    assert list(config.features) == ["slow", "delta", "gamma"]
    assert config.blocks[0].seconds == 3
    assert config.blocks[1:] == load_config().blocks[1:]


@pytest.mark.parametrize("preset", presets())
def test_printed_settings_load_unchanged(tmp_path, preset):
    config = load_config(preset)
    assert load(tmp_path, config.to_toml().encode()) == config


def test_a_path_is_read_beside_its_file_or_else_from_the_current_folder(tmp_path):
    (rig := tmp_path.resolve() / "rig").mkdir()
    for name in ("grid.toml", "gamepad", "keys"):
        (rig / name).touch()
    (rig / "base.toml").write_text(
        'signal = {electrodes = "grid.toml", profile = "amp.toml"}\nhand.profile = "gamepad"\n'
    )
    config = load(tmp_path, b'extends = "rig/base.toml"\npublish.keys = "rig/keys"', "record.folder=rig")
    assert (config.signal.electrodes, config.publish.keys) == (str(rig / "grid.toml"), str(rig / "keys"))
    assert (config.signal.profile, config.hand.profile, config.record.folder) == (
        "amp.toml",
        "gamepad",
        "rig",
    )


@pytest.mark.parametrize("path", [r"D:\new\table", r"C:\Users\me", r"data\sessions"])
def test_a_windows_path_in_double_quotes_is_named_and_single_quotes_mend_it(tmp_path, path):
    (file := tmp_path / "my.toml").write_text(f'[record]\nfolder = "{path}"\n')
    with pytest.raises(InputError, match="single quotes"):
        load_config(file)
    file.write_text(f"[record]\nfolder = '{path}'\n")
    assert load_config(file).record.folder.endswith(path)
