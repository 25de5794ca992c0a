"""The simulated subject and hardware."""

from typing import Literal

from pydantic import Field

from bci_rt.config.base import Settings
from bci_rt.limits import MAX_CHANNELS, MAX_RATE_HZ


class SimSettings(Settings):
    """The `[sim]` table."""

    amplifier: Literal["ecog", "lfp", "spikes", "eeg"] = "ecog"
    channels: int = Field(64, ge=1, le=MAX_CHANNELS)
    rate_hz: float = Field(1000.0, gt=0, le=MAX_RATE_HZ)
    snr: float = Field(1.0, ge=0)
    """Scales everything that follows the subject's intention against the background."""
    seed: int = Field(0, ge=0)
