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
    typer.Option("--plugin", metavar="FILE", callback=_load_plugins, help="Load your own kinds. May repeat."),
]
ConfigName = Annotated[str, typer.Argument(metavar="CONFIG", help="A preset's name or a TOML file.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. May repeat.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Host = Annotated[str, typer.Option(help="The node's address.")]
Port = Annotated[int, typer.Option(min=1, max=65_532, help="The node's publish.port.")]
Keys = Annotated[str | None, typer.Option(metavar="DIR", help="This client's folder from `bci-rt keys`.")]
Jobs = Annotated[int, typer.Option(min=1, max=1024, help="How many processes share the work.")]
Keep = Annotated[
    Path | None, typer.Option("--record", metavar="DIR", help="Keep the session, in a new folder in here.")
]
