"""Replacing a file that another program has open, which Windows refuses."""

import sys
from pathlib import Path

import pytest

from bci_rt.errors import InputError
from bci_rt.storage import writing


def test_a_result_that_cannot_replace_its_file_is_kept_beside_it(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(writing, "_BETWEEN_TRIES_S", 0)
    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refuse)
    (target := tmp_path / "a.csv").write_text("old")
    with (
        target.open(),
        pytest.raises(InputError, match=r"is in .*a-2\.csv"),
        writing.replacing(target) as draft,
    ):
        draft.write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old", "a-2.csv": "new"}


def test_a_brief_refusal_is_waited_out():
    refusals = [PermissionError()] * 2

    def change():
        if refusals:
            raise refusals.pop()

    writing.patiently(change)
    assert not refusals
