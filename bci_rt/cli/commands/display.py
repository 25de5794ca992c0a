"""`bci-rt display`."""

from typing import Annotated

import typer

from bci_rt.cli.options import Host, Keys, Port


def command(
    host: Host = "127.0.0.1",
    port: Port = 5555,
    keys: Keys = None,
    screen: Annotated[
        int | None, typer.Option(metavar="N", help="Go full screen on this monitor, counted from 0.")
    ] = None,
    photodiode: Annotated[
        bool, typer.Option("--photodiode", help="Flash a corner at 1 Hz, for measuring display latency.")
    ] = False,
    mouse: Annotated[
        str | None,
        typer.Option(metavar="STREAM", help="Send the mouse as an LSL joystick stream of this name."),
    ] = None,
) -> None:
    """Open the subject's window, which shows the task. F11 toggles full screen."""
    from bci_rt.display.screen import require_screen

    require_screen()

    from bci_rt.display.app import run_window
    from bci_rt.display.subject.window import SubjectWindow
    from bci_rt.wire.client import Client

    with Client(host, port, keys) as client:
        run_window(lambda: SubjectWindow(client, photodiode, mouse).open(screen))
