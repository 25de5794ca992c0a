"""`bci-rt export`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.options import Json, Overrides
from bci_rt.cli.output import print_json, warn


def command(
    recording: Annotated[Path, typer.Argument(help="A recording, or a session's folder.")],
    to: Annotated[str, typer.Option(metavar="FORMAT", help="bids, nwb, fif, npz or csv.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A new name, or a folder to write in. By default, the current folder."
        ),
    ] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Convert a recording to BIDS, NWB, FIF, NPZ or CSV.

    Its movement, decoded output and events go with it.
    """
    from bci_rt.storage.export import export
    from bci_rt.storage.read import file_settings

    warn_of_ignored("export", overrides)
    written = export(recording, to, out, file_settings(overrides))
    for note in written["notes"]:
        warn(note)
    if as_json:
        print_json(written)
        return
    types = ", ".join(f"{count} {kind}" for kind, count in (written["channel_types"] or {}).items())
    signal = f"{written['samples']} samples of {written['channels']} channels"
    parts = [f"{signal} ({types})" if types else signal, *written["tracks"]]
    print(f"Wrote {written['out']}: {', '.join(parts)} and {written['events']} events.")
