"""`bci-rt pointer`."""

from typing import Annotated

import typer

from bci_rt.cli.options import Host, Keys, Port
from bci_rt.cli.output import say
from bci_rt.errors import InputError


def command(
    host: Host = "127.0.0.1",
    port: Port = 5555,
    keys: Keys = None,
    screen: Annotated[
        int | None, typer.Option(metavar="N", help="Keep to this monitor, counted from 0. By default, all.")
    ] = None,
    dwell_s: Annotated[
        float | None,
        typer.Option("--dwell", metavar="SECONDS", help="Also click when the pointer rests this long."),
    ] = None,
) -> None:
    """Let a session move and click this computer's mouse pointer.

    Touching the real mouse or keyboard takes the pointer back. It does not work under Wayland.
    """
    from bci_rt.cli.live import stop_on_signal
    from bci_rt.pointer.desktop import Desktop
    from bci_rt.pointer.follower import PointerDriver
    from bci_rt.pointer.monitors import find_monitors
    from bci_rt.wire.client import Client

    if dwell_s is not None and not 0.1 <= dwell_s <= 60:
        raise InputError(f"--dwell is {dwell_s:g}. Give from 0.1 to 60 seconds, or leave it out.")
    stop = stop_on_signal()
    desktop = Desktop()
    follower = PointerDriver(desktop, find_monitors(screen), dwell_s, say)
    with Client(host, port, keys) as client:
        follower.run(client, stop)
