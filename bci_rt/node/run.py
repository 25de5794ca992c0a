"""A live session from start to summary."""

import secrets
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from bci_rt.engine.engine import Engine
from bci_rt.engine.protocol import blocks_of, needs_hand
from bci_rt.engine.texts import texts_by_key
from bci_rt.errors import InputError
from bci_rt.lsl.clock import now
from bci_rt.lsl.scope import confine
from bci_rt.messages.commands import Command, GetStatus, Reply, Stop
from bci_rt.messages.events import Event
from bci_rt.messages.state import Decoded, Motion, State, TaskView
from bci_rt.node import realtime
from bci_rt.node import recorder_protocol as records
from bci_rt.node.loop import IDLE_EVERY_S, WAIT_S, Node
from bci_rt.node.model_loader import in_thread
from bci_rt.node.monitor import grid_places
from bci_rt.node.operator import Attendance
from bci_rt.node.publisher import Publisher
from bci_rt.node.recorder import Recorder
from bci_rt.node.stream_finder import StreamFinder
from bci_rt.node.summary import summary_lines
from bci_rt.node.terminal import Terminal
from bci_rt.node.timing import StepTimes
from bci_rt.recording import Layout
from bci_rt.settings import Config
from bci_rt.storage.models import parse_model, read_model_file
from bci_rt.wire.server import Answer, Server

_LOADED_ON_FIRST_USE = ("scipy.linalg", "encodings.cp437")
"""Adaptation needs the one and a model's zip file the other, and nothing is to load once the loop runs."""
_NO_STEPS = {
    "held": {"share": 0.0, "causes": {}},
    "steps": 0,
    "hits": 0,
    "deadline_misses": 0,
    "samples": 0,
    "lost_samples": 0,
    "blocks": [],
}


def run_node(
    config: Config,
    model_path: Path | None,
    recorder: Recorder | None,
    seconds: float | None,
    stop: threading.Event,
    arena: bool = False,
    attendance: Attendance | None = None,
) -> dict[str, Any]:
    """Run until the protocol ends, `seconds` have passed or `stop` is set, and return the summary.

    `recorder` is one that has just been made, or None not to record. `arena` draws the task in the terminal.
    """
    confine(config.lsl.scope)
    attendance = attendance or Attendance()
    with ExitStack() as stack:
        stack.callback((server := Server(config.publish)).close)
        calibrates = any(block.calibrates for block in blocks_of(config, model_path is not None))
        if recorder is None and (calibrates or (attendance.wait and config.task.kind != "none")):
            recorder = stack.enter_context(Recorder(scratch=True))
        stack.callback((terminal := Terminal(arena)).close)
        publisher = Publisher(server, recorder, terminal, config.publish.lsl)
        stack.callback((finder := StreamFinder(config, needs_hand(config, model_path is not None))).stop)

        node = _wait_for(
            lambda: _build(config, model_path, finder, publisher, attendance), config, publisher, stop
        )
        if node is not None:
            for refusal in realtime.claim(config.realtime):
                publisher.tell("realtime", refusal, "warning")
            node.run(stop, seconds)
        return _close(node.summary() if node else dict(_NO_STEPS), publisher)


def _build(
    config: Config,
    model_path: Path | None,
    finder: StreamFinder,
    publisher: Publisher,
    attendance: Attendance,
) -> Callable[[], Node]:
    """The slow part of starting. What it returns is quick, and is for the loop's thread."""
    searching = in_thread(finder.find_signal)
    for module in _LOADED_ON_FIRST_USE:
        import_module(module)
    model_file = None if model_path is None else read_model_file(model_path)
    model = None if model_file is None else parse_model(model_file, str(model_path))
    # A throwaway engine loads the compiled kernels while the search is still on.
    with suppress(InputError):
        Engine(config, model.layout if model else Layout(config.sim.rate_hz, config.sim.channels), model)
    signal, seed = searching.result(), secrets.randbits(31)
    engine = Engine(config, signal.layout, model, seed, attendance.hold)
    places = grid_places(config.signal.electrodes, signal.layout)
    if recorder := publisher.recorder:
        folder = tempfile.mkdtemp(prefix="bci-rt-") if recorder.scratch else str(config.record.subject_folder)
        recorder.begin(
            records.Begin(folder, config.to_toml(), seed, recorder.scratch), config.record.buffer_mb
        )
    finder.start()
    return lambda: Node(config, engine, model_file, finder, signal, places, publisher, model_path, attendance)


def _wait_for(
    build: Callable[[], Callable[[], Node]], config: Config, publisher: Publisher, stop: threading.Event
) -> Node | None:
    """Send `waiting` and answer commands until the node is built. None if it is stopped before that."""
    detail = "Looking for the streams and loading the decoder."
    publisher.terminal.say(f"{detail} States are on tcp://{config.publish.host}:{config.publish.port}.")
    origin = [0.0] * (config.task.axes or 2)
    task = TaskView(config.task.kind, None, 0.0, 0, phase="rest")
    state = State(
        sample=0, status="waiting", mode="rest", cursor=Motion(origin, origin), decoded=Decoded(), task=task
    )
    state.texts = texts_by_key(config.texts).get("ready")
    state.detail, latency = detail, StepTimes(config.realtime.budget_ms).recent()

    def obey(command: Command, answer: Answer) -> None:
        if isinstance(command, Stop):
            stop.set()
        elif not isinstance(command, GetStatus):
            raise InputError("The session has not started yet. Try again once its streams are found.")
        answer(Reply(True, "Stopping." if stop.is_set() else f"waiting: {detail}", {"status": "waiting"}))

    building = in_thread(build)
    while not stop.is_set():
        if now() - state.t_sent >= IDLE_EVERY_S:
            publisher.send(state, 0.0)
            publisher.keep(state, record=False)
            publisher.server.publish(publisher.health(latency))
        publisher.server.serve(obey)
        if wait([building], WAIT_S).done:
            node: Node = building.result()()
            if folder := publisher.recording:
                publisher.tell("recording", f"Recording in {folder}")
            return node
    return None


def _close(summary: dict[str, Any], publisher: Publisher) -> dict[str, Any]:
    summary |= {"recording": publisher.recording, "recording_failure": None}
    if recorder := publisher.recorder:
        recorder.close(records.End(summary))
        summary["recording_failure"] = None if recorder.scratch else recorder.failure
    text = "\n".join(summary_lines(summary))
    publisher.server.publish(Event(kind="summary", sample=publisher.sample, text=text, data=summary))
    return summary
