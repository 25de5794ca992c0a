"""Latency from LSL push to ZeroMQ subscriber, for programs that are fed the same samples side by side."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import msgspec
import numpy as np
import zmq

from bci_rt.arrays import Floats
from bci_rt.bench.workload import Workload
from bci_rt.config.header import Header
from bci_rt.errors import BciError
from bci_rt.lsl.clock import now
from bci_rt.lsl.outlet import DTYPES, Outlet
from bci_rt.lsl.scope import confine
from bci_rt.node import children
from bci_rt.wire.ports import free_port

WARMUP_S = 3.0
_START_S = 120.0
_LEAD_IN_S = 0.2
_DRAIN_S = 0.5


class _Frame(msgspec.Struct):
    t_sample: float
    t_sent: float


@dataclass
class Lane:
    """One program under test, with a stream and a port of its own."""

    name: str
    start: Callable[["Lane"], children.Child]
    stream: str = field(default_factory=lambda: f"bci-rt-bench-{secrets.token_hex(4)}")
    port: int = field(default_factory=free_port)
    pushed: list[float] = field(default_factory=list)
    """When each step's last sample was pushed."""
    heard: list[tuple[float, bytes]] = field(default_factory=list)

    def timings(self) -> tuple[Floats, Floats, int]:
        """After the warm-up: each step's seconds until sent and until heard, and how many never came."""
        pushed = np.array(self.pushed)
        frames = [(at, msgspec.json.decode(raw, type=_Frame)) for at, raw in self.heard]
        times = np.array([(frame.t_sample, frame.t_sent, at) for at, frame in frames]).reshape(-1, 3)
        # A program may have moved the stamp to its own clock: take the nearest push, and its first state.
        midpoints = (pushed[1:] + pushed[:-1]) / 2
        steps, firsts = np.unique(np.searchsorted(midpoints, times[:, 0]), return_index=True)
        counted = pushed >= pushed[0] + WARMUP_S
        late = (times[firsts, 1:] - pushed[steps, None])[counted[steps]]
        if not len(late):
            raise BciError(f"No state came from the {self.name}. Try fewer channels, or run `bci-rt doctor`.")
        return late[:, 0], late[:, 1], int(counted.sum()) - len(late)


@contextmanager
def connected(lanes: Sequence[Lane], workload: Workload) -> Iterator[list[Outlet]]:
    """Start the programs, and yield their outlets once all are listening. They end with the context."""
    confine()
    kind = next(name for name, dtype in DTYPES.items() if dtype == workload.samples.dtype)
    layout = workload.model.layout
    columns = tuple({"unit": "microvolts", "scaling_factor": str(factor)} for factor in layout.scale or ())
    with ExitStack() as stack:
        outlets = []
        started: list[children.Child] = []
        for lane in lanes:
            header = Header(lane.stream, "EEG", layout.channels, layout.rate_hz, kind, lane.stream, columns)
            outlets.append(stack.enter_context(Outlet(header)))
        stack.callback(children.stop, started)
        started += [lane.start(lane) for lane in lanes]
        deadline = now() + _START_S
        for lane, outlet, child in zip(lanes, outlets, started, strict=True):
            while not outlet.has_consumers:
                if child.poll() is not None or now() > deadline:
                    raise BciError(f"The {lane.name} did not start. Run `bci-rt doctor`.")
                time.sleep(0.05)
        yield outlets


def feed(lanes: Sequence[Lane], outlets: Sequence[Outlet], workload: Workload, seconds: float) -> None:
    """Push a step at a time at the signal's own pace. The lanes' pushes are spread evenly over each step."""
    step_s = workload.step / workload.rate_hz
    done = threading.Event()
    listener = threading.Thread(target=_listen, args=(lanes, done))
    listener.start()
    try:
        blocks = workload.blocks(workload.step)
        start = now() + _LEAD_IN_S
        for step in range(max(2, round((WARMUP_S + seconds) / step_s) + 1)):
            block = next(blocks)
            for index, (lane, outlet) in enumerate(zip(lanes, outlets, strict=True)):
                due = start + (step + index / len(lanes)) * step_s
                time.sleep(max(0.0, due - now()))
                stamp = now()
                lane.pushed.append(stamp)
                outlet.push(block, stamp)
        time.sleep(_DRAIN_S)
    finally:
        done.set()
        listener.join()


def _listen(lanes: Sequence[Lane], done: threading.Event) -> None:
    context = zmq.Context()
    poller = zmq.Poller()
    heard = {}
    for lane in lanes:
        socket = context.socket(zmq.SUB)
        socket.subscribe(b"")
        socket.connect(f"tcp://127.0.0.1:{lane.port}")
        poller.register(socket, zmq.POLLIN)
        heard[socket] = lane.heard
    while not done.is_set():
        for socket, _ in poller.poll(100):
            frame = socket.recv()
            heard[socket].append((now(), frame))
    context.destroy(linger=0)
