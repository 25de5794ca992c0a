"""Real node and simulator processes, and everything that they publish."""

import json
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress

import psutil

from bci_rt.wire.client import Client
from tests.sessions import TIDY
from tests.sim.listening import unique_name
from tests.support import BCI_RT, WINDOWS, cli, free_port, interpreter, interrupt, wait_for

SMALL = TIDY | {"sim.channels": 16, "sim.snr": 3}
PATIENCE_S = 240


class Program:
    """A command in the background, with its output kept."""

    def __init__(self, stack, *args, prefix=()):
        self._out, self._err = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))  # noqa: SIM115
        command = [*prefix, *BCI_RT, *map(str, args)]
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=self._out, stderr=self._err)
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)

    @property
    def errors(self):
        self._err.seek(0)
        return self._err.read().decode(errors="replace")

    def children(self, word=""):
        found = []
        for child in interpreter(self.process).children(recursive=True):
            with suppress(psutil.Error, OSError):  # it is starting or ending
                found += [child] if word in " ".join(child.cmdline()) else []
        return found[::-1] if WINDOWS else found  # There an interpreter comes after what started it.

    def result(self, status=0):
        """Wait for the end, and return the JSON that was printed."""
        assert self.process.wait(PATIENCE_S) == status, self.errors
        assert "Traceback" not in self.errors, self.errors
        self._out.seek(0)
        return json.loads(self._out.read() or "null")

    def stop(self, status=0):
        interrupt(self.process)
        return self.result(status)


class Lab:
    """One set of settings, with streams and ports of its own, and a listener on those ports."""

    def __init__(self, stack, preset, settings):
        self.stack, self.preset, self.port = stack, preset, free_port()
        own = {"signal.stream": unique_name(), "hand.stream": unique_name(), "signal.wait_s": PATIENCE_S}
        self.settings = {**own, "publish.port": self.port, "lsl.markers": "[]", **settings}
        self.states, self.events, self.node = [], [], None
        self.client = stack.enter_context(Client(port=self.port, keys=settings.get("publish.keys")))
        done = threading.Event()
        listener = threading.Thread(target=self._listen, args=(done,))
        listener.start()
        stack.callback(listener.join)
        stack.callback(done.set)

    def _listen(self, done):
        with Client(port=self.port, keys=self.settings.get("publish.keys")) as client:
            while not done.wait(0.02):
                self.states.extend(client.states(0))
                self.events.extend(client.events(0))

    def start(self, command, *args, **options):
        sets = [word for key, value in self.settings.items() for word in ("--set", f"{key}={value}")]
        return Program(self.stack, command, self.preset, *sets, *args, "--json", **options)

    def run(self, *args):
        self.node = self.start("run", *args)
        return self.node

    def until(self, condition):
        """As `wait_for`, but it gives up at once if the node ends."""

        def met():
            result = condition()
            assert result or self.node.process.poll() is None, self.node.errors
            return result

        return wait_for(met, PATIENCE_S)

    def next_state(self, wanted=lambda state: state.status == "ok"):
        since = len(self.states)
        return self.until(lambda: next(filter(wanted, self.states[since:]), None))

    def event(self, kind, word=""):
        return self.until(lambda: next((e for e in self.events if e.kind == kind and word in e.text), None))

    def send(self, command, **fields):
        return self.client.send(command, PATIENCE_S, **fields)

    def status(self):
        return self.send("status").data


@contextmanager
def lab(preset="ecog-pursuit", **settings):
    """`a__b` stands for the setting `a.b`."""
    with ExitStack() as stack:
        small = SMALL if preset == "ecog-pursuit" else {}
        yield Lab(stack, preset, small | {key.replace("__", "."): value for key, value in settings.items()})


def faults(*planned):
    """`sim.faults` from (kind, at_s, seconds)."""
    return "[" + ",".join(f'{{kind="{kind}",at_s={at},seconds={s}}}' for kind, at, s in planned) + "]"


def gone(processes):
    def ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, processes))


def replays_exactly(folder):
    return cli("replay", folder, "--verify").returncode == 0
