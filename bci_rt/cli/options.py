"""Arguments and options that several commands share."""

from typing import Annotated

import typer

ConfigName = Annotated[str, typer.Argument(metavar="CONFIG", help="A preset's name or a TOML file.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. May repeat.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
