"""`bci-rt console`."""

from typing import Annotated

import typer

from bci_rt.cli.options import Host, Keys, Port


def command(
    host: Host = "127.0.0.1",
    port: Port = 5555,
    keys: Keys = None,
    open_state: Annotated[
        bool, typer.Option("--open-state", help="With --keys: the session also has publish.open_state set.")
    ] = False,
) -> None:
    """Open the operator's window, to monitor and control a session."""
    from bci_rt.display.screen import require_screen

    require_screen()

    from bci_rt.display.app import run_window
    from bci_rt.display.console.window import Console
    from bci_rt.wire.client import Client

    run_window(lambda: Console(lambda: Client(host, port, keys, open_state)).open())
