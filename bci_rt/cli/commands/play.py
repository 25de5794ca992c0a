"""`bci-rt play`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.live import stop_on_signal
from bci_rt.cli.options import Json, Overrides, Plugins
from bci_rt.cli.output import print_json, say, warn
from bci_rt.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or a session's folder.")],
    name: Annotated[
        str | None, typer.Option("--stream", metavar="NAME", help="The stream's name; by default the file's.")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="How many times faster than real time.")] = 1.0,
    loop: Annotated[
        bool, typer.Option("--loop", help="Repeat without end. The timestamps keep rising.")
    ] = False,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Stream a recording over LSL, with its movement and markers."""
    if not 0.01 <= speed <= 1000:
        raise InputError(f"--speed is {speed:g}. Give a number from 0.01 to 1000.")
    stop = stop_on_signal()

    from bci_rt.lsl.scope import confine
    from bci_rt.settings import load_config
    from bci_rt.sim.player import play
    from bci_rt.storage.read import read

    warn_of_ignored("play", overrides)
    settings = load_config(overrides=overrides or ())
    recording = read(file, settings)
    for note in recording.notes:
        warn(note)
    confine(settings.lsl.scope)
    summary = play(recording, name or file.resolve().stem, speed, loop, stop, say)
    if as_json:
        print_json(summary)
    else:
        print(f"Played {summary['samples']} samples.")
