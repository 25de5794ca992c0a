"""`bci-rt info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bci_rt.cli.options import Json, Overrides
from bci_rt.cli.output import print_json, print_table, warn
from bci_rt.errors import printable, shorten


def command(
    file: Annotated[Path, typer.Argument(help="A recording, or a session's folder.")],
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Describe a recording: its streams, movement and events."""
    from bci_rt.storage.describe import describe
    from bci_rt.storage.read import file_settings

    facts = describe(file, file_settings(overrides))
    if as_json:
        print_json(facts)
        return
    print(f"{facts['path']}: {facts['format']}")
    columns = ("stream", "type", "channels", "samples", "rate", "channel names")
    print_table(columns, ([printable(cell) for cell in _row(stream)] for stream in facts["streams"]))
    for what, text in (_recording_lines(facts["recording"]) | _session_lines(facts["session"])).items():
        print(f"{what:9} {printable(text)}")
    for note in facts["notes"]:
        warn(printable(note))


def _row(stream: dict[str, Any]) -> tuple[object, ...]:
    rate = {None: "not stated", 0: "irregular"}.get(stream["rate"]) or f"{stream['rate']:g} Hz"
    names = shorten(stream["channel_names"] or (), 8)
    return stream["name"], stream["type"] or "", stream["channels"], stream["samples"], rate, names


def _recording_lines(recording: dict[str, Any] | None) -> dict[str, str]:
    if recording is None:
        return {}
    mains = f"; mains at {recording['mains_hz']:g} Hz" if recording["mains_hz"] else ""
    return {**recording["taken"], "signal": recording["taken"]["signal"] + mains}


def _session_lines(session: dict[str, Any] | None) -> dict[str, str]:
    if session is None:
        return {}
    return {
        "started": f"{session['started']}, with bci-rt {session['versions'].get('bci-rt')}",
        "models": shorten(session["models"]) or "none",
    }
