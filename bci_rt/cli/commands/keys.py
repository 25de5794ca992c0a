"""`bci-rt keys`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.options import Json
from bci_rt.cli.output import print_json


def command(
    folder: Annotated[Path, typer.Argument(help="Where this computer keeps its keys.")] = Path("keys"),
    client: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Make keys for another computer, and allow it to connect. Can be repeated."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make the encryption keys that let other computers connect.

    They are ZeroMQ CURVE keys. Existing keys are kept.
    """
    from bci_rt.wire.keys import ALLOWED, allowed_clients, make_keys

    homes = make_keys(folder, client or [])
    allowed = list(allowed_clients(folder))
    if as_json:
        print_json({"folder": folder, "clients": homes, "allowed": allowed})
        return
    print(f"This computer's keys are in {folder}. Use them with --set publish.keys={folder}")
    for name, home in homes.items():
        print(f"Move {home} to {name}'s computer, and name it there with --keys.")
    print(
        f"Allowed: {', '.join(allowed)}. To shut one out, delete its file in {folder / ALLOWED} and restart."
    )
