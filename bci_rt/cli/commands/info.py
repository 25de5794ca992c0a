"""`bci-rt info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import Json, Overrides, Plugins
from bci_rt.cli.output import print_json, print_table, warn
from bci_rt.errors import printable, shorten


def command(
    file: Annotated[Path, typer.Argument(help="A recording, a session's folder or a model.")],
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Describe a recording's streams, movement and events, or a model."""
    from bci_rt.storage.describe import describe, is_model_file
    from bci_rt.storage.read import file_settings

    warn_of_ignored("info", overrides)
    if is_model_file(file):
        _describe_model(file, as_json)
        return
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


def _describe_model(file: Path, as_json: bool) -> None:
    from bci_rt.storage.models import load_model
    from bci_rt.training.describe import describe_model, model_lines

    facts = {"path": str(file), "format": "bci-rt model", **describe_model(load_model(file))}
    if as_json:
        print_json(facts)
        return
    print(f"{facts['path']}: {facts['format']}")
    for what, text in model_lines(facts):
        print(f"{what:9} {printable(text)}")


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
