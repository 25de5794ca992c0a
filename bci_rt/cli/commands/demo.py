"""`bci-rt demo`."""

from typing import Annotated

import typer

from bci_rt.cli.ignored import warn_of_ignored
from bci_rt.cli.live import RunSeconds, print_summary
from bci_rt.cli.options import ConfigName, Json, Keep, Overrides, Plugins
from bci_rt.errors import InputError


def command(
    config: ConfigName = "ecog-pursuit",
    headless: Annotated[
        bool, typer.Option("--headless", help="Open no windows, and draw the cursor in the terminal.")
    ] = False,
    seconds: RunSeconds = None,
    mouse: Annotated[
        bool, typer.Option("--mouse", help="Steer the simulated cortex yourself, with the mouse.")
    ] = False,
    record: Keep = None,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Calibrate on a simulated brain, then let it drive the cursor. Needs no hardware."""
    if mouse and headless:
        raise InputError("--mouse needs the window that --headless leaves out. Give one of them.")
    from bci_rt.cli.demonstration import demonstrate

    warn_of_ignored("demo", overrides)
    print_summary(demonstrate(config, overrides or [], headless, seconds, mouse, record), as_json)
