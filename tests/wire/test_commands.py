"""The control parser, against strangers and against operators."""

import json

import msgspec
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bci_rt.errors import InputError
from bci_rt.messages import commands
from bci_rt.wire.client import Client
from bci_rt.wire.frames import COMMANDS, parse_command
from bci_rt.wire.typed import read_typed

FIELDS = sorted({field for kind in COMMANDS.values() for field in kind.__struct_fields__})
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=4,
)
NEARLY = st.builds(
    lambda name, fields: json.dumps({"cmd": name, **fields}).encode(),
    st.sampled_from(sorted(COMMANDS)),
    st.dictionaries(st.sampled_from(FIELDS), VALUES, max_size=2),
)


@pytest.mark.slow
@settings(max_examples=400)
@given(NEARLY | st.binary(max_size=40))
@example(b"[" * 60_000)
@example(b'{"cmd": "note", "text": "\xff"}')
@example(b'{"cmd": "note", "text": "\\ud800"}')
@example(b'{"cmd": "gain", "value": 1e999}')
@example(b'{"cmd": "exclude", "channel": ' + b"9" * 5000 + b"}")
@example(b'{"cmd": "exclude", "channel": ' + b"9" * 30 + b"}")
@example(b'{"cmd": "install", "name": "model-001.npz"}')
def test_any_frame_is_a_command_that_can_be_recorded_or_a_short_refusal(frame):
    try:
        command = parse_command(frame)
    except InputError as refusal:
        assert len(str(refusal).encode()) < 1000
    else:
        assert msgspec.msgpack.decode(msgspec.msgpack.encode(command), type=commands.Command) == command


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Pause", commands.Pause()),
        ("recenter", commands.Recentre()),
        ("gain 1.5", commands.SetGain(1.5)),
        ("adapt off", commands.Adapt(False)),
        ("include G 12", commands.Exclude("G 12", False)),
        ("note 3 trials lost", commands.Note("3 trials lost")),
        ("target -0.5,0.2 0.1", commands.SetTarget([-0.5, 0.2], 0.1)),
        ("redo 2", commands.Redo(2)),
        ("calibrate afresh 30", commands.Calibrate(30, True)),
        ("target none", commands.SetTarget(None)),
    ],
)
def test_typed_commands(typed, meant):
    name, *words = typed.split()
    assert read_typed(name, words) == meant


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("gian 1", "Did you mean 'gain'"),
        ("gain", "value"),
        ("gain nan", "value"),
        ("stop now", "no values"),
        ("add brian", "Did you mean 'brain'"),
    ],
)
def test_mistyped_commands(typed, cause):
    name, *words = typed.split()
    with pytest.raises(InputError, match=cause):
        read_typed(name, words)


def test_a_client_names_a_topic_that_does_not_exist():
    with Client() as client, pytest.raises(InputError, match="Did you mean 'event'"):
        client.monitor("events")
