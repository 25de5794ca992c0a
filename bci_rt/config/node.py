"""The live process: its network, its recording and its claim on the processor."""

from typing import Literal

from pydantic import Field

from bci_rt.config.base import Settings


class LslSettings(Settings):
    """The `[lsl]` table."""

    scope: Literal["machine", "lab"] = "machine"
    """`lab` looks for streams on other computers too."""


class PublishSettings(Settings):
    """The `[publish]` table."""

    host: str = "127.0.0.1"
    port: int = Field(5555, ge=1, le=65_532)
    """States. Events are on the next port, control on the one after, and the bridge on the third."""


class RecordSettings(Settings):
    """The `[record]` table."""

    folder: str = "recordings"
    """Each session gets a new folder inside this one."""


class RealtimeSettings(Settings):
    """The `[realtime]` table."""

    budget_ms: float = Field(10.0, gt=0, le=10_000)
