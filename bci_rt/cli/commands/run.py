"""`bci-rt run`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from bci_rt.cli.days import StartFrom, Subject, TopUp, settings_for_day
from bci_rt.cli.live import RunSeconds, print_summary, stop_on_signal, window_arguments
from bci_rt.cli.options import ConfigName, Json, Overrides, Plugins
from bci_rt.errors import InputError


def command(
    config: ConfigName,
    model: StartFrom = None,
    subject: Subject = None,
    top_up: TopUp = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Make the session's folder inside DIR (record.folder).")
    ] = None,
    no_record: Annotated[bool, typer.Option("--no-record", help="Keep no recording.")] = False,
    seconds: RunSeconds = None,
    display: Annotated[bool, typer.Option("--display", help="Open the subject's window.")] = False,
    console: Annotated[bool, typer.Option("--console", help="Open the operator's window.")] = False,
    screen: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, help="Open the subject's window full screen on this monitor, counted from 0."
        ),
    ] = None,
    wait: Annotated[
        bool,
        typer.Option(
            "--wait", help="Wait at a signal check until you start, and ask before using each new model."
        ),
    ] = False,
    plugins: Plugins = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Run a live session, from an LSL stream to a cursor.

    It calibrates, fits a decoder, publishes the cursor and records. Ctrl-C ends it with a summary.
    """
    if record and no_record:
        raise InputError("--record and --no-record contradict each other. Give one.")
    stop = stop_on_signal()
    with ExitStack() as stack:
        from bci_rt.node.realtime import collect_seldom
        from bci_rt.node.recorder import Recorder

        collect_seldom()
        # First, so that its process loads while this one does.
        recorder = None if no_record else stack.enter_context(Recorder())

        from bci_rt.node.operator import Attendance
        from bci_rt.node.run import run_node
        from bci_rt.node.terminal import listen_for_enter
        from bci_rt.node.windows import Windows

        settings, model = settings_for_day("run", config, overrides or (), record, subject, model, top_up)
        commands = [window_arguments("console", settings.publish)] if console else []
        if display or screen is not None:
            monitor = [] if screen is None else ["--screen", screen]
            commands.append([*window_arguments("display", settings.publish), *monitor])
        windows = stack.enter_context(Windows(commands))
        attendance = Attendance(wait, windows, listen_for_enter() if wait or commands else None)
        summary = run_node(settings, model, recorder, seconds, stop, attendance=attendance)
        # Whoever stops a session by a signal or a time limit wants all of it gone.
        if not stop.is_set() and seconds is None:
            windows.leave_console_open()
    print_summary(summary, as_json)
