"""Which signal and movement to take, from streams or a file, and how to clean the signal."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from bci_rt.config.base import ChannelList, Readings, Settings, Text
from bci_rt.config.units import microvolts_per
from bci_rt.limits import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ


def _one_or_several(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\[[^][]+,[^][]+\]", value):  # A shell has eaten the quotes.
        value = [name.strip() for name in value[1:-1].split(",")]
    if not isinstance(value, list | tuple):
        value = [value]
    if not value or not all(isinstance(name, str | int) and not isinstance(name, bool) for name in value):
        raise ValueError('takes a name, or a list of names such as ["A", "B"].')
    names = tuple(map(str, value))
    if len(set(names)) < len(names):
        raise ValueError("names a stream twice. `bci-rt streams` tells namesakes apart.")
    return names if len(names) > 1 else names[0]


def _first_and_last(value: Any) -> Any:
    numbers = [0, value - 1] if isinstance(value, int) else value
    whole = isinstance(numbers, list | tuple) and all(isinstance(number, int) for number in numbers)
    if not whole or len(numbers) != 2 or not 0 <= numbers[1] - numbers[0] < MAX_CHANNELS:
        raise ValueError(f"takes a count of up to {MAX_CHANNELS}, or the first and last number, as [1, 96].")
    return numbers


Streams = Annotated[str | tuple[str, ...], BeforeValidator(_one_or_several)]
NumberRange = Annotated[tuple[int, int], BeforeValidator(_first_and_last)]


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
    limit_sd: float | None = Field(None, ge=2, le=100)
    """How many SDs from its mean a feature may go. Unset, it is 8 with the guard and 100 without."""
    baseline_s: float = Field(0.0, ge=0, le=86_400)
    """How long a stretch of signal each feature's baseline follows; 0 keeps that of the training data."""
    fill_lost: bool = False
    """Estimate the features of lost, excluded and silent channels from those of the others."""


class SignalSettings(Cleaning):
    """The `[signal]` table."""

    stream: Streams | None = None
    """A stream's name, source id, type or `NAME/TYPE`; in a file, the stream or variable. A list joins
    several amplifiers into one signal."""
    rate_hz: float | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """The real rate of an LSL stream that states a wrong one. For spike events it is the rate of the bins,
    which is otherwise one a step."""
    spike_channels: NumberRange | None = None
    """For a stream of spike events, the first and last channel number. A count stands for numbers from 0."""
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

    @property
    def streams(self) -> tuple[str | None, ...]:
        """One for each stream that makes up the signal."""
        return self.stream if isinstance(self.stream, tuple) else (self.stream,)


def _joined(value: object) -> object:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _is_voltage(unit: str) -> str:
    if microvolts_per(unit) is None:
        raise ValueError(f"is {unit!r}, which is no voltage. Give one such as V, mV, uV or 0.25 uV.")
    return unit


class HandSettings(Settings):
    """The `[hand]` table."""

    stream: Annotated[Text, BeforeValidator(_joined)] | None = None
    """A stream's name or source id; in a file, the stream or variable, or a list with one for each axis."""
    channels: ChannelList = ()
    """The axes to take. In a file with one stream, these are movement and not signal."""
    profile: str | None = None
    """A device profile's name or file."""
    centre: Readings | None = None
    """What each axis reads at rest, in place of the profile's or 0. The last number serves for the rest."""
    reach: Readings | None = None
    """How far from that each reads at full tilt, in place of the profile's or 1; negative if inverted."""
    sets: Literal["position", "velocity"] = "velocity"
    """What the controller's tilt sets."""

    @field_validator("reach")
    @classmethod
    def _reaches(cls, reach: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if reach and 0 in reach:
            raise ValueError("has a 0. Give the reading at full tilt less that at the centre.")
        return reach


class FileSettings(Settings):
    """The `[file]` table."""

    rate_hz: float | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """The signal's rate, whatever the file says. Spike times are counted at this rate, or else at 50 Hz."""
    unit: Annotated[str, AfterValidator(_is_voltage)] | None = None
    """The unit of the signal's values, such as `mV`, whatever the file says."""
    type: Literal["eeg", "ecog", "seeg", "dbs", "misc"] | None = None
    """What an export calls the decoded channels. Unset, it is what the file says."""
    events: int | str | None = None
    """The channel, variable, state, stream or column of trials that holds the events."""
    events_at: str | None = None
    """The column of NWB trials that holds each event's time. Unset, it is `start_time`."""
