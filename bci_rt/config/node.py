"""The live process: its network, its recording and its claim on the processor."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from bci_rt.config.base import Listed, Settings, Text

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)($|\.)", re.IGNORECASE)
"""Names that Windows keeps for itself."""


class LslSettings(Settings):
    """The `[lsl]` table."""

    scope: Literal["machine", "lab"] = "machine"
    """`lab` looks for streams on other computers too."""
    markers: Annotated[tuple[Text, ...], Listed] | None = None
    """Names or source ids of the marker streams to record. Unset, it is every stream of type `Markers`."""


class PublishSettings(Settings):
    """The `[publish]` table."""

    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on. Any but loopback needs `keys` or `open_state`."""
    port: int = Field(5555, ge=1, le=65_532)
    """States. Events are on the next port, control on the one after, and the bridge on the third."""
    keys: str | None = None
    """A folder made by `bci-rt keys`. The sockets are then encrypted and admit only the allowed clients."""
    open_state: bool = False
    """Let anyone who can reach `host` read the states, with no keys. Events and control stay protected."""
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
    """The `[record]` table."""

    folder: str = Field("recordings", min_length=1)
    """Each session gets a new folder inside this one."""
    subject: Annotated[str, AfterValidator(_folder_name)] | None = None
    """Who the session is with. Their sessions are kept together, in a folder of this name."""
    buffer_mb: float = Field(256.0, ge=0.1, le=65_536)
    """How much may wait in memory for a slow disk. Beyond that the recording ends, with an alarm."""

    @property
    def subject_folder(self) -> Path:
        """Where this session's folder is made."""
        return Path(self.folder, self.subject or "")


class RealtimeSettings(Settings):
    """The `[realtime]` table."""

    budget_ms: float = Field(10.0, gt=0, le=10_000)
    """A step misses its deadline if its state leaves later than this after its last sample arrived."""
    priority: int = Field(0, ge=0, le=99)
    """Real-time priority for the loop: SCHED_FIFO, or on Windows the high class. 0 leaves it alone."""
    cpu: int | None = Field(None, ge=0, le=4095)
    """The processor to pin the loop to, counted from 0."""
    busy_wait: bool = False
    """Spin for samples instead of sleeping, which takes up a whole processor."""
