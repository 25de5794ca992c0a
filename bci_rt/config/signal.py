"""Which signal and movement to take, from streams or a file, and how to clean the signal."""

from typing import Literal

from pydantic import Field

from bci_rt.config.base import ChannelList, Settings, Text
from bci_rt.limits import MAX_CHANNELS, MAX_RATE_HZ


class Cleaning(Settings):
    """What happens to every sample before the features. A model carries these with it."""

    reference: Literal["average", "median", "none"] = "average"
    """What is taken from every channel: that of the usable channels, or nothing."""
    array_size: int | None = Field(None, ge=2, le=MAX_CHANNELS)
    """Channels in each array, for a reference taken array by array."""
    mains_hz: float | None = Field(None, ge=0, le=1000)
    """0 turns the notches off. Unset, it is what the file states, or else what the calibration data show."""
    notches: int = Field(3, ge=0, le=16)
    """How many multiples of the mains frequency to notch, as far as they lie below Nyquist."""
    guard: bool = True
    """Hold back artefacts and leave out flat or noisy channels. Turn it off for counts or ready features."""
    baseline_s: float = Field(0.0, ge=0, le=86_400)
    """How long a stretch of signal each feature's baseline follows; 0 keeps that of the training data."""
    fill_lost: bool = False
    """Estimate the features of lost, excluded and silent channels from those of the others."""


class SignalSettings(Cleaning):
    """The `[signal]` table."""

    stream: Text | None = None
    """A stream's name or source id; in a file, the stream or variable."""
    exclude: ChannelList = ()
    """Channels to leave out, by name or by position counted from 0."""
    include: ChannelList = ()
    """Channels to decode though they do not look neural, by name, position or a pattern such as `EMG*`."""
    profile: str | None = None
    """A device profile's name or file."""
    electrodes: str | None = None
    """An electrode layout's name or file."""
    counter: int | str | None = None
    """A channel that counts samples, for finding lost ones."""
    wait_s: float = Field(10.0, gt=0, le=86_400)
    """How long to look for the streams at the start."""


class HandSettings(Settings):
    """The `[hand]` table."""

    stream: Text | None = None
    """A stream's name or source id; in a file, the stream or variable."""
    channels: ChannelList = ()
    """The axes to take. In a file with one stream, these are movement and not signal."""
    profile: str | None = None
    """A device profile's name or file."""
    sets: Literal["position", "velocity"] = "velocity"
    """What the controller's tilt sets."""


class FileSettings(Settings):
    """The `[file]` table."""

    rate_hz: float | None = Field(None, gt=0, le=MAX_RATE_HZ)
    """The signal's rate, for a file that does not state it."""
    events: int | str | None = None
    """A channel or BCI2000 state whose codes are the events, in place of the file's own."""
