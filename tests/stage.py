"""States of the real tasks, and a real server to publish them from, for tests of the wire's clients."""

import json
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path
from random import Random

import msgspec
from jsonschema import Draft202012Validator

from bci_rt.config.node import PublishSettings
from bci_rt.messages.state import BlockView, Decoded, Motion, State
from bci_rt.tasks import TASKS
from bci_rt.tasks.base import Setup
from bci_rt.wire.server import Server
from tests.support import BCI_RT, free_port

STEP_S = 0.01
DOCS = Path(__file__).parents[1] / "docs"
SCHEMA = json.loads((DOCS / "protocol.schema.json").read_text())


def conform(name, message):
    """Check a message against its definition in the published schema."""
    Draft202012Validator({**SCHEMA, "$ref": f"#/$defs/{name}"}).validate(message)


def played(kind, steps=100_000, classes=()):
    """The states of a task in the hands of a good player."""
    task = TASKS[kind]()
    game = task.start(Setup(Random(1), classes))
    pos = [0.0] * (task.axes or 2)
    game.begin(pos)
    for step in range(steps):
        view = game.view()
        goal = game.anchor or game.aim(view) or pos
        vel = [3 * (to - at) for at, to in zip(pos, goal, strict=True)]
        pos = [at + STEP_S * speed for at, speed in zip(pos, vel, strict=True)]
        yield State(
            run="test",
            seq=step,
            sample=10 * step,
            status="ok",
            mode="brain",
            cursor=Motion(pos, vel),
            decoded=Decoded(vel=vel),
            task=view,
            block=BlockView(0, 1, "brain", step * STEP_S, 60.0, False),
        )
        game.advance(pos, STEP_S)


def first(kind, condition=lambda state: True, **options):
    return next(filter(condition, played(kind, **options)))


class Stage:
    """Sends `state` and each of `monitored` a hundred times a second, and never answers a command."""

    def __init__(self, port):
        self.port = port
        self.state = None
        self.monitored = []
        self.over = threading.Event()

    def run(self):
        server = Server(PublishSettings(port=self.port))
        while not self.over.wait(STEP_S):
            if state := self.state:
                server.send_state(msgspec.json.encode(state))
            for message in self.monitored:
                server.publish(message)
        server.close()


@contextmanager
def staged(port=None):
    stage = Stage(port or free_port())
    thread = threading.Thread(target=stage.run)
    thread.start()
    try:
        yield stage
    finally:
        stage.over.set()
        thread.join()


@contextmanager
def running(*command, stdout=subprocess.PIPE):
    """A program that goes on until the test is done with it. Its output and its errors come on one pipe."""
    with subprocess.Popen(
        [*map(str, command)], stdout=stdout, stderr=subprocess.STDOUT, text=True
    ) as process:
        # Ending it unblocks a test that waits for a line which will never come.
        watchdog = threading.Timer(300, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            process.terminate()
            process.wait()
            watchdog.cancel()


@contextmanager
def bridged(port, *options):
    with running(*BCI_RT, "bridge", "--port", port, *options) as bridge:
        assert "Serving" in bridge.stdout.readline()
        yield bridge
