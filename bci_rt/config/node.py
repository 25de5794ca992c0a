"""The live process: its network, its recording and its claim on the processor."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from bci_rt.config.base import Listed, Settings, Text

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)($|\.)", re.IGNORECASE)
"""Names that Windows keeps for itself."""


class LslSettings(Settings):
    """Finding streams through the Lab Streaming Layer (LSL)."""

    scope: Literal["machine", "lab"] = "machine"
    """Where to look for streams: on this `machine` only, or on the other computers of the `lab` too."""
    markers: Annotated[tuple[Text, ...], Listed] | None = None
    """Names or source ids of the marker streams to record. Unset, it is every stream of type `Markers`."""


class PublishSettings(Settings):
    """The sockets through which displays, games and other [clients](protocol.md) reach the node, which is the
    process that `bci-rt run` starts."""

    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on. Any that other computers can reach needs `keys` or `open_state`."""
    port: int = Field(5555, ge=1, le=65_532)
    """The port for states. Events use the next port, commands the one after, and `bci-rt bridge` the
    third."""
    keys: str | None = None
    """A folder made by `bci-rt keys`. The sockets are then encrypted and admit only the allowed clients."""
    open_state: bool = False
    """Let anyone who can reach `host` read the states without keys. Events and commands stay protected."""
    lsl: bool = False
    """Also send states and events as the LSL streams `bci-rt-states` and `bci-rt-events`."""

    @property
    def local_host(self) -> str:
        """Where a program on the node's own computer finds all of its sockets."""
        everywhere = self.host in ("0.0.0.0", "*")
        return "127.0.0.1" if everywhere or (self.open_state and not self.keys) else self.host


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w.-]{0,62}\w)?", name) or _DEVICES.match(name):
        raise ValueError(f"is {name!r}, which cannot name a folder. Use letters, digits, - and _, as in P01.")
    return name


class RecordSettings(Settings):
    """Where sessions are recorded."""

    folder: str = Field("recordings", min_length=1)
    """Each session gets a new folder inside this one."""
    subject: Annotated[str, AfterValidator(_folder_name)] | None = None
    """The subject's ID, such as `P01`. Their sessions are kept together, in a folder of this name."""
    buffer_mb: float = Field(256.0, ge=0.1, le=65_536)
    """How many megabytes may wait in memory for a slow disk. Beyond that the recording ends, with an
    alarm."""

    @property
    def subject_folder(self) -> Path:
        """Where this session's folder is made."""
        return Path(self.folder, self.subject or "")


class RealtimeSettings(Settings):
    """The live loop's deadline, and its claim on the processor."""

    budget_ms: float = Field(10.0, gt=0, le=10_000)
    """A step misses its deadline if its state is sent more than this after its last sample arrived."""
    priority: int = Field(0, ge=0, le=99)
    """The loop's real-time priority: that of SCHED_FIFO, or on Windows the high priority class; 0 leaves it
    alone."""
    cpu: int | None = Field(None, ge=0, le=4095)
    """The processor core to pin the loop to, counted from 0. Unset, the system chooses."""
    busy_wait: bool = False
    """Poll for samples instead of sleeping until they come, which takes up a whole core."""
