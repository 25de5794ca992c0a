"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def _load_plugins(paths: list[Path] | None) -> list[Path]:
    if paths:
        from bci_rt.plugins import load_files

        load_files(paths)
    return paths or []


Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE",
        callback=_load_plugins,
        help="A Python file with your own decoder, feature or task. Can be repeated.",
    ),
]
ConfigName = Annotated[
    str,
    typer.Argument(
        metavar="CONFIG", help="A preset's name, such as ecog-pursuit, or a TOML file of settings."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a setting: see `bci-rt config`. Can be repeated."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Host = Annotated[str, typer.Option(metavar="ADDRESS", help="The computer on which the session runs.")]
Port = Annotated[int, typer.Option(metavar="N", min=1, max=65_532, help="The session's port (publish.port).")]
Keys = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="For an encrypted session: this computer's folder from `bci-rt keys`."),
]
Jobs = Annotated[
    int, typer.Option(metavar="N", min=1, max=1024, help="How many processes to run in parallel.")
]
Keep = Annotated[
    Path | None,
    typer.Option("--record", metavar="DIR", help="Record the session, in a new folder inside DIR."),
]
