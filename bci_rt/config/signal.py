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
        raise ValueError("names a stream twice. `bci-rt streams` shows how to tell two of one name apart.")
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
    """The common reference that is subtracted from every channel: the mean or the median of the usable
    channels."""
    array_size: int | None = Field(None, ge=2, le=MAX_CHANNELS)
    """The number of channels in each electrode array, so that each gets its own reference. Unset, all
    channels share one."""
    mains_hz: float | None = Field(None, ge=0, le=1000)
    """The mains (line) frequency to notch; 0 for no notch. Unset, it is what the file states, or else what
    the calibration data show."""
    notches: int = Field(3, ge=0, le=16)
    """How many harmonics of the mains to notch, counting the fundamental. Those above Nyquist are skipped."""
    guard: bool = True
    """Keep artefacts from reaching the decoder, and leave out flat or noisy channels. Turn it off for spike
    counts or precomputed features."""
    limit_sd: float | None = Field(None, ge=2, le=100)
    """Each feature is clipped at so many standard deviations (SD) from its mean. Unset, it is 8 with `guard`
    and 100 without."""
    baseline_s: float = Field(0.0, ge=0, le=86_400)
    """Each feature's baseline follows its running mean over about this time, which takes out drift; 0 keeps
    the baseline of the training data."""
    fill_lost: bool = False
    """Estimate the features of lost, excluded and silent channels from those of the others."""


class SignalSettings(Cleaning):
    """Which neural signal to take, and how to clean it before features are computed."""

    stream: Streams | None = None
    """The amplifier's LSL stream, by name, source id, type or `NAME/TYPE`, as `bci-rt streams` lists them; in
    a file, the stream or variable. A list joins several amplifiers into one signal."""
    rate_hz: float | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """The real sampling rate of an LSL stream that states a wrong one. For spike events it is the number of
    bins a second; unset, there is one bin a step."""
    spike_channels: NumberRange | None = None
    """For a stream of spike events, the first and last channel number, such as `[1, 96]`. A count such as
    `96` stands for `[0, 95]`."""
    exclude: ChannelList = ()
    """Channels to leave out of the reference and the decoder, by name or by position counted from 0. During a
    session, `bci-rt ctl exclude` adds one and `bci-rt ctl include` takes one back."""
    include: ChannelList = ()
    """Channels that do not look neural, such as EMG, triggers and analogue inputs, are [set
    aside](channels.md). This lists those to decode all the same, by name, position or a pattern such as
    `EMG*`. It does not undo `exclude`."""
    profile: str | None = None
    """The name or file of a [device profile](../hardware/README.md#device-profiles), which says how to read
    one acquisition program's stream."""
    electrodes: str | None = None
    """The name or file of an [electrode layout](../hardware/README.md#electrode-layouts), which places the
    channels on maps."""
    counter: int | str | None = None
    """The name or position of a channel that counts samples. A jump in it shows that samples were lost."""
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
    """The controller (joystick, wheel or mouse) that the subject moves during calibration, or the movement in
    a file."""

    stream: Annotated[Text, BeforeValidator(_joined)] | None = None
    """The controller's LSL stream, by name or source id; in a file, the stream or variable, or a list with
    one for each axis."""
    channels: ChannelList = ()
    """The channels that are the movement's axes, by name or position. In a file with a single stream, they
    are then not decoded as signal."""
    profile: str | None = None
    """The name or file of a device profile, which gives the controller's axes and range."""
    centre: Readings | None = None
    """What each axis reads at rest. The last number serves for any further axes. Unset, it is the profile's,
    or else 0."""
    reach: Readings | None = None
    """How far from `centre` each axis reads at full tilt; negative to invert it. Unset, it is the profile's,
    or else 1."""
    sets: Literal["position", "velocity"] = "velocity"
    """Whether the controller's tilt sets the cursor's position or its velocity."""

    @field_validator("reach")
    @classmethod
    def _reaches(cls, reach: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if reach and 0 in reach:
            raise ValueError("has a 0. Give the reading at full tilt minus that at the centre.")
        return reach


class FileSettings(Settings):
    """Corrections for a recording whose file says too little, or is wrong. Live streams do not use them."""

    rate_hz: float | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """The signal's sampling rate, whatever the file says. Spike times are binned at this rate, or else at 50
    Hz."""
    unit: Annotated[str, AfterValidator(_is_voltage)] | None = None
    """The unit of the signal's values, such as `mV`, whatever the file says."""
    type: Literal["eeg", "ecog", "seeg", "dbs", "misc"] | None = None
    """The channel type that an export gives the decoded channels. Unset, it is what the file says."""
    events: int | str | None = None
    """Where the events are: the name of a channel, a variable, a marker stream, a BCI2000 state or a column
    of trials. Unset, they are the file's own events, or else those of a trigger channel."""
    events_at: str | None = None
    """The column of NWB trials that holds each event's time. Unset, it is `start_time`."""
