"""What the node and its recorder process say to each other."""

from typing import IO, Any

import msgspec
from msgspec import Struct

from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry, ModelFile
from bci_rt.recording import Layout


class _Item(Struct, tag=True, array_like=True, gc=False):
    pass


class Begin(_Item):
    folder: str
    settings: str
    seed: int
    scratch: bool
    """Whether the folder is only there to train from, and goes when the session ends."""

    def to_toml(self) -> str:
        """For the session's writer. A Config's imports would cost the recorder seconds and 150 MB."""
        return self.settings


class StreamHeader(_Item):
    """The header of a stream. `key` stands for it from here on."""

    key: str
    xml: str
    dtype: str | None
    """Of the values in `Samples`; None for text."""
    layout: Layout | None = None
    """Given for the neural signal alone."""
    is_source: bool = False
    """Whether the signal is made from this stream."""


class DerivedSignal(_Item):
    """The header of a signal that is made from the sources before it."""

    key: str
    layout: Layout
    joined: bool
    """If so, its `Samples` are each source's sample numbers as int64, and otherwise counts as float32."""


class Samples(_Item):
    key: str
    values: bytes | list[list[str]]
    stamps: bytes


class Offset(_Item):
    key: str
    sender_time: float
    offset_s: float


class Sent(_Item):
    state: bytes
    time: float


class Happened(_Item):
    event: Event
    time: float


class Entered(_Item):
    entry: Entry
    time: float


class Installed(_Item):
    model: ModelFile
    time: float


class End(_Item):
    summary: dict[str, Any]


Item = Begin | StreamHeader | DerivedSignal | Samples | Offset | Sent | Happened | Entered | Installed | End


class DiskStatus(Struct):
    """The recorder's answer to each batch of items."""

    folder: str | None = None
    written_bytes: int = 0
    free_bytes: int | None = None
    problem: str | None = None
    """Why the batch is not on the disk."""
    given_up: bool = False


def write_frame(pipe: IO[bytes], frame: bytes) -> None:
    pipe.write(len(frame).to_bytes(8, "little"))
    pipe.write(frame)
    pipe.flush()


def read_frame(pipe: IO[bytes]) -> bytes | None:
    """The next frame, or None if the other process has ended."""
    head = pipe.read(8)
    if len(head) < 8:
        return None
    size = int.from_bytes(head, "little")
    frame = pipe.read(size)
    return frame if len(frame) == size else None


encode = msgspec.msgpack.Encoder().encode
