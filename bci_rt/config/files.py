"""What a file may leave open."""

from pydantic import Field

from bci_rt.config.base import Settings
from bci_rt.limits import MAX_RATE_HZ


class FileSettings(Settings):
    """The `[file]` table."""

    rate_hz: float | None = Field(None, gt=0, le=MAX_RATE_HZ)
    """The signal's rate, for a file that does not state it."""
    events: int | str | None = None
    """A channel or BCI2000 state whose codes are the events, in place of the file's own."""
