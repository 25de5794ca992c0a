"""`bci-rt streams`."""

import json
import re
from typing import Annotated, Any

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import Json, Overrides, Plugins
from bci_rt.cli.output import print_json, print_table, say
from bci_rt.system import quote


def command(
    config: Annotated[
        str,
        typer.Argument(metavar="CONFIG", help="A preset or TOML file, whose lsl.scope says where to look."),
    ] = "ecog-pursuit",
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """List the LSL streams, with the options that choose each."""
    from bci_rt.lsl.discovery import remedy
    from bci_rt.lsl.scope import confine
    from bci_rt.lsl.survey import survey
    from bci_rt.settings import load_config

    warn_of_ignored("streams", overrides)
    scope = load_config(config, overrides or ()).lsl.scope
    confine(scope)
    streams: list[dict[str, Any]] = survey()
    if as_json:
        print_json({"streams": streams})
    elif not streams:
        say(f"No LSL stream was found. {remedy(scope)}")
    else:
        columns = [key for key in streams[0] if key not in ("labels", "choose", "problem")]
        print_table(columns, ([stream[key] or "-" for key in columns] for stream in streams))
        for stream in streams:
            if stream["role"] in ("signal", "hand"):
                print(_advice(stream, streams))


def _advice(stream: dict[str, Any], streams: list[dict[str, Any]]) -> str:
    shared = sum(other["name"] == stream["name"] for other in streams) > 1
    title = repr(stream["name"])
    if shared:
        title += f" ({stream['type']}, {stream['rate']:g} Hz)"
    if stream["problem"]:
        return f"{title} cannot be used. {stream['problem']}"
    if stream["role"] == "signal" and not stream["rate"]:
        title += ", with the preset utah-events and your own signal.spike_channels"
    return f"For {title}: {_choosing(stream)}"


def _choosing(stream: dict[str, Any]) -> str:
    """The options that choose a stream, ready to paste."""
    called = stream["choose"]
    if not re.fullmatch(r"(?!(true|false|inf|nan)$)[A-Za-z][\w ./-]*(?<! )", called):
        called = json.dumps(called)  # Bare, it might be read as a TOML value other than a string.
    values = {"stream": called, "profile": stream["profile"]}
    return " ".join(f"--set {stream['role']}.{key}={quote(value)}" for key, value in values.items() if value)
