"""The demo: a rehearsed calibration, and then the simulator, the node and the windows, all live."""

import math
import secrets
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import dropwhile, takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bci_rt import plugins
from bci_rt.cli.live import stop_on_signal, window_arguments
from bci_rt.cli.output import say
from bci_rt.display.screen import screen_problem
from bci_rt.engine.protocol import blocks_of
from bci_rt.errors import BciError, InputError
from bci_rt.node import children
from bci_rt.node.operator import Attendance
from bci_rt.node.recorder import Recorder
from bci_rt.node.run import run_node
from bci_rt.node.terminal import listen_for_enter
from bci_rt.node.windows import Window, Windows
from bci_rt.offline.rehearse import Rehearsal
from bci_rt.settings import Config, load_config
from bci_rt.storage.models import save_model
from bci_rt.storage.session import SessionWriter
from bci_rt.wire.ports import free_port
from bci_rt.wire.server import Server

_CALIBRATION_S = 90.0
_STREAM_WAIT_S = 120.0


def demonstrate(
    source: str, overrides: list[str], headless: bool, seconds: float | None, mouse: bool, record: Path | None
) -> dict[str, Any]:
    """Returns the live session's summary."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Until the node runs, as abrupt as Ctrl-C.
    with ExitStack() as stack:
        screen = None if headless else stack.enter_context(ThreadPoolExecutor(1)).submit(screen_problem)
        config = _isolated(load_config(source, overrides))
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="bci-rt-", ignore_cleanup_errors=True)))
        settings = folder / "demo.toml"
        settings.write_text(config.to_toml(), encoding="utf-8")
        mouse_stream = f"{config.signal.stream}-mouse" if mouse else None
        follow = ["--set", f"sim.follow={mouse_stream}"] if mouse else []
        (simulator,) = stack.enter_context(
            children.running([["sim", settings, *follow, *plugins.arguments()]], quiet=True)
        )
        recorder = stack.enter_context(Recorder()) if record else None

        windows = _windows(config, screen.result(), mouse_stream) if screen else []
        opened = stack.enter_context(Windows(windows))

        model = _calibrate(config, folder)
        stop = stop_on_signal()
        threading.Thread(target=_stop_after, args=(simulator, stop), daemon=True).start()
        for window in opened.all[1:]:
            threading.Thread(target=_stop_once_closed, args=(window, stop), daemon=True).start()
        way_out = "Close the subject's window" if windows else "Press Ctrl-C"
        say(f"After a few seconds of warm-up, the simulated brain controls the cursor. {way_out} to stop.")
        attendance = Attendance(False, opened, listen_for_enter() if windows else None, temporary_model=True)
        settings_live = config.changed({"record.folder": str(record)} if record else {})
        # The calibration has been rehearsed, so there is no protocol left to follow.
        settings_live = settings_live.model_copy(update={"blocks": ()})
        summary = run_node(settings_live, model, recorder, seconds, stop, not windows, attendance)
        if not stop.is_set() and seconds is None:
            opened.leave_console_open()
        if simulator.poll():
            raise BciError(f"The simulator failed. Run `bci-rt sim {source}` to see why.")
        return summary


def _windows(config: Config, problem: str | None, mouse_stream: str | None) -> list[list[object]]:
    """The commands that open the console and then the display; none if the screen has a `problem`."""
    if problem and mouse_stream:
        raise BciError(f"--mouse needs a window. {problem}")
    if problem:
        say(f"{problem}\nThe cursor (@) and the target (O) are shown here instead.")
        return []
    display = window_arguments("display", config.publish)
    if mouse_stream:
        display += ["--mouse", mouse_stream]
    return [window_arguments("console", config.publish), display]


def _isolated(config: Config) -> Config:
    """The settings with streams of their own, so that the demo never takes a real amplifier's."""
    if not any(block.calibrates for block in blocks_of(config, False)):
        raise InputError(
            "These settings have no task with a calibration block. Try `bci-rt demo ecog-pursuit`."
        )
    name = f"bci-rt-demo-{secrets.token_hex(2)}"
    publish = config.publish
    try:
        Server(publish).close()
    except InputError:
        if publish.model_fields_set:
            raise
        publish = publish.model_copy(update={"port": free_port()})
        say(f"Port {config.publish.port} is in use, so the demo takes {publish.port}.")
    return config.model_copy(
        update={
            "signal": config.signal.model_copy(update={"stream": name, "wait_s": _STREAM_WAIT_S}),
            "hand": config.hand.model_copy(update={"stream": f"{name}-hand"}),
            "lsl": config.lsl.model_copy(update={"scope": "machine", "markers": ()}),
            "publish": publish,
        }
    )


def _calibrate(config: Config, folder: Path) -> Path:
    """Rehearse the protocol until it has a model, and return the model's file."""
    say("Calibrating on the simulated subject, faster than real time. The first run is slower.")
    from_first = dropwhile(lambda block: not block.calibrates, blocks_of(config, False))
    blocks = takewhile(lambda block: block.calibrates, from_first)
    # Someone is waiting, and a continuous decoder has enough. A class decoder needs all of its trials.
    most_s = math.inf if config.decoder.classifies else _CALIBRATION_S
    cut = [b.model_copy(update={"seconds": b.seconds and min(b.seconds, most_s)}) for b in blocks]
    calibration = config.model_copy(update={"blocks": tuple(cut)})
    with SessionWriter(folder, calibration) as writer:
        rehearsal = Rehearsal(calibration, writer=writer)
        rehearsal.finish()
    if (model := rehearsal.engine.model()) is None:
        raise BciError(f"Calibration gave no model. {' '.join(rehearsal.failures[-1:])}")
    path = folder / "demo.npz"
    save_model(model, path)
    return path


def _stop_after(child: children.Child, stop: threading.Event) -> None:
    child.wait()
    stop.set()


def _stop_once_closed(window: Window, stop: threading.Event) -> None:
    window.ended.wait()
    if window.up:
        stop.set()
