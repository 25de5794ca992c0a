"""Inlets that keep raw timestamps, never recover behind our back, and never block for long."""

import ctypes
import os
from typing import Any, Protocol

import numpy as np
import pylsl
from pylsl.lib import fmt2npdtype, fmt2pull_chunk
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from bci_rt.arrays import Array, Floats
from bci_rt.config.header import Header
from bci_rt.lsl.clock import now

GONE = (LostError, LslTimeoutError)
"""What liblsl raises for a stream that has vanished."""

_CONNECT_S = 3.0
_LEAST_BUFFER_S = 2
_MOST_BUFFER_S = 120
_VALUE_BYTES = 4
_BUFFER_BYTES = 256 * 1024**2
_PULL_VALUES = 2**22
_PULL_SAMPLES = 1024
_LSL_IRREGULAR_HZ = 100
"""The rate for which liblsl sizes an irregular stream's buffer."""
_EVENTS_HZ = 5000
"""The rate of a busy array's spikes."""
_WIDER = {pylsl.cf_int8: pylsl.cf_int16, pylsl.cf_int64: pylsl.cf_double64}
_give_way = getattr(os, "sched_yield", lambda: None)


class Inlet:
    """A stream with its full description. Samples queue from `open` on."""

    def __init__(self, info: pylsl.StreamInfo, irregular_hz: int = _LSL_IRREGULAR_HZ) -> None:
        bytes_per_s = (info.nominal_srate() or irregular_hz) * info.channel_count() * _VALUE_BYTES
        buffer_s = int(np.clip(_BUFFER_BYTES / max(1.0, bytes_per_s), _LEAST_BUFFER_S, _MOST_BUFFER_S))
        if not info.nominal_srate():
            buffer_s *= irregular_hz // _LSL_IRREGULAR_HZ
        self._inlet = pylsl.StreamInlet(info, max_buflen=buffer_s, recover=False)
        self.xml: str = self._inlet.info(_CONNECT_S).as_xml()
        self.header = Header.from_xml(self.xml)
        self.name: str = info.name()
        self.uid: str = info.uid()
        self.dtype = None if self.header.format == "string" else np.dtype(fmt2npdtype[info.channel_format()])
        self.queued = self._inlet.samples_available
        self.silent = False
        """Set by the reader while samples are overdue."""
        self.unseen = False
        """Set by the finder while a silent stream answers no search either."""
        self.dropped = False
        """Set by the reader once it has no more use for this inlet."""

    def open(self) -> None:
        self._inlet.open_stream(_CONNECT_S)

    def close(self) -> None:
        self._inlet.close_stream()

    def clock_offset_s(self) -> float | None:
        """What to add to a timestamp to put it on this computer's clock; None until that is measured."""
        try:
            return float(self._inlet.time_correction(0.0))
        except GONE:
            return None

    def pull_queued(self) -> tuple[Any, Floats]:
        """What has come, as an array or as rows of text, with its timestamps. Raises one of GONE."""
        values, stamps = self._inlet.pull_chunk(0.0, min(max(1, self.queued()), _PULL_SAMPLES), as_numpy=True)
        if self.dtype is None:
            values = [[cell.decode(errors="replace") for cell in row] for row in values]
        return values, stamps


class Source(Protocol):
    """What the loop pulls a step from: one amplifier, several joined, or binned spike events."""

    stamps: Floats
    """The timestamps of the last pull come first in here."""

    def ask(self, samples: int, timeout_s: float) -> None: ...
    def pull(self) -> Array: ...
    def queued(self) -> int: ...


def spin(source: Source, timeout_s: float) -> None:
    """Stay on the processor until the samples asked for are in, or the timeout."""
    until = now() + timeout_s
    while source.queued() < len(source.stamps) and now() < until:
        _give_way()


class SignalInlet(Inlet):
    """A neural stream. Its pull goes straight to liblsl, with everything made beforehand."""

    def __init__(self, info: pylsl.StreamInfo) -> None:
        super().__init__(info, _EVENTS_HZ)
        wanted = _WIDER.get(info.channel_format(), info.channel_format())
        self.dtype = np.dtype(fmt2npdtype[wanted])
        self._channels: int = info.channel_count()
        self._pull_chunk = fmt2pull_chunk[wanted]
        self._error = ctypes.c_int()
        self._asked = (0, 0.0)

    def ask(self, samples: int, timeout_s: float) -> None:
        """Get ready for pulls of so many samples."""
        if self._asked == (samples, timeout_s):
            return
        self._asked = samples, timeout_s
        self._block = np.zeros((samples, self._channels), self.dtype)
        self.stamps: Floats = np.zeros(samples)
        self._size = self._block.size
        self._arguments = self._arguments_for(self._block, self.stamps, timeout_s)

    def pull(self) -> Array:
        """The samples asked for once they are in, or fewer at the timeout. The next pull overwrites them."""
        size = self._pull_chunk(*self._arguments)
        if size == self._size:
            return self._block
        if self._error.value:
            raise LostError
        return self._block[: size // self._channels]

    def pull_all(self, least: int = 0, timeout_s: float = 0.0) -> tuple[Array, Floats]:
        """New arrays of what has come, once that is `least` samples or at the timeout. Raises one of GONE."""
        queued = self.queued()
        samples = max(least, 1, min(queued, _PULL_VALUES // self._channels))
        rows = np.empty((samples, self._channels), self.dtype)
        stamps = np.empty(samples)
        arguments = self._arguments_for(rows, stamps, timeout_s if least > queued else 0.0)
        pulled = self._pull_chunk(*arguments) // self._channels
        if self._error.value and not pulled:
            raise LostError
        return rows[:pulled], stamps[:pulled]

    def _arguments_for(self, rows: Array, stamps: Floats, timeout_s: float) -> tuple[Any, ...]:
        return (
            self._inlet.obj,
            ctypes.c_void_p(rows.ctypes.data),
            ctypes.c_void_p(stamps.ctypes.data),
            ctypes.c_size_t(rows.size),
            ctypes.c_size_t(len(stamps)),
            ctypes.c_double(timeout_s),
            ctypes.byref(self._error),
        )
