"""`bci-rt bridge`."""

from typing import Annotated

import typer

from bci_rt.cli.options import Host, Keys, Port
from bci_rt.cli.output import say


def command(
    host: Host = "127.0.0.1",
    port: Port = 5555,
    keys: Keys = None,
    origins: Annotated[
        list[str] | None,
        typer.Option("--origin", metavar="URL", help="Also accept pages from this site. Can be repeated."),
    ] = None,
) -> None:
    """Serve a running session's output to browsers, over WebSocket.

    The address is ws://127.0.0.1:5558, or with --port, that port plus 3.
    """
    import asyncio

    from bci_rt.cli.live import stop_on_signal
    from bci_rt.wire.bridge import Bridge
    from bci_rt.wire.client import Client

    stop = stop_on_signal()
    with Client(host, port, keys) as client:
        asyncio.run(Bridge(client, origins or (), say).run(stop))
