"""The rig in real time: states come from the public wire, and samples leave over LSL."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from threading import Event
from typing import Any

from pylsl import local_clock

from bci_rt.errors import shorten
from bci_rt.lsl.clock import sleep_until
from bci_rt.settings import Config
from bci_rt.sim.faults import FaultSchedule
from bci_rt.sim.follower import Follower
from bci_rt.sim.ports import AmplifierPort, ControllerPort
from bci_rt.sim.poses import ControllerPose, signal_poses
from bci_rt.sim.rig import Rig
from bci_rt.wire.client import Client

_POLL_S = 0.01


class Simulator:
    """One run of `bci-rt sim`. Call `lsl.scope.confine` first."""

    def __init__(self, config: Config, seed: int, say: Callable[[str], None]) -> None:
        self._config = config
        self._seed = seed
        self._say = say
        self._rig = Rig(config, seed)
        *others, self._pose = signal_poses(config, self._rig.layout)
        self._faultless = [AmplifierPort(pose) for pose in others]
        """Of several amplifiers, only the last has faults on the way."""
        self._names = [pose.header.name for pose in (*others, self._pose)]
        self._schedule = FaultSchedule(self._rig.settings, self._pose.dtype.kind == "i", seed)
        self._amplifier = AmplifierPort(self._pose)
        self._amplifiers = [*self._faultless, self._amplifier]
        self._controller = ControllerPort(ControllerPose(config, self._rig.dims))
        self._axes = [0.0] * self._rig.dims
        self._sample = 0
        self._announced = 0
        self._worst_lag_s = 0.0

    def run(self, seconds: float | None, stop: Event) -> dict[str, Any]:
        """Stream until `stop` is set or `seconds` of signal have been made. Returns the account."""
        config = self._config
        rate_hz = self._rig.layout.rate_hz
        last = math.inf if seconds is None else round(seconds * rate_hz)
        with ExitStack() as stack:
            stack.callback(self._close)
            client = stack.enter_context(Client.from_settings(config.publish))
            follower = None
            if config.sim.follow:
                follower = stack.enter_context(
                    closing(Follower(config.sim.follow, self._rig.dims, self._say))
                )
            client.latest()
            self._wait_for_consumer(stop)
            zero = local_clock()
            while self._sample < last and not stop.is_set():
                if state := client.latest():
                    self._rig.see(state)
                if follower:
                    self._rig.follow(follower.axes)
                self._send_piece(zero, last)
        return self._summary()

    def _wait_for_consumer(self, stop: Event) -> None:
        self._apply_faults(1)
        for port in self._faultless:
            port.suffer(frozenset())
        layout = self._rig.layout
        header = self._pose.header
        channels = header.channels if header.rate_hz and not self._faultless else layout.channels
        self._say(
            f"Simulating {shorten(map(repr, self._names))}: {channels} channels at {layout.rate_hz:g} Hz. "
            "It starts when a program connects. "
            f"The simulated subject watches the session on port {self._config.publish.port}. Ctrl-C stops."
        )
        outlets = [
            socket.outlet for socket in (self._amplifier.socket, self._amplifier.twin) if socket.outlet
        ]
        while outlets and not stop.is_set() and not any(outlet.has_consumers for outlet in outlets):
            self._serve_controller(local_clock() + _POLL_S)

    def _send_piece(self, zero: float, last: float) -> None:
        """Make the samples up to the next tick, chunk or change of fault, and send them when they are due."""
        start = self._sample
        chunk = self._pose.chunk
        tick = self._rig.tick
        chunk_end = start + chunk - start % chunk
        stop = self._apply_faults(int(min(start + tick, chunk_end, last)))
        block, axes = self._rig.advance(stop - start)
        stamp = zero + stop / self._rig.layout.rate_hz
        for port in self._amplifiers:
            port.take(block, stamp)
        self._sample = stop
        self._serve_controller(stamp + self._pose.late_s)
        if stop % chunk == 0:
            for port in self._amplifiers:
                port.end_chunk()
        self._axes = axes
        self._worst_lag_s = max(self._worst_lag_s, local_clock() - stamp - self._pose.late_s)

    def _apply_faults(self, stop: int) -> int:
        """Set the faults for the next sample, and return how far short of `stop` they hold."""
        start = self._sample
        strikes = self._schedule.during(start, stop)
        for strike in self._schedule.begun[self._announced :]:
            self._say(f"Fault at {strike.fault.at_s:g} s: {strike.fault.kind}.")
        self._announced = len(self._schedule.begun)
        faults = {strike.fault.kind for strike in strikes if strike.start <= start}
        self._amplifier.suffer(faults)
        self._controller.suffer(faults)
        edges = [edge for strike in strikes for edge in (strike.start, strike.stop) if edge > start]
        return int(min([stop, *edges]))

    def _serve_controller(self, deadline: float) -> None:
        while self._controller.due < deadline:
            sleep_until(self._controller.due)
            self._controller.send(self._axes, self._rig.button)
        sleep_until(deadline)

    def _close(self) -> None:
        for port in self._amplifiers:
            port.flush()
        sockets = [port.socket for port in self._amplifiers]
        sockets += [self._amplifier.twin, self._controller.socket]
        for socket in sockets:
            socket.offer(None)
        for socket in sockets:
            socket.wait()

    def _summary(self) -> dict[str, Any]:
        return {
            "stream": self._pose.header.name,
            "seed": self._seed,
            "samples": self._sample,
            "sent": self._amplifier.sent,
            "unheard": self._amplifier.unheard,
            "dropped": dict(self._amplifier.dropped),
            "worst_lag_s": self._worst_lag_s,
            "faults": [strike.fault.model_dump(mode="json") for strike in self._schedule.begun],
        }
