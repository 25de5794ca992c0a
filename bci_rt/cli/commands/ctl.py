"""`bci-rt ctl`."""

import sys
from typing import Annotated, Any

import typer

from bci_rt.cli.options import Host, Json, Keys, Port
from bci_rt.cli.output import print_json
from bci_rt.errors import BciError


def command(
    name: Annotated[str, typer.Argument(metavar="COMMAND")],
    words: Annotated[list[str] | None, typer.Argument(metavar="[VALUE]...")] = None,
    host: Host = "127.0.0.1",
    port: Port = 5555,
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Send a command to a running node.

    \b
    status | start | pause | resume | next | recentre | stop
    train | accept | reject | revert
    discard [BLOCK]       repeat [BLOCK]                 redo [BLOCK] (both)
    extend [SECONDS]      add MODE [SECONDS]             calibrate [SECONDS] [afresh]
    load MODEL.npz        gain 1.5       assist 0.3      gate 0.4
    smoothing 0.2         smoothing none (the tuned one)
    exclude CHANNEL       include CHANNEL                adapt on|off
    inspect CHANNEL       acknowledge [TEXT]             save | select [X,Y]
    note SOME TEXT        target 0.5,-0.2 [RADIUS]       target none
    """
    from bci_rt.messages.commands import WOULD_END, NextBlock, Reply
    from bci_rt.wire.client import Client
    from bci_rt.wire.typed import read_typed

    typed = read_typed(name, words or [])
    if typed == NextBlock() and sys.stdin.isatty() and not as_json:
        typed = NextBlock(may_end=False)
    with Client(host, port, keys) as client:
        reply = client.send(typed, timeout_s=60 if name.lower() == "load" else 5)
        if reply.message == WOULD_END and not words:
            ends = typer.confirm(f"{WOULD_END} End it?", err=True)
            reply = client.send(NextBlock()) if ends else Reply(True, "The session goes on.")
    if as_json:
        print_json(reply)
    if not reply.ok:
        raise BciError(reply.message)
    if not as_json:
        print(reply.message)
        for key, value in (reply.data or {}).items():
            if key == "blocks":
                print(*(_block_line(number, block) for number, block in enumerate(value, 1)), sep="\n")
            elif key != "early_warnings":
                print(f"  {key}: {_in_words(value['text'] if key.endswith('verdict') and value else value)}")


def _block_line(number: int, block: dict[str, Any]) -> str:
    length = f"{block['seconds']:g} s" if block["seconds"] is not None else "open-ended"
    return f"  block {number}: {block['name']} ({block['mode']}, {length}), {block['progress']}"


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_in_words(part)}" for key, part in value.items())
    if isinstance(value, list):
        return "; ".join(map(_in_words, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{round(value, 3):g}"
    return "none" if value is None else str(value)
