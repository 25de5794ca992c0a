"""`bci-rt repair`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.options import Json
from bci_rt.cli.output import print_json, print_table


def command(
    recording: Annotated[Path, typer.Argument(help="An XDF file, or a session's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The file to write. By default, NAME-repaired.xdf beside the original."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a clean copy of a truncated XDF file. Other programs can then read it."""
    from bci_rt.storage.session.reader import find_xdf
    from bci_rt.storage.xdf.repair import repair

    source = find_xdf(recording.expanduser())
    result = repair(source, out or source.with_name(f"{source.stem}-repaired.xdf"))
    if as_json:
        print_json(result)
        return
    print_table(("stream", "samples kept"), (list(stream.values()) for stream in result.streams))
    lost = (
        f"{result.dropped_bytes} bytes were dropped: {result.damage}" if result.damage else "Nothing was lost"
    )
    print(f"Wrote {result.out}. {lost}.")
