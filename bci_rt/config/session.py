"""The course of a session: its blocks, the cursor and adaptation."""

from typing import Literal

from pydantic import Field

from bci_rt.config.base import Settings


class Block(Settings):
    """One of the `[[blocks]]`."""

    mode: Literal["rest", "hand", "watch", "assist", "brain"]
    seconds: float | None = Field(None, gt=0)
    """Unset, the block runs until it is ended."""


class CursorSettings(Settings):
    """The `[cursor]` table."""

    gain: float = Field(1.0, ge=0, le=100)


class AdaptSettings(Settings):
    """The `[adapt]` table."""

    enabled: bool = False
