"""What the commands that run until stopped share: stopping, windows and the summary."""

import signal
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_rt.cli.output import print_json
from bci_rt.errors import BciError
from bci_rt.system import STOP_SIGNALS

if TYPE_CHECKING:
    from bci_rt.config.node import PublishSettings

RunSeconds = Annotated[
    float | None,
    typer.Option(
        metavar="N", min=0, help="Stop after N seconds, counted from when the signal and windows are ready."
    ),
]


def window_arguments(window: str, publish: "PublishSettings") -> list[object]:
    """The command that opens `display` or `console` on this computer's node."""
    arguments: list[object] = [window, "--host", publish.local_host, "--port", publish.port]
    if publish.keys and not (publish.open_state and window == "display"):
        arguments += ["--keys", publish.keys]
        if publish.open_state:
            arguments.append("--open-state")
    return arguments


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    """Raises BciError, after printing, if the recording is incomplete."""
    if as_json:
        print_json(summary)
    else:
        from bci_rt.node.summary import summary_lines

        print(*summary_lines(summary), sep="\n")
    if failure := summary["recording_failure"]:
        raise BciError(f"The recording is incomplete: {failure}. What it holds can be read.")


def stop_on_signal() -> Event:
    """An event that Ctrl-C, Ctrl-Break and SIGTERM set, for a loop to poll."""
    stop = Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    return stop
