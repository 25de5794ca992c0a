"""`bci-rt ctl`."""

import sys
from typing import Annotated, Any

import typer

from bci_rt.cli.options import Host, Json, Keys, Port
from bci_rt.cli.output import print_json
from bci_rt.errors import BciError

_TIMEOUT_S = 5
_LOAD_TIMEOUT_S = 60


def command(
    name: Annotated[str, typer.Argument(metavar="COMMAND", help="One of those above.")],
    words: Annotated[
        list[str] | None, typer.Argument(metavar="VALUE", help="What the command takes.")
    ] = None,
    host: Host = "127.0.0.1",
    port: Port = 5555,
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Send a command to a running session.

    \b
    The session:
      status                        Show the blocks, the model and the settings
      start                         Continue from the signal check or another hold
      pause, resume, stop           Pause, resume or end the session
      note TEXT                     Save a note in the recording
      acknowledge [TEXT]            Mark as seen the alarms that contain TEXT, or all

    \b
    Blocks, counted from 1:
      next                          End this block and start the next
      discard [BLOCK]               Leave a block out of training and scores
      repeat [BLOCK]                Run a block again
      redo [BLOCK]                  Discard a block and run it again
      extend [SECONDS]              Make this block longer
      add MODE [SECONDS]            Add a rest, hand, watch, assist or brain block after this one
      calibrate [SECONDS] [afresh]  Calibrate now and fit; afresh discards the calibration so far

    \b
    The model:
      train                         Fit a model to the calibration so far
      accept, reject                Use the newly fitted model, or do without it
      load FILE                     Use the model in this file
      revert                        Go back to the previous model
      adapt on|off                  Turn online adaptation on or off
      save                          Save the adapted model in the session's folder

    \b
    The cursor:
      gain VALUE                    Scale the decoded velocity
      smoothing SECONDS|none        Set the cursor's time constant; none for the model's own
      assist SHARE                  Set the computer's share of the movement, from 0 to 1
      gate SHARE                    Stop the cursor below this share of typical speed; 0 for never
      recentre                      Put the cursor in the centre

    \b
    Channels, by name or by position from 0:
      exclude CHANNEL               Leave it out of the reference and the decoder
      include CHANNEL               Take it back in
      inspect CHANNEL               Publish its trace and spectrum

    \b
    For a game of your own. Put -- before a negative X, as in `ctl target -- -0.5,0.2`:
      target X,Y [RADIUS]           Say where the target is; `target none` while there is none
      select [X,Y]                  Say that the subject has selected this place, or the cursor's
    """
    from bci_rt.messages.commands import WOULD_END, LoadModel, NextBlock, Reply
    from bci_rt.wire.client import Client
    from bci_rt.wire.typed import read_typed

    typed = read_typed(name, words or [])
    if typed == NextBlock() and sys.stdin.isatty() and not as_json:
        typed = NextBlock(may_end=False)
    with Client(host, port, keys) as client:
        reply = client.send(typed, _LOAD_TIMEOUT_S if isinstance(typed, LoadModel) else _TIMEOUT_S)
        if reply.message == WOULD_END and not words:
            ends = typer.confirm(f"{WOULD_END} End it?", err=True)
            reply = client.send(NextBlock()) if ends else Reply(True, "The session goes on.")
    if as_json:
        print_json(reply)
    if not reply.ok:
        raise BciError(reply.message)
    if not as_json:
        print(reply.message)
        _print_data(reply.data or {})


def _print_data(data: dict[str, Any]) -> None:
    for key, value in data.items():
        if key == "blocks":
            for number, block in enumerate(value, 1):
                print(_block_line(number, block))
        elif key.endswith("verdict") and value:
            print(f"  {key}: {value['text']}")
        elif key != "early_warnings":
            print(f"  {key}: {_in_words(value)}")


def _block_line(number: int, block: dict[str, Any]) -> str:
    length = f"{block['seconds']:g} s" if block["seconds"] is not None else "open-ended"
    mode = "" if block["name"] == block["mode"] else f"{block['mode']} mode, "
    return f"  block {number}: {block['name']} ({mode}{length}), {block['progress']}"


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
