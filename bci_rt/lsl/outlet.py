"""Putting a stream on LSL."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pylsl

from bci_rt.arrays import Array
from bci_rt.config.header import Header
from bci_rt.errors import BciError

DTYPES = {
    **{name: np.dtype(name) for name in ("int16", "int32", "float32")},
    "double64": np.dtype(np.float64),
}
"""The sample formats that are sent, by LSL's names for them."""
_BUFFER_VALUES = 2**26
_LEAST_BUFFERED_S = 2
_MOST_BUFFERED_S = 60


def labelled(*labels: str) -> tuple[dict[str, str], ...]:
    """A header's `columns` for channels that have nothing but a label."""
    return tuple({"label": label} for label in labels)


class Outlet:
    """A stream that can be found from now until it is closed. Call `scope.confine` first."""

    def __init__(self, header: Header) -> None:
        self.header = header
        # liblsl's default of six minutes is gigabytes at 30 kHz, should a consumer stall.
        fitting_s = _BUFFER_VALUES / max(1.0, header.channels * header.rate_hz)
        self.buffered_s = round(min(_MOST_BUFFERED_S, max(_LEAST_BUFFERED_S, fitting_s)))
        """How far a consumer may fall behind before it loses samples."""
        try:
            self._outlet: Any = pylsl.StreamOutlet(_info(header), max_buffered=self.buffered_s)
        except RuntimeError:
            raise BciError(
                f"Cannot open the LSL stream {header.name!r}. Check that it has a name, that the loopback "
                "interface is up, and that other streams have left a port free."
            ) from None

    def push(self, rows: Array | Sequence[Sequence[Any]], stamp: float | Sequence[float] = 0.0) -> None:
        """Send samples × channels. One stamp belongs to the last sample, and 0 stands for now."""
        self._outlet.push_chunk(rows, stamp)

    @property
    def has_consumers(self) -> bool:
        return bool(self._outlet.have_consumers())

    def close(self) -> None:
        self._outlet = None  # pylsl has no other way to end a stream

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _info(header: Header) -> Any:
    info = pylsl.StreamInfo(
        header.name, header.type, header.channels, header.rate_hz, header.format, header.source_id
    )
    if header.columns:
        channels = info.desc().append_child("channels")
        for column in header.columns:
            channel = channels.append_child("channel")
            for key, value in column.items():
                channel.append_child_value(key, value)
    for path, value in header.desc.items():
        *parents, key = path.split("/")
        element = info.desc()
        for parent in parents:
            child = element.child(parent)
            element = element.append_child(parent) if child.empty() else child
        element.append_child_value(key, value)
    return info
