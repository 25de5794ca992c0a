"""What the commands that run until stopped share: stopping, windows and the summary."""

import signal
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_rt.cli.output import print_json
from bci_rt.errors import BciError
from bci_rt.system import STOP_SIGNALS

if TYPE_CHECKING:
    from bci_rt.config.node import PublishSettings
    from bci_rt.settings import Config

RunSeconds = Annotated[
    float | None, typer.Option(metavar="N", min=0, help="Stop this long after the first sample.")
]


def recording_in(config: "Config", folder: Path | None) -> "Config":
    """The settings with `--record` applied."""
    if folder is None:
        return config
    return config.model_copy(update={"record": config.record.model_copy(update={"folder": str(folder)})})


def window_arguments(window: str, publish: "PublishSettings") -> list[object]:
    """The command that opens `display` or `console` on this computer's node."""
    arguments: list[object] = [window, "--host", publish.local_host, "--port", publish.port]
    if publish.keys and not (publish.open_state and window == "display"):
        arguments += ["--keys", publish.keys, *(["--open-state"] if publish.open_state else [])]
    return arguments


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    """Raises BciError, after printing, if the recording is incomplete."""
    if as_json:
        print_json(summary)
    else:
        _print_words(summary)
    if failure := summary["recording_failure"]:
        raise BciError(f"The recording is incomplete: {failure}. What it holds can be read.")


def _print_words(summary: dict[str, Any]) -> None:
    from bci_rt.engine.metrics import describe_block
    from bci_rt.model.guard import describe_held

    for metrics in summary["blocks"]:
        print(f"{describe_block(metrics)}.")
    print(
        f"{summary['steps']} steps, {summary['hits']} hits, {summary['deadline_misses']} deadline misses, "
        f"{summary['lost_samples']} samples lost."
    )
    if summary["steps"]:
        print(describe_held(summary["held"]))
        print(
            "Time a step: {p50:.2f} ms median, {p99:.2f} ms p99, {worst:.2f} ms worst.".format(
                **summary["latency_ms"]
            )
        )
    print(f"Recording: {summary['recording'] or 'none'}")


def stop_on_signal() -> Event:
    """An event that Ctrl-C, Ctrl-Break and SIGTERM set, for a loop to poll."""
    stop = Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    return stop
