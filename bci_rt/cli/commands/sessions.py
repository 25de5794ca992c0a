"""`bci-rt sessions`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.options import Json
from bci_rt.cli.output import print_json, print_table, warn
from bci_rt.errors import printable


def command(
    folder: Annotated[Path, typer.Argument(help="Where the sessions were recorded.")] = Path("recordings"),
    subject: Annotated[
        str | None, typer.Option(metavar="ID", help="List only this subject's sessions.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List recorded sessions, oldest first, with their performance."""
    from bci_rt.storage.session.catalogue import find_sessions

    found, notes = find_sessions(folder)
    for note in notes:
        warn(printable(note))
    found = [each for each in found if subject in (None, each.subject)]
    if as_json:
        print_json({"sessions": found})
    elif not found:
        whose = f" of {subject}" if subject else ""
        print(f"There is no session{whose} in {folder}.")
    else:
        columns = (
            "subject",
            "started",
            "length (s)",
            "calibration (s)",
            "brain hits/min",
            "bits/s",
            "folder",
        )
        rows = (
            [
                printable(each.subject or "–"),
                f"{each.started:%Y-%m-%d %H:%M}",
                _number(each.seconds, ".0f") if each.closed else "not closed",
                _number(each.calibration_s, ".0f"),
                _number(each.hits_per_min, ".1f"),
                _number(each.bits_per_s, ".2f"),
                printable(str(each.folder)),
            ]
            for each in found
        )
        print_table(columns, rows)


def _number(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)
