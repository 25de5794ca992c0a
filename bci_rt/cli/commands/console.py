"""`bci-rt console`."""

from typing import Annotated

import typer

from bci_rt.cli.options import Host, Keys, Port


def command(
    host: Host = "127.0.0.1",
    port: Port = 5555,
    keys: Keys = None,
    open_state: Annotated[
        bool, typer.Option("--open-state", help="The node has keys, and publish.open_state too.")
    ] = False,
) -> None:
    """Watch and control a node: the operator's window."""
    from bci_rt.display.screen import require_screen

    require_screen()

    from bci_rt.display.app import run_window
    from bci_rt.display.console.window import Console
    from bci_rt.wire.client import Client

    run_window(lambda: Console(lambda: Client(host, port, keys, open_state)).open())
