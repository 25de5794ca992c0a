"""Real node and simulator processes, and everything that they publish."""

import threading
from contextlib import ExitStack, contextmanager, suppress

import psutil

from bci_rt.wire.client import Client
from tests.sessions import TIDY
from tests.sim.listening import unique_name
from tests.support import PATIENCE_S, Program, cli, free_port, wait_for

SMALL = TIDY | {"sim.channels": 16, "sim.snr": 3}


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

    def run(self, *args, **options):
        self.node = self.start("run", *args, **options)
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
