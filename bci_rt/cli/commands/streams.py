"""`bci-rt streams`."""

from typing import Annotated, Any

import typer

from bci_rt.cli.options import Json, Overrides
from bci_rt.cli.output import print_json, print_table, say


def command(
    config: Annotated[
        str, typer.Argument(metavar="[CONFIG]", help="A preset or file, for its lsl.scope.")
    ] = "ecog-pursuit",
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """List the LSL streams, with the setting and the device profile that suit each."""
    from bci_rt.engine.config import load_config
    from bci_rt.lsl.discovery import remedy
    from bci_rt.lsl.scope import confine
    from bci_rt.lsl.survey import survey

    scope = load_config(config, overrides or ()).lsl.scope
    confine(scope)
    streams: list[dict[str, Any]] = survey()
    if as_json:
        print_json({"streams": streams})
    elif not streams:
        say(f"No LSL stream was found. {remedy(scope)}")
    else:
        columns = [key for key in streams[0] if key != "labels"]
        print_table(columns, ([stream[key] or "-" for key in columns] for stream in streams))
        for stream in streams:
            if stream["profile"]:
                print(f"For {stream['name']!r}: --set {stream['role']}.profile={stream['profile']}")
