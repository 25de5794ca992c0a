"""The simulator's two LSL streams, and the faults that befall them on the way."""

import time
from collections import Counter
from collections.abc import Set
from dataclasses import replace
from threading import Timer

import numpy as np
from pylsl import local_clock

from bci_rt.arrays import Array
from bci_rt.config.header import Header
from bci_rt.config.sim import FaultKind
from bci_rt.lsl.outlet import Outlet
from bci_rt.sim.poses import AmplifierPose, ControllerPose, EventPose

_DRAIN_S = 0.15
"""liblsl discards what is still on its way when a stream ends, which would spoil the account."""
_BURST_S = 0.05
_BACKWARD_S = 0.03
_BACKWARD_EVERY = 4
_DROPPING: tuple[FaultKind, ...] = ("death", "restart", "stall", "loss")


class OutletSocket:
    """An outlet that comes and goes. It closes on a thread, since that can take longer than a chunk."""

    def __init__(self) -> None:
        self.outlet: Outlet | None = None
        self._closing: Timer | None = None

    def offer(self, header: Header | None) -> bool:
        """Have this stream on LSL, or none. Returns whether that is a change."""
        offered = self.outlet.header if self.outlet else None
        if header is offered:
            return False
        if self.outlet:
            self._closing = Timer(_DRAIN_S, self.outlet.close)
            self._closing.start()
        if header:
            self.wait()
        self.outlet = Outlet(header) if header else None
        return True

    def wait(self) -> None:
        """Until the last stream has gone."""
        if self._closing:
            self._closing.join()


class AmplifierPort:
    """Sends the neural stream in chunks, and accounts for every sample."""

    def __init__(self, pose: AmplifierPose | EventPose) -> None:
        self._pose = pose
        header = pose.header
        self.socket = OutletSocket()
        self.twin = OutletSocket()
        self._twin_header = replace(header, source_id=f"{header.source_id} again")
        last = pose.electrodes - 1
        # A changed layout lacks the last electrode. Where there is only one, it has that twice.
        self._changed_columns = [c for c in range(header.channels) if c != last] if last else [0, 0]
        self._changed_header = replace(
            header,
            channels=len(self._changed_columns),
            columns=header.columns and tuple(header.columns[c] for c in self._changed_columns),
        )
        self._faults: Set[FaultKind] = frozenset()
        self._pieces: list[Array] = []
        self._stamp = 0.0
        self._held: list[tuple[Array, float]] = []
        self._count = 0
        self._pushes = 0
        self.sent = 0
        self.unheard = 0
        self.dropped: Counter[str] = Counter()

    def suffer(self, faults: Set[FaultKind]) -> None:
        """Let these faults, and no others, act on the samples that follow."""
        if faults != self._faults:
            self.flush()
        self._faults = faults
        header = self._changed_header if "changed_layout" in faults else self._pose.header
        if self.socket.offer(None if faults & {"death", "restart"} else header):
            self._count = 0
        self.twin.offer(self._twin_header if "duplicate" in faults else None)

    def take(self, block: Array, stamp: float) -> None:
        """Add samples to the chunk being gathered. `stamp` is the time of the last."""
        dropping = next((kind for kind in _DROPPING if kind in self._faults), None)
        if dropping:
            self.dropped[dropping] += len(block)
        else:
            self._pieces.append(self._pose.encode(block, self._count))
            self._stamp = stamp
        if dropping in (None, "loss"):  # a stalled amplifier takes no samples, so its counter waits too
            self._count += len(block)

    def end_chunk(self) -> None:
        self._hold_pieces()
        if self._held and self.socket.outlet:
            hold_s = _BURST_S if "burst" in self._faults else 0.0
            if "backlog" in self._faults:
                hold_s = self.socket.outlet.buffered_s / 2
            if self._held[-1][1] - self._held[0][1] >= hold_s:
                self.flush()

    def flush(self) -> None:
        """Send whatever is waiting."""
        self._hold_pieces()
        for rows, stamp in self._held:
            self._push(rows, self._stamped(stamp))
        self._held.clear()

    def _hold_pieces(self) -> None:
        if self._pieces:
            rows = np.concatenate(self._pieces) if len(self._pieces) > 1 else self._pieces[0]
            if len(rows):
                self._held.append((rows, self._stamp))
            self._pieces = []

    def _stamped(self, stamp: float) -> float:
        self._pushes += 1
        if "burst" in self._faults:
            stamp = local_clock()
        if "backward_time" in self._faults and self._pushes % _BACKWARD_EVERY == 0:
            stamp -= _BACKWARD_S + self._pose.chunk / (self._pose.header.rate_hz or np.inf)
        if "unix_time" in self._faults:
            stamp += time.time() - local_clock()
        return stamp

    def _push(self, rows: Array, stamp: float) -> None:
        outlet = self.socket.outlet
        if outlet and outlet.header is self._changed_header:
            outlet.push(rows[:, self._changed_columns], stamp)
            self.dropped["changed_layout"] += len(rows)
        elif outlet and outlet.has_consumers:
            outlet.push(rows, stamp)
            self.sent += len(rows)
        else:
            self.unheard += len(rows)
        if self.twin.outlet:
            self.twin.outlet.push(rows, stamp)


class ControllerPort:
    """Sends the hand stream at the controller's own rate."""

    def __init__(self, pose: ControllerPose) -> None:
        self._pose = pose
        self.socket = OutletSocket()
        self.due = local_clock()
        """When the controller is next read."""
        self._last: list[float] | None = None

    def suffer(self, faults: Set[FaultKind]) -> None:
        self.socket.offer(None if "hand_loss" in faults else self._pose.header)

    def send(self, axes: list[float], button: bool) -> None:
        sample = self._pose.encode(axes, button)
        outlet = self.socket.outlet
        if outlet and (outlet.header.rate_hz or sample != self._last):
            outlet.push([sample])
        self._last = sample if outlet and outlet.has_consumers else None
        self.due = max(self.due + self._pose.period_s, local_clock())
